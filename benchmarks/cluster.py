"""Start-up, a switch and goodput on one and on three mock machines, beside no cluster at all.

The mock machines share this computer's cores. So the figures show what spreading costs, and not what it gains.
"""

import contextlib
import os
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from benchmarks.common import UNLIMITED_MBIT, cpu_seconds, plan_with, show
from benchmarks.latency import switch_ms
from examples.mock_machines import Lab, mock_machines, why_not
from slnc.controller import Emulation, Plan, plan

_SECONDS, _STARTS = 4, 3
_FEW, _MANY = 42, 162


class Load(NamedTuple):
    """At rate 3. `processor_us` is all cores' busy time for one generation."""

    goodput_mbit: float
    delivered: float
    processor_us: float
    controller_cores: float


def ways(lab: Lab) -> Iterator[tuple[str, dict[str, Any]]]:
    yield "no cluster", {"mtu": 1450}
    yield "one mock machine", {"mtu": 1450, "machines": "lab1", "ssh_config": lab.ssh_config}
    yield "three mock machines", {"mtu": 1450, "machines": "lab1,lab2,lab3", "ssh_config": lab.ssh_config}


def start_seconds(family: Plan, options: dict[str, Any]) -> float:
    started = time.perf_counter()
    with Emulation(family, **options):
        return time.perf_counter() - started


def busy_seconds() -> float:
    _, user, nice, system, _, _, hard, soft, *_ = Path("/proc/stat").read_text().split()
    return sum(map(int, (user, nice, system, hard, soft))) / os.sysconf("SC_CLK_TCK")


def under_load(emulation: Emulation) -> Load:
    sink, pid = emulation.plan.code.network.sinks[0], emulation.status()["pid"]

    def counts() -> tuple[float, ...]:
        node = emulation.status()["nodes"][sink]
        return time.perf_counter(), node["bytes"], node["generations"], busy_seconds(), cpu_seconds(pid)

    emulation.switch(3, 0)
    emulation.generate(UNLIMITED_MBIT)
    time.sleep(1)
    before = counts()
    time.sleep(_SECONDS)
    seconds, size, generations, busy, controller = (now - then for now, then in zip(counts(), before, strict=True))
    emulation.generate(0)
    emulation.flush()
    account = emulation.status()["accounts"][sink]
    delivered = account["delivered_bytes"] / account["accepted_bytes"]
    return Load(size * 8e-6 / seconds, delivered, 1e6 * busy / generations, controller / seconds)


def ssh_clients_mb(lab: Lab) -> float:
    """Their proportional set sizes."""
    kilobytes = 0
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, IndexError):
            if str(lab.ssh_config).encode() in (process / "cmdline").read_bytes():
                kilobytes += int((process / "smaps_rollup").read_text().split("Pss:")[1].split()[0])
    return kilobytes / 1000


def costs_of_a_host(lab: Lab, options: dict[str, Any]) -> None:
    """By the difference between two sizes of one network, which leaves the fixed costs out."""
    figures = []
    for hosts in (_FEW, _MANY):
        family, started = plan_with(hosts), time.perf_counter()
        with Emulation(family, **options) as emulation:
            seconds = time.perf_counter() - started
            load, network = under_load(emulation), family.code.network
            figures.append((len(network.nodes), len(network.edges), seconds, ssh_clients_mb(lab), load.processor_us))
    hosts, edges, seconds, ssh_mb, processor_us = (many - few for few, many in zip(*figures, strict=True))
    show("each further host, start-up", f"{1000 * seconds / hosts:.0f} ms")
    show("each further host, ssh on the controller's machine", f"{ssh_mb / hosts:.1f} MB")
    show("each further edge", f"{processor_us / edges:.1f} us of a core for each frame")


def main() -> None:
    if reason := why_not():
        return show("not measured", reason)
    paper = plan("paper")
    with mock_machines(3) as lab:
        for way, options in ways(lab):
            small = median(start_seconds(paper, options) for _ in range(_STARTS))
            show(
                f"{way}, start-up",
                f"{small:.1f} s with 7 hosts, {start_seconds(plan_with(102), options):.1f} s with 102",
            )
            with Emulation(paper, **options) as emulation:
                load, switches = under_load(emulation), switch_ms(emulation)
                status = emulation.status()
            crossing = sum(len(cable["edges"]) for cable in status["cables"])
            clock_error = max(machine["clock_error_us"] for machine in status["machines"].values())
            show(f"{way}, switch under full load", f"median {median(switches):.1f} ms")
            show(f"{way}, goodput at (3, 0)", f"{load.goodput_mbit:.0f} Mbit/s, {load.delivered:.4f} delivered")
            show(f"{way}, a generation", f"{load.processor_us:.0f} us of a core, with {crossing} edges that cross")
            show(f"{way}, the controller", f"{load.controller_cores:.3f} cores; clocks known to {clock_error} us")
        costs_of_a_host(lab, options)
