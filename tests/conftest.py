import os
import signal
import tempfile
import textwrap
from concurrent.futures import ThreadPoolExecutor

import hypothesis
import pytest
from helpers import Cli, unavailable
from labs import lab  # noqa: F401 (a fixture)

from slnc.controller import EmulationError
from slnc.controller.backends.mininet import preflight

hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(hypothesis.HealthCheck)
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def private_runtime_folder():
    """The tests never see, or disturb, the user's own emulations."""
    with tempfile.TemporaryDirectory(prefix="slnc-test-", dir="/tmp") as folder:
        os.environ["SLNC_RUNTIME_DIR"] = folder
        os.environ.pop("SLNC_NAME", None)
        yield folder


@pytest.fixture(autouse=True, scope="session")
def interruptible_children():
    """A shell's background job ignores Ctrl-C, and would pass that on to the commands under test."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def why_no_emulation():
    try:
        preflight.require_programs()
        preflight.require_namespaces()
    except EmulationError as error:
        return str(error)


@pytest.fixture(autouse=True)
def mininet_where_marked(request):
    if request.node.get_closest_marker("mininet") and (reason := request.getfixturevalue("why_no_emulation")):
        unavailable(reason)


@pytest.fixture(params=[pytest.param("mininet", marks=pytest.mark.mininet), "sim"])
def backend(request):
    return request.param


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs commands in an empty folder, and takes down what they left running."""
    monkeypatch.chdir(tmp_path)
    runner = Cli(capfd)
    yield runner
    runner.here("down")


@pytest.fixture
def background():
    """Threads whose failures reach the test, through `result()`. A bare thread's would not."""
    threads = ThreadPoolExecutor(8)
    yield threads
    threads.shutdown(wait=False, cancel_futures=True)


@pytest.fixture
def relay(tmp_path):
    """Writes a user's relay with this body, and returns its name."""

    def write(body, top=""):
        path = tmp_path / "mine.py"
        function = f"def relay(generation, inputs, outputs):\n{textwrap.indent(textwrap.dedent(body), '    ')}"
        path.write_text(f"import numpy as np\n{top}\n{function}\n")
        return f"{path}:relay"

    return write
