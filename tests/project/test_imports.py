"""The directions in which imports may go; docs/architecture.md has the table."""

import ast
import subprocess
import sys
from importlib.util import resolve_name

import pytest
from helpers import ROOT

LAYERS = ["core", "emulation", "experiments", "cli"]
FORBIDDEN = {
    "topologies": ["slnc.controller", "slnc.node_agent"],
    "node_agent": ["slnc.controller", "slnc.topologies", "galois", "networkx", "mininet", "scapy.all"],
    **{
        f"controller/{layer}": [f"slnc.controller.{above}" for above in LAYERS[at + 1 :]]
        for at, layer in enumerate(LAYERS[:-1])
    },
}
FORBIDDEN["controller/core"] += [
    "mininet",
    "scapy",
    "os",
    "io",
    "pathlib",
    "socket",
    "subprocess",
    "slnc.controller.files",
]


def imports(path):
    package = ".".join(("slnc", *path.relative_to(ROOT).parts[:-1]))
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_directions(folder):
    found = [(path.name, name) for path in (ROOT / folder).rglob("*.py") for name in imports(path)]
    assert found
    assert [
        (file, name) for file, name in found if f"{name}.".startswith(tuple(f"{x}." for x in FORBIDDEN[folder]))
    ] == []


def test_the_oracle_shares_nothing_with_the_product():
    assert not any(name.startswith("slnc") for name in imports(ROOT / "tests" / "oracle.py"))


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("slnc.node_agent.__main__", ["galois", "networkx", "mininet", "scapy"]),
        ("slnc.controller.pytest_plugin", ["numpy", "scapy", "mininet", "slnc.topologies"]),
        ("slnc.controller.cli.running", ["numpy", "scapy", "rich", "asyncio"]),
        ("slnc.controller.cli.planning", ["galois", "mininet", "scapy", "highspy", "matplotlib"]),
    ],
)
def test_what_must_start_quickly_loads_nothing_heavy(module, heavy):
    loaded = subprocess.check_output(
        [sys.executable, "-P", "-c", f"import sys, {module}; print(*sys.modules)"], text=True
    )
    assert module in loaded.split() and not set(heavy) & set(loaded.split())
