"""python -m benchmarks.against PYTHON: this slnc's speed beside that of the one which PYTHON has installed."""

import os
import subprocess
import sys
from statistics import median

from benchmarks.common import scratch, show

_ROUNDS = 11
_FILE_BYTES = 500 * 10**6
# Each program prints Mbit/s, and uses only what every release has.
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
_SEND = """
import os, pathlib, subprocess, sys, tempfile, time
from slnc.controller import Emulation
file, name = pathlib.Path(sys.argv[1]), f"benchmark-{os.getpid()}"
command = [pathlib.Path(sys.executable).with_name("slnc"), "send", file, "--name", name]
with tempfile.TemporaryDirectory(dir=file.parent) as logs, Emulation("paper", rate=3, name=name, log_dir=logs):
    started = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    print(file.stat().st_size * 8e-6 / (time.perf_counter() - started))
"""


def compare(what: str, other_python: str, program: str, *arguments: str) -> None:
    def mbit(python: str) -> float:
        return float(subprocess.check_output([python, "-P", "-c", program, *arguments], timeout=120))

    turns = [(mbit(sys.executable), mbit(other_python)) for _ in range(_ROUNDS)]
    ours, theirs = map(median, zip(*turns, strict=True))
    ratio = median(first / second for first, second in turns)
    show(what, f"{ours:,.0f} Mbit/s beside {theirs:,.0f}; the median ratio of a turn is {ratio:.2f}")


def main(other_python: str) -> None:
    compare("goodput at (3, 0)", other_python, _GOODPUT)
    with scratch() as folder:
        file = folder / "data.bin"
        file.write_bytes(os.urandom(_FILE_BYTES))
        os.sync()
        compare("slnc send of 500 MB", other_python, _SEND, str(file))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
