"""python -m benchmarks.against PYTHON: this slnc's goodput beside that of the one which PYTHON has installed."""

import subprocess
import sys
from statistics import median

from .common import show

_ROUNDS = 11
_GOODPUT = """
import time
from slnc.controller import Emulation
with Emulation("paper", rate=3) as emulation:
    emulation.generate(1e6)
    time.sleep(0.5)
    before, started = emulation.status()["nodes"], time.perf_counter()
    time.sleep(2)
    after, elapsed = emulation.status()["nodes"], time.perf_counter() - started
print(min(after[sink]["bytes"] - before[sink]["bytes"] for sink in ("t1", "t2")) * 8e-6 / elapsed)
"""


def goodput(python: str) -> float:
    return float(subprocess.check_output([python, "-P", "-c", _GOODPUT], timeout=60))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    turns = [(goodput(sys.executable), goodput(sys.argv[1])) for _ in range(_ROUNDS)]
    ours, theirs = map(median, zip(*turns, strict=True))
    ratio = median(first / second for first, second in turns)
    show("goodput at (3, 0)", f"{ours:,.0f} Mbit/s beside {theirs:,.0f}; the median ratio of a turn is {ratio:.2f}")
