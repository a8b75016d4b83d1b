"""What is really loaded. The directions in which imports may go are import-linter's, in pyproject.toml."""

import subprocess
import sys

import pytest
from helpers import ROOT


def loaded_by(module):
    command = [sys.executable, "-c", f"import sys, {module}; print(*sys.modules)"]
    loaded = subprocess.check_output(command, text=True, cwd=ROOT / "tests").split()
    assert module in loaded
    return set(loaded)


def test_the_oracle_shares_nothing_with_the_product():
    assert not any(name.startswith("slnc") for name in loaded_by("oracle"))


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("slnc.node_agent.__main__", ["galois", "networkx", "mininet", "scapy", "ssl"]),
        ("slnc.controller.pytest_plugin", ["numpy", "scapy", "mininet", "slnc.topologies"]),
        ("slnc.controller.cli.running", ["numpy", "scapy", "rich", "asyncio"]),
        ("slnc.controller.cli.planning", ["galois", "mininet", "scapy", "highspy", "matplotlib"]),
    ],
)
def test_what_must_start_quickly_loads_nothing_heavy(module, heavy):
    assert not set(heavy) & loaded_by(module)
