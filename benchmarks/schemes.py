"""What random relays cost, and what they and the reverse path do when links fail."""

import time
from statistics import median

from benchmarks.common import at_least, at_most, show
from benchmarks.links import iperf3
from benchmarks.throughput import saturate
from slnc.controller import Emulation, plan

_ROUNDS = 3
_RUN_SECONDS, _OFFERED_MBIT = 3.0, 50
_FAILING, _TAPPED = ("e6", "e27"), "e21"  # links between two layers of layered,4,3


def _beside_fixed_kernels(topology: str) -> None:
    """The two take turns. On unlimited links, the processor is the limit of both."""
    plans = {"coded": plan(topology, construction="universal"), "rlnc": plan(topology, scheme="rlnc")}
    turns: dict[str, list[float]] = {scheme: [] for scheme in plans}
    for _ in range(_ROUNDS):
        for scheme, made in plans.items():
            with Emulation(made, rate=2, level=1) as emulation:
                turns[scheme].append(saturate(emulation)[0])
    mbit = {scheme: median(figures) for scheme, figures in turns.items()}
    for scheme, made in plans.items():
        show(f"{topology} at (2, 1), {scheme} on {len(made.lanes)} links", f"{mbit[scheme]:,.0f} Mbit/s")
    at_least(f"{topology}, rlnc / coded with the universal construction", mbit["rlnc"] / mbit["coded"], 0.6)


def _through_failures() -> tuple[float, str]:
    """The percentage of the offered bytes that the worse sink lacks, and the verdict of a tap."""
    with Emulation("layered,4,3", scheme="rlnc", rate=2, level=1) as emulation:
        with emulation.tap(_TAPPED) as tap:
            emulation.generate(_OFFERED_MBIT)
            for link in _FAILING:
                time.sleep(_RUN_SECONDS / (len(_FAILING) + 1))
                emulation.link(link, up=False)
            time.sleep(_RUN_SECONDS / (len(_FAILING) + 1))
            emulation.generate(0)
            emulation.flush()
        accounts = emulation.status()["accounts"].values()
    delivered = min(account["delivered_bytes"] / account["offered_bytes"] for account in accounts)
    return 100 * (1 - delivered), tap.result.verdict


def _failures() -> None:
    costs, verdicts = zip(*(_through_failures() for _ in range(_ROUNDS)), strict=True)
    at_most(f"rlnc, two links fail in 3 s at {_OFFERED_MBIT} Mbit/s, the most that a run lacks", max(costs), 5, "%")
    show("a tap meanwhile", ", ".join(verdicts), "secure", set(verdicts) == {"secure"})


def _reverse_path() -> None:
    with Emulation("paper", rate=1, level=1) as emulation:
        emulation.link("all", bw=20)
        for is_up in (True, False):
            emulation.link("e1", up=is_up)
            paths = "all three return paths" if is_up else "one return path down"
            at_least(f"TCP over links of 20 Mbit/s at (1, 1), {paths}, Mbit/s", iperf3(emulation), 10)


def main() -> None:
    for topology in ("paper", "layered,4,3"):
        _beside_fixed_kernels(topology)
    _failures()
    _reverse_path()
