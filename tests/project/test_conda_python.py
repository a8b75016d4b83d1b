"""An emulation on conda-forge's Python, which is built without memfd_create and pidfd."""

import os
import shutil
import signal
import subprocess
import sysconfig

import pytest
from helpers import Outcome, eventually, is_running, unavailable

pytestmark = pytest.mark.mininet

VERSION = sysconfig.get_python_version()  # this one's, so that its compiled packages fit
LIST_THE_FUNCTIONS = """
import os, signal
print(hasattr(os, "memfd_create"), hasattr(os, "pidfd_open"), hasattr(signal, "pidfd_send_signal"))
"""


@pytest.fixture
def python(tmp_path):
    """It borrows slnc and its libraries from the running environment."""
    if not shutil.which("micromamba"):
        unavailable("micromamba is not installed")
    prefix = tmp_path / "conda"
    create = ["micromamba", "create", "--quiet", "--yes", "--no-pyc", "--prefix", prefix]
    packages = ["--override-channels", "--channel", "conda-forge", f"python={VERSION}"]
    unlisted = os.environ | {"MAMBA_REGISTER_ENVS": "false"}  # among the user's own environments
    subprocess.run([*create, *packages], env=unlisted, check=True, timeout=300)
    borrowing = f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})\n"
    (prefix / "lib" / f"python{VERSION}" / "site-packages" / "borrowed.pth").write_text(borrowing)
    yield prefix / "bin" / "python"
    shutil.rmtree(prefix)


def test_an_emulation_from_up_to_down(python, cli, tmp_path):
    def slnc(*words):
        command = [python, "-P", "-m", "slnc.controller.cli", *words]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        return Outcome(done.returncode, done.stdout, done.stderr)

    def nodes():
        return slnc("status", "--json").json["nodes"]

    def assert_delivered(name):
        (tmp_path / name).write_bytes(content := name.encode() * 10_000)
        sent = slnc("send", name)
        assert sent.status == 0, sent.err
        for sink in ("t1", "t2"):
            assert (tmp_path / "logs" / sink / "received" / name).read_bytes() == content

    assert subprocess.check_output([python, "-c", LIST_THE_FUNCTIONS], text=True).split() == ["False"] * 3

    up = slnc("up", "butterfly", "--log-dir", "logs")
    assert up.status == 0, up.err
    assert os.path.samefile(f"/proc/{nodes()['v3']['pid']}/exe", python)
    assert_delivered("before")

    ran = slnc("exec", "t1", "--", "sh", "-c", "readlink /proc/self/ns/net; exit 7")
    assert (ran.status, ran.out.strip()) == (7, os.readlink(f"/proc/{nodes()['t1']['pid']}/ns/net")), ran.err

    assert slnc("tap", "e1", "--send", "before", "--json").json["verdict"] == "secure"
    assert slnc("tap", "e1", "e2", "--send", "before", "--json").json["recovered_bytes"] >= len("before") * 10_000

    os.kill(nodes()["v3"]["pid"], signal.SIGKILL)
    eventually(lambda: nodes()["v3"]["restarts"] == 1)
    assert_delivered("after")

    agents = [node["pid"] for node in nodes().values()]
    down = slnc("down")
    assert down.status == 0, down.err
    eventually(lambda: not any(map(is_running, agents)))
