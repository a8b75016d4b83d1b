import os
import tempfile

import pytest
from helpers import Cli, unavailable

from slnc.controller import EmulationError
from slnc.controller.emulation.fabric import machine


@pytest.fixture(autouse=True, scope="session")
def private_runtime_folder():
    """The tests never see, or disturb, the user's own emulations."""
    with tempfile.TemporaryDirectory(prefix="slnc-test-", dir="/tmp") as folder:
        os.environ["SLNC_RUNTIME_DIR"] = folder
        os.environ.pop("SLNC_NAME", None)
        yield folder


@pytest.fixture(scope="session")
def why_no_emulation():
    try:
        machine.require_programs()
        machine.require_namespaces()
    except EmulationError as error:
        return str(error)


@pytest.fixture(autouse=True)
def mininet_where_marked(request):
    if request.node.get_closest_marker("mininet") and (reason := request.getfixturevalue("why_no_emulation")):
        unavailable(reason)


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs commands in an empty folder, and takes down what they left running."""
    monkeypatch.chdir(tmp_path)
    runner = Cli(capfd)
    yield runner
    runner.here("down")
