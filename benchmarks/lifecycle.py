"""Starting up, and sitting idle."""

import time
from statistics import median

from benchmarks.common import cpu_seconds, memory_mb, scratch, show, slnc
from slnc.controller import Emulation

_IDLE_SECONDS = 3


def main() -> None:
    with scratch() as folder:
        slnc("plan", "paper", "-o", folder / "plan.json")
        starts = []
        for _ in range(5):
            starts.append(slnc("up", folder / "plan.json", "--log-dir", folder)[0])
            slnc("down")
        show("up, saved plan of the paper's network", f"median {median(starts):.2f} s", "< 3 s", median(starts) < 3)
    with Emulation("paper") as emulation:
        emulation.send(b"wake up")
        emulation.flush()
        pids = [node["pid"] for node in emulation.status()["nodes"].values()]
        time.sleep(0.5)
        before = sum(map(cpu_seconds, pids))
        time.sleep(_IDLE_SECONDS)
        used, largest = sum(map(cpu_seconds, pids)) - before, max(map(memory_mb, pids))
    show("largest idle agent", f"{largest:.0f} MB", "< 60 MB", largest < 60)
    show(f"CPU of all idle agents in {_IDLE_SECONDS} s", f"{used * 1000:.3f} ms", "none", used == 0)
    took = slnc("demo")[0]
    show("demo", f"{took:.1f} s", "< 20 s", took < 20)
