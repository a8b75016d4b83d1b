"""Goodput on the paper's network, beside an uncoded forwarder and a Scapy-and-galois baseline.

The contenders take turns, and each figure is the median of its turns, so that drift hits them alike.
"""

import filecmp
import os
import time
from collections import defaultdict
from contextlib import AbstractContextManager
from pathlib import Path
from statistics import median
from unittest import mock

from benchmarks.common import UNLIMITED_MBIT, at_least, emulation_name, isolated, memory_mb, scratch, show, slnc
from slnc.controller import Emulation, plan

ROUNDS, SECONDS = 5, 2.0
_FILE_MB = 300


def saturate(emulation: Emulation, size: int = 1400, duration: float = SECONDS) -> tuple[float, float]:
    """(Mbit/s of packets, generations a second) at the slower sink. Any loss ends the benchmark."""
    emulation.generate(UNLIMITED_MBIT, size)
    time.sleep(0.5)
    before, started = emulation.status()["nodes"], time.perf_counter()
    time.sleep(duration)
    after, elapsed = emulation.status()["nodes"], time.perf_counter() - started
    emulation.generate(0)
    emulation.flush()
    nodes = emulation.status()["nodes"]
    sinks = [name for name, node in nodes.items() if node["role"] == "sink"]
    sent = nodes[emulation.plan.links.source]["bytes"]
    # A recoding relay may go on without an input that is late, which costs nothing if every byte arrives.
    has_dropped = any(node["dropped"].keys() - {"late"} for node in nodes.values())
    if has_dropped or any(nodes[sink]["bytes"] != sent for sink in sinks):
        raise SystemExit(f"something was lost: { {name: node['dropped'] for name, node in nodes.items()} }")
    gained = [min(after[sink][key] - before[sink][key] for sink in sinks) for key in ("bytes", "generations")]
    return gained[0] * 8e-6 / elapsed, gained[1] / elapsed


def send_file(folder: Path, megabytes: int) -> tuple[float, float]:
    """(Mbit/s over the whole command, peak MB of the largest process)."""
    original = folder / f"{megabytes}.bin"
    if not original.exists():
        original.write_bytes(os.urandom(megabytes * 10**6))
        os.sync()
    with Emulation("paper", rate=3, name=emulation_name()) as emulation:
        took = slnc("send", original)[0]
        status = emulation.status()
        for node in status["nodes"].values():
            if "folder" in node and not filecmp.cmp(original, Path(node["folder"], "received", original.name), False):
                raise SystemExit("the file arrived damaged")
        pids = [status["pid"], *(node["pid"] for node in status["nodes"].values())]
        return megabytes * 8 / took, max(memory_mb(pid, "VmHWM") for pid in pids)


def main() -> None:
    variants = {
        "(3, 0)": (plan("paper"), 3, 1500),
        "(1, 2)": (plan("paper"), 1, 1500),
        "GF(2^16)": (plan("paper", field=2**16), 3, 1500),
        "universal": (plan("paper", construction="universal"), 3, 1500),
        "MTU 9000": (plan("paper"), 3, 9000),
    }
    turns: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    with scratch() as folder:
        for _ in range(ROUNDS):
            turns["forwarder"].append((isolated("benchmarks.reference", "forwarder", SECONDS), 0))
            for name, (family, rate, mtu) in variants.items():
                with Emulation(family, rate=rate, mtu=mtu) as emulation:
                    turns[name].append(saturate(emulation))
            with _multiplying_with("avx2"), Emulation("paper", rate=3) as emulation:
                turns["AVX2 alone"].append(saturate(emulation))
            with mock.patch.dict(os.environ, SLNC_NO_OFFLOAD="1"), Emulation("paper", rate=3) as emulation:
                turns["agents alone"].append(saturate(emulation))
            turns["a file"].append(send_file(folder, _FILE_MB))
        small_file_mb = send_file(folder, 50)[1]
    mbit = {name: median(first for first, _ in figures) for name, figures in turns.items()}
    other = {name: median(second for _, second in figures) for name, figures in turns.items()}
    baseline = isolated("benchmarks.reference", "baseline", 5)

    for name in ("forwarder", "(3, 0)", "agents alone", "MTU 9000", "a file"):
        show(name, f"{mbit[name]:,.0f} Mbit/s (from {min(turns[name])[0]:,.0f} to {max(turns[name])[0]:,.0f})")
    show("Scapy and galois", f"{baseline:.1f} Mbit/s")
    at_least("goodput / forwarder", mbit["(3, 0)"] / mbit["forwarder"], 0.9)
    at_least("goodput with AVX2 alone / forwarder", mbit["AVX2 alone"] / mbit["forwarder"], 0.9)
    show("goodput / that with no copying in the kernel", f"{mbit['(3, 0)'] / mbit['agents alone']:.2f}")
    at_least("goodput / baseline", mbit["(3, 0)"] / baseline, 100)
    at_least("a file / forwarder", mbit["a file"] / mbit["forwarder"], 0.8)
    peaks = f"{other['a file']:.0f} MB for {_FILE_MB} MB, {small_file_mb:.0f} MB for 50 MB"
    show("largest process", peaks, "the same, within 5%", other["a file"] <= 1.05 * small_file_mb)
    for name in ("(1, 2)", "GF(2^16)", "universal"):
        at_least(f"generations a second, {name} / (3, 0)", other[name] / other["(3, 0)"], 0.8)
    _shaped()


def _multiplying_with(path: str) -> AbstractContextManager[object]:
    return mock.patch.dict(os.environ, SLNC_ARITHMETIC=path)


def _shaped() -> None:
    with Emulation("paper") as emulation:
        for edge in emulation.status()["edges"]:
            emulation.link(edge, bw=10)
        for mode in emulation.plan.modes:
            emulation.switch(*mode)
            share = saturate(emulation, duration=4)[0] / (10 * mode.rate)
            at_least(f"10 Mbit/s links at {mode}, nothing lost, goodput / (rate x 10)", share, 0.9)
