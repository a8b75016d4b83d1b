"""What the sections share."""

import bisect
import contextlib
import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from slnc.controller import Plan, plan
from slnc.controller.backends.mininet.preflight import isolation
from slnc.controller.emulation.client import own_environment

HERE = Path(__file__).parent
SLNC = str(Path(sys.executable).with_name("slnc"))
UNLIMITED_MBIT = 1e6


def show(what: str, figure: str, target: str = "", met: bool = True) -> None:
    verdict = f"  [{'met' if met else 'MISSED'}: {target}]" if target else ""
    print(f"{what}: {figure}{verdict}", flush=True)


def at_least(what: str, ratio: float, least: float) -> None:
    show(what, f"{ratio:.2f}", f">= {least}", ratio >= least)


def at_most(what: str, figure: float, most: float, unit: str = "") -> None:
    show(what, f"{figure:.2f}{unit}", f"<= {most}{unit}", figure <= most)


@functools.cache
def plan_with(hosts: int) -> Plan:
    """The shallowest network of three-wide layers whose code uses this many hosts."""

    def layered(depth: int) -> Plan:
        return plan(f"layered,3,{depth}", construction="universal")

    depths = range(1, hosts)
    return layered(depths[bisect.bisect_left(depths, hosts, key=lambda depth: len(layered(depth).code.network.nodes))])


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def slnc(*words: object) -> tuple[float, float]:
    """Run a whole command: its seconds, and a bound on its memory in MB (Linux counts the parent's peak in)."""
    started = time.perf_counter()
    command = ["/usr/bin/env", f"SLNC_NAME={emulation_name()}", SLNC, *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"slnc {words} failed")
    return time.perf_counter() - started, usage.ru_maxrss / 1000


def emulation_name() -> str:
    return f"benchmark-{os.getpid()}"


def memory_mb(pid: int, key: str = "VmRSS") -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key)) / 1000


def cpu_seconds(pid: int) -> float:
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="slnc-benchmark-") as folder:
        yield Path(folder)


def isolated(module: str, *words: object) -> Any:
    """Run a module that builds its own Mininet, in its own namespaces, and read the JSON that it prints."""
    command = [*isolation(), sys.executable, "-m", module, *map(str, words)]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True, env=own_environment(), cwd=HERE.parent)
    return json.loads(done.stdout)
