"""Links that are not ideal, on the paper's network: delay, loss with and without repair, TCP, and a jammer."""

import json
import subprocess
import time
from statistics import median
from typing import Any

from benchmarks.common import at_least, show
from benchmarks.latency import lone_packet_ms
from benchmarks.throughput import saturate
from slnc.controller import Emulation, plan

_ROUNDS, _PACKETS = 5, 50_000


def _ratio_under(emulation: Emulation, edge: str, **settings: Any) -> float:
    """Goodput with these settings over goodput without, in turns."""
    ratios = []
    for _ in range(_ROUNDS):
        clean = saturate(emulation)[0]
        emulation.link(edge, **settings)
        ratios.append(saturate(emulation)[0] / clean)
        emulation.link(edge, **dict.fromkeys(settings, 0))
    return median(ratios)


def _delay() -> None:
    with Emulation("paper", rate=3) as emulation:
        without = lone_packet_ms(emulation)
        at_least("goodput with 25 ms on every edge / without", _ratio_under(emulation, "all", delay=25), 0.9)
        emulation.link("all", delay=25)
        added = lone_packet_ms(emulation) - without
    show("four edges of 25 ms add", f"{added:.1f} ms", "100 ms, within 5%", abs(added - 100) <= 5)


def _losses() -> None:
    for repair, least in ((0, 0.64), (25, 0.999)):
        with Emulation("paper", repair=repair) as emulation:
            emulation.link("all", loss=5)
            emulation.send([bytes(1400)] * _PACKETS)
            emulation.flush()
            share = 1 - max(emulation.down()["undelivered_bytes"].values()) / (1400 * _PACKETS)
        show(f"packets delivered at 5% loss, with --repair {repair}", f"{share:.4f}", f">= {least}", share >= least)
    with Emulation("paper", repair=25) as emulation:
        emulation.link("all", repair=0)
        show("goodput with --repair 25 / without, on clean links", f"{_ratio_under(emulation, 'all', repair=25):.2f}")


def iperf3(emulation: Emulation, *options: str) -> float:
    """The Mbit/s that arrive."""
    address = emulation.status()["nodes"]["t1"]["address"]
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with emulation.popen("t1", ["iperf3", "--server", "--one-off"], **silent) as server:
        time.sleep(0.3)
        client = emulation.popen("s", ["iperf3", "-c", address, "-t", "2", "--json", *options], stdout=subprocess.PIPE)
        printed = client.communicate(timeout=60)[0]
        server.terminate()
    emulation.flush()
    return float(json.loads(printed)["end"]["sum_received"]["bits_per_second"]) / 1e6


def _programs() -> None:
    ways = {"UDP": ["-u", "-l", "1380", "-b", "600M", "-w", "200K"], "TCP": [], "TCP from the sink": ["--reverse"]}
    with Emulation("paper") as emulation:
        for way, options in ways.items():
            show(f"iperf3, {way}", f"{median(iperf3(emulation, *options) for _ in range(3)):.0f} Mbit/s")
        emulation.link("all", loss=1)
        show("iperf3, TCP with 1% loss on every edge", f"{median(iperf3(emulation) for _ in range(3)):.0f} Mbit/s")


def _flood() -> None:
    with Emulation("paper") as emulation:
        emulation.link("all", bw=10, delay=5)
        show("iperf3, TCP over links of 10 Mbit/s and 5 ms, at rate 2", f"{iperf3(emulation):.1f} Mbit/s")
        ping = ["ping", "-q", "-i", "0.02", "-c", "100", emulation.status()["nodes"]["t1"]["address"]]
        with emulation.popen("s", ping, stdout=subprocess.PIPE, text=True) as pinging:
            iperf3(emulation, "-u", "-b", "60M")
            least, _, most, _ = pinging.communicate(timeout=60)[0].split(" = ")[1].split("/")
    measured = f"{float(most):.0f} ms, from {float(least):.0f}"
    show("the longest round trip there, under a flood of UDP", measured, "<= 300 ms", float(most) <= 300)


def _jamming() -> None:
    for topology, mode in (("paper", (1, 0)), ("combination,6,5", (2, 1))):
        with Emulation(plan(topology, construction="universal"), rate=mode[0], level=mode[1]) as emulation:
            at_least(f"{topology} at {mode}, goodput jammed / clean", _ratio_under(emulation, "e2", corrupt=100), 0.5)


def main() -> None:
    _delay()
    _losses()
    _programs()
    _flood()
    _jamming()
