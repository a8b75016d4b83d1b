"""Unequal links: RedIRIS with a plan for each level, beside one tree, and with a large universal construction."""

import time
from typing import Any

from benchmarks.common import HERE, at_least, at_most, show
from benchmarks.throughput import saturate
from slnc.controller import Emulation, Plan, plan

_LEAST_MBIT = {0: 110, 1: 26}
_SECONDS = 3.0
_PACKETS = [bytes(1400)] * 500


def rediris(**options: Any) -> Plan:
    sinks = ["Valencia", "Cataluna", "Andalucia"]
    return plan(HERE.parent / "examples/rediris.csv", source="Nacional", sinks=sinks, **options)


def _mbit(emulation: Emulation) -> float:
    """At the slowest sink."""
    return saturate(emulation, duration=_SECONDS)[0]


def _first_packet_seconds(emulation: Emulation) -> float:
    started = time.perf_counter()
    emulation.send(_PACKETS[0])
    if not all(emulation.receive(sink, 1, timeout=30) for sink in emulation.plan.links.sinks):
        raise SystemExit("the first packet never came")
    return time.perf_counter() - started


def _each_link_tapped(emulation: Emulation) -> None:
    verdicts = {}
    for link in emulation.plan.lanes:
        with emulation.tap(link) as tap:
            emulation.send(_PACKETS)
            emulation.flush()
        verdicts[link] = tap.result.verdict
    secure = list(verdicts.values()).count("secure")
    show("links on which a tap is secure at level 1", f"{secure} of {len(verdicts)}", "all", secure == len(verdicts))


def _plans_for_each_level() -> None:
    for level, least in _LEAST_MBIT.items():
        started = time.perf_counter()
        made = rediris(unit="auto", for_level=level)
        at_most(f"planning for level {level}", time.perf_counter() - started, 20, " s")
        summary = made.summary()
        show(f"level {level}, planned", f"{summary['mbit'][level]:.1f} of {summary['bound_mbit'][level]:.1f} Mbit/s")
        with Emulation(made, level=level) as emulation:
            at_least(f"level {level}, Mbit/s at the slowest sink", _mbit(emulation), least)
            if level:
                _each_link_tapped(emulation)


def _rivals() -> None:
    rivals = {
        "without lanes": (rediris(), (0, 1)),
        "one tree": (rediris(scheme="tree"), (0,)),
        "forwarding": (rediris(scheme="forwarding", unit="auto"), (0, 1)),
        "rlnc": (rediris(scheme="rlnc", unit="auto"), (0, 1)),
    }
    for name, (made, levels) in rivals.items():
        for level in levels:
            with Emulation(made, level=level) as emulation:
                show(f"{name}, level {level}", f"{_mbit(emulation):.1f} Mbit/s")


def _large_universal() -> None:
    made = rediris(unit=6.22, construction="universal")
    for level, least in _LEAST_MBIT.items():
        what = f"universal, C = {made.capacity}, level {level}"
        with Emulation(made, level=level) as emulation:
            at_most(f"{what}, the first packet at every sink", _first_packet_seconds(emulation), 0.5, " s")
            at_least(f"{what}, Mbit/s", _mbit(emulation), least)


def main() -> None:
    _plans_for_each_level()
    _large_universal()
    _rivals()
