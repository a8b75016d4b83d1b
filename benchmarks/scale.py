"""Larger and larger networks: `up` beside bare Mininet, memory under load, and a file.

Each step starts only if the one before, scaled up by its edges, leaves half of the free memory alone.
"""

import filecmp
import json
import os
import re
import time
from pathlib import Path

from benchmarks.common import (
    UNLIMITED_MBIT,
    at_most,
    cpu_seconds,
    emulation_name,
    isolated,
    plan_with,
    scratch,
    seconds,
    show,
    slnc,
)
from slnc.controller import Emulation, Plan, plan, save_plan
from slnc.controller.backends.mininet.memory import MB, free_memory, memory_needed
from slnc.controller.emulation.framing import code_format

_FILE_BYTES, _LOAD_SECONDS, _IDLE_SECONDS = 2 * MB, 8, 2


def available_bytes() -> int:
    """The kernel's own figure leaves out the free pages that it keeps ready for each processor."""
    kibibytes = re.findall(r"MemAvailable: +(\d+)", Path("/proc/meminfo").read_text())[0]
    pages = re.findall(r"count: +(\d+)", Path("/proc/zoneinfo").read_text())
    return 1024 * int(kibibytes) + os.sysconf("SC_PAGE_SIZE") * sum(map(int, pages))


def settled_memory() -> int:
    """The kernel frees namespaces in the background, for some seconds after they have gone."""
    while True:
        before = available_bytes()
        time.sleep(1.5)
        if (now := available_bytes()) < before + MB:
            return now


def measure(family: Plan, folder: Path) -> int:
    """Returns the bytes that the emulation took."""
    network = family.code.network
    hosts, edges = len(network.nodes), len(network.edges)
    save_plan(family, folder / "plan.json")
    (folder / "export.json").write_text(json.dumps(family.export(1, 0)))
    (file := folder / "file").write_bytes(os.urandom(_FILE_BYTES))
    started = time.monotonic()
    bare = isolated("benchmarks.bare_mininet", folder / "export.json") - started

    before = settled_memory()
    up = slnc("up", folder / "plan.json", "--log-dir", folder / "logs")[0]
    emulation = Emulation.connect(emulation_name())
    try:
        paths: dict[str, str] = {}
        sending = seconds(lambda: paths.update(emulation.send_file(file)))
        if not all(filecmp.cmp(file, path, shallow=False) for path in paths.values()):
            raise SystemExit("the file arrived damaged")
        idle, status = _idle_seconds(emulation), emulation.status()
        taken = before - _least_available_under_load(emulation)
    finally:
        report = emulation.down()
    if any(report["undelivered_bytes"].values()):
        raise SystemExit("something was lost")

    expected = memory_needed(network, code_format(family, status["mtu"], status["window"]))
    show(f"{hosts} hosts, {edges} edges", f"up in {up:.1f} s, bare Mininet in {bare:.1f} s; a file in {sending:.1f} s")
    show("  memory", f"{taken / MB:,.0f} MB of {expected / MB:,.0f} worked out, with a window of {status['window']}")
    at_most("  up / bare Mininet", up / bare, 1.5)
    at_most("  memory for each host", taken / MB / hosts, 8, " MB")
    show(f"  processor time in {_IDLE_SECONDS} idle seconds", f"{idle * 1000:.1f} ms", "none", idle == 0)
    return taken


def _idle_seconds(emulation: Emulation) -> float:
    pids = [node["pid"] for node in emulation.status()["nodes"].values()]
    time.sleep(2)
    before = sum(map(cpu_seconds, pids))
    time.sleep(_IDLE_SECONDS)
    return sum(map(cpu_seconds, pids)) - before


def _least_available_under_load(emulation: Emulation) -> int:
    emulation.generate(UNLIMITED_MBIT)
    samples = []
    for _ in range(2 * _LOAD_SECONDS):
        time.sleep(0.5)
        samples.append(available_bytes())
    emulation.generate(0)
    emulation.flush(30)
    return min(samples)


def main() -> None:
    bytes_an_edge = 0.0
    for family in (plan_with(50), plan_with(150), plan_with(500), plan("combination,12,3")):
        edges = len(family.code.network.edges)
        if bytes_an_edge * edges > free_memory() / 2:
            show(f"{edges} edges", "left out, for want of memory")
            return
        with scratch() as folder:
            bytes_an_edge = measure(family, folder) / edges
