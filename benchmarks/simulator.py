"""The simulator: its speed, its size, and how closely it follows Mininet.

`python -m benchmarks.simulator FIGURE.svg` runs only the comparison, and draws it.
"""

import sys
import time
from statistics import fmean
from typing import NamedTuple

import networkx as nx
from matplotlib.figure import Figure

from benchmarks.common import at_least, at_most, memory_mb, scratch, show, slnc
from slnc.controller import Emulation, Plan, plan, run_scenario

_SCENARIO = """
topology = "paper"
seconds = {seconds}
repair = {point.repair}
traffic = {{ mbit = {point.mbit} }}

[[events]]
at = 0
switch = {{ rate = 2, level = 1 }}
link = {{ edge = "all", bw = 4, loss = {point.loss}, delay = {point.delay}, queue = {point.queue} }}
"""
_ON_BOTH = 'backend = "$where"\nvary = { where = ["mininet", "sim"] }'
_LONG_SECONDS, _POINT_SECONDS = 120, 10
_NODES = 5000
_TOLERANCE = 0.15
_MEASURES = {"delivered": "Delivered, share", "goodput_mbit": "Goodput, Mbit/s", "latency_p50_ms": "Median delay, ms"}


class Point(NamedTuple):
    """Every edge carries 4 Mbit/s, so more than 8 Mbit/s at rate 2 is overload."""

    loss: float = 5
    delay: float = 10
    repair: int = 0
    mbit: float = 2
    queue: int = 0

    def __str__(self) -> str:
        extras = [f"repair {self.repair}%"] * bool(self.repair) + [f"queue {self.queue}"] * bool(self.queue)
        return ", ".join([f"{self.mbit:g} Mbit/s", f"loss {self.loss:g}%", f"{self.delay:g} ms", *extras])


_GRID = [
    *(Point(loss=loss) for loss in (0, 5, 15)),
    *(Point(delay=delay) for delay in (2, 50)),
    *(Point(loss=loss, repair=25) for loss in (5, 15)),
    *(Point(mbit=12, loss=loss) for loss in (0, 5)),
    Point(mbit=12, repair=25),
    Point(mbit=12, loss=0, queue=30),
]

Compared = dict[Point, dict[str, tuple[float, float]]]  # for each measure, Mininet's and the simulator's


def _speed() -> None:
    with scratch() as folder:
        (folder / "run.toml").write_text(_SCENARIO.format(seconds=_LONG_SECONDS, point=Point()))
        took, _ = slnc("run", folder / "run.toml", "--backend", "sim", "--log-dir", folder / "logs")
        at_least("simulated / real time, the whole command with its report", _LONG_SECONDS / took, 5)
    with Emulation("paper", backend="sim") as emulation:
        began = time.perf_counter()
        emulation.sleep(86400)
        show("a day without traffic", f"{1000 * (time.perf_counter() - began):.1f} ms")


def _size() -> None:
    """Three disjoint paths, so that every node is in use."""
    graph = nx.DiGraph()
    for path in range(3):
        nx.add_path(graph, ["s", *(f"v{number}" for number in range(path, _NODES - 2, 3)), "t"])
    began = time.perf_counter()
    with Emulation(_planned(graph), backend="sim") as emulation:
        at_most(f"planning and starting {_NODES:,} nodes", time.perf_counter() - began, 30, " s")
        pid = emulation.status()["pid"]
        at_most("the controller's memory then", memory_mb(pid, "VmHWM"), 2000, " MB")
        began = time.perf_counter()
        emulation.send([bytes(2800)] * 400)
        arrived = len(emulation.receive("t", 400))
        show(f"{arrived} of 400 packets through all of them", f"{time.perf_counter() - began:.1f} s")
        at_most("its memory with every ring filled", memory_mb(pid, "VmHWM"), 2000, " MB")


def _planned(graph: nx.DiGraph) -> Plan:
    return plan(graph, source="s", sinks=["t"], construction="universal")


def _compare() -> Compared:
    compared: Compared = {}
    for point in _GRID:
        with scratch() as folder:
            (folder / "both.toml").write_text(_ON_BOTH + _SCENARIO.format(seconds=_POINT_SECONDS, point=point))
            rows = run_scenario(folder / "both.toml", folder / "logs")["runs"]
        compared[point] = {
            measure: tuple(fmean(row[measure] for row in rows if row["backend"] == name) for name in ("mininet", "sim"))
            for measure in _MEASURES
        }
        figures = (f"{measure} {sim:.3g} / {real:.3g}" for measure, (real, sim) in compared[point].items())
        furthest = max(abs(sim / real - 1) for real, sim in compared[point].values())
        show(f"{point}, simulated / Mininet", ", ".join(figures), f"within {_TOLERANCE:.0%}", furthest <= _TOLERANCE)
    return compared


def _draw(compared: Compared, path: str) -> None:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    labels = list(map(str, compared))
    for axes, (measure, title) in zip(figure.subplots(1, 3, sharey=True), _MEASURES.items(), strict=True):
        real, simulated = zip(*(each[measure] for each in compared.values()), strict=True)
        band = [2 * _TOLERANCE * value for value in real]
        left = [(1 - _TOLERANCE) * value for value in real]
        axes.barh(labels, band, 0.6, left, color="0.87", label=f"Within {_TOLERANCE:.0%} of Mininet")
        axes.plot(real, labels, "o", color="C0", markerfacecolor="none", markersize=8, label="Mininet")
        axes.plot(simulated, labels, "x", color="C3", label="Simulator")
        scale = {"xscale": "log"} if measure == "latency_p50_ms" else {"xlim": 0}
        axes.set(xlabel=title, ylim=(len(labels) - 0.5, -0.5), **scale)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, metadata={"Date": None})


def main() -> None:
    _speed()
    _size()
    _compare()


if __name__ == "__main__":
    _draw(_compare(), sys.argv[1])
