"""python -m benchmarks.against PYTHON [WORD...]: this slnc beside the one that PYTHON has installed.

The two take turns. With words, only the figures whose titles have one of them are measured.
"""

import os
import subprocess
import sys
from statistics import median

from benchmarks.common import HERE, scratch, show

_ROUNDS = 5
_FILE_BYTES = 300 * 10**6
# Each program prints one figure, and uses only what every release from 0.2.0 on has.
_IMPORTS = """
import os, pathlib, re, statistics, subprocess, sys, tempfile, time, warnings
from slnc.controller import Emulation, plan
warnings.simplefilter("ignore")
"""
_GOODPUT = """
with Emulation(plan(sys.argv[1]), level=0) as emulation:
    emulation.generate(1e6)
    time.sleep(0.5)
    before, started = emulation.status()["nodes"], time.perf_counter()
    time.sleep(1.5)
    after, elapsed = emulation.status()["nodes"], time.perf_counter() - started
    emulation.generate(0)
print(min(after[sink]["bytes"] - before[sink]["bytes"] for sink in ("t1", "t2")) * 8e-6 / elapsed)
"""
_SEND = """
file, name = pathlib.Path(sys.argv[1]), f"benchmark-{os.getpid()}"
command = [pathlib.Path(sys.executable).with_name("slnc"), "send", file, "--name", name]
with tempfile.TemporaryDirectory(dir=file.parent) as logs, Emulation("paper", rate=3, name=name, log_dir=logs):
    started = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    print(file.stat().st_size * 8e-6 / (time.perf_counter() - started))
"""
_PING = """
with Emulation("paper") as emulation:
    command = ["ping", "-c", "60", "-i", "0.02", emulation.status()["nodes"]["t1"]["address"]]
    printed, _ = emulation.popen("s", command, stdout=subprocess.PIPE, text=True).communicate()
print(statistics.median(map(float, re.findall(r"time=([0-9.]+)", printed))))
"""
_SWITCH = """
with Emulation("paper") as emulation:
    emulation.generate(1e6)
    time.sleep(0.5)
    times = []
    for mode in emulation.plan.modes * 15:
        time.sleep(0.01)
        started = time.perf_counter()
        emulation.switch(*mode)
        times.append(time.perf_counter() - started)
    emulation.generate(0)
print(1000 * statistics.median(times))
"""
_START = """
made, started = plan("layered,3,16", construction="universal"), time.perf_counter()
with Emulation(made):
    print(time.perf_counter() - started)
"""
_MEMORY = """
with Emulation(plan("layered,3,16", construction="universal")) as emulation:
    emulation.generate(1e6)
    time.sleep(1)
    pids = [node["pid"] for node in emulation.status()["nodes"].values()]
    rollups = [pathlib.Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in pids]
    emulation.generate(0)
print(statistics.fmean(int(re.search(r"Pss: +([0-9]+)", text)[1]) for text in rollups) / 1000)
"""


def compare(what: str, unit: str, other_python: str, program: str, *arguments: str) -> None:
    def figure(python: str) -> float:
        return float(subprocess.check_output([python, "-P", "-c", _IMPORTS + program, *arguments], timeout=120))

    turns = [(figure(sys.executable), figure(other_python)) for _ in range(_ROUNDS)]
    ours, theirs = map(median, zip(*turns, strict=True))
    ratios = sorted(first / second for first, second in turns)
    spread = f"{median(ratios):.2f} (from {ratios[0]:.2f} to {ratios[-1]:.2f})"
    show(what, f"{ours:,.4g} {unit} beside {theirs:,.4g}; the median ratio of a turn is {spread}")


def main(other_python: str, words: list[str]) -> None:
    with scratch() as folder:
        file = folder / "data.bin"
        figures = [
            ("goodput on the paper's network", "Mbit/s", _GOODPUT, "paper"),
            ("goodput over a chain of 20 relays", "Mbit/s", _GOODPUT, "layered,1,20"),
            (
                "goodput where every relay codes",
                "Mbit/s",
                _GOODPUT,
                str(HERE.parent / "examples/every-relay-codes.toml"),
            ),
            ("slnc send of 300 MB", "Mbit/s", _SEND, str(file)),
            ("a ping's round trip", "ms", _PING),
            ("a switch under full load", "ms", _SWITCH),
            ("starting 51 hosts", "s", _START),
            ("an agent's memory under full load", "MB", _MEMORY),
        ]
        for what, unit, program, *arguments in figures:
            if words and not any(word in what for word in words):
                continue
            if program == _SEND:
                file.write_bytes(os.urandom(_FILE_BYTES))
                os.sync()
            compare(what, unit, other_python, program, *arguments)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2:])
