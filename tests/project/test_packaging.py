"""The package as others get it: built from the tracked files, and run far from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest
from helpers import ROOT, need


@pytest.mark.mininet
@pytest.mark.parametrize("compiler", ["cc", "false"], ids=["with a compiler", "without"])
def test_a_wheel(compiler, tmp_path):
    need("cc")
    leftovers = shutil.ignore_patterns(".*", "build", "*.so", "*.egg-info", "__pycache__", "slnc-logs")
    shutil.copytree(ROOT, tmp_path / "source", ignore=leftovers)
    build = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", tmp_path, tmp_path / "source"]
    subprocess.run(build, env=os.environ | {"CC": compiler}, check=True)
    (wheel,) = tmp_path.glob("*.whl")

    # A bare environment that borrows this one's dependencies, but not its editable slnc.
    venv.create(tmp_path / "env")
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(packages)
        names = archive.namelist()
    shim = "import _distutils_hack; _distutils_hack.add_shim()"
    (packages / "borrowed.pth").write_text(f"{sysconfig.get_path('purelib')}\n{shim}\n")
    assert {name.split("/")[0].split("-")[0] for name in names} == {"slnc"}
    others = (path for package in ("controller", "node_agent") for path in (tmp_path / "source" / package).rglob("*"))
    needed = {path for path in others if path.suffix in (".py", ".lua", ".css", ".html", ".js")}
    assert {f"slnc/{path.relative_to(tmp_path / 'source')}" for path in needed} <= set(names)

    (work := tmp_path / "work").mkdir()
    (work / "controller.py").write_text("raise SystemExit('not ours')")
    script = 'slnc() { "$0" -m slnc.controller.cli "$@"; }; '
    script += "slnc dissector && slnc up butterfly && slnc send controller.py; slnc down"
    done = subprocess.run(["sh", "-c", script, tmp_path / "env/bin/python"], cwd=work, capture_output=True, text=True)
    assert done.stdout.startswith(str(packages)) and "t2/received/controller.py" in done.stdout, done.stderr
    assert ("run on NumPy" in done.stderr) == (compiler == "false")
