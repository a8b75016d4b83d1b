"""python -m benchmarks.soak [SECONDS]: switches and random faults on Mininet, for ten minutes by default.

It fails on a wrong byte, on accounts that differ from its own count, on a leak at a level that covers the tap,
on a false alarm of the referee, and on memory that keeps growing.
"""

import contextlib
import hashlib
import random
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.common import memory_mb, scratch, show
from slnc.controller import Emulation, EmulationError

_SWITCHES_PER_SECOND = 10_000 / 600
_SINKS = ("t1", "t2")
_NEVER_KILLED = ("v1", "t2")  # their memory, and the controller's, is followed from start to end
_ALLOWED_GROWTH_MB = 5


class Soak:
    def __init__(self, emulation: Emulation, folder: Path, seconds: float) -> None:
        self.emulation, self.folder, self.seconds = emulation, folder, seconds
        self.counts: Counter[str] = Counter()
        self.offered: Counter[str] = Counter()  # bytes, by whether the call returned
        self.received: Counter[str] = Counter()  # bytes, by sink
        self.memory: list[dict[str, float]] = []
        self._started, self._finished = time.monotonic(), threading.Event()
        self._edges = list(emulation.status()["edges"])

    def repeat(self, step: Callable[[random.Random], None]) -> None:
        rng = random.Random(step.__name__)
        while not self._finished.is_set():
            try:
                step(rng)
            except EmulationError:  # an agent was just then restarting
                self.counts[f"refused: {step.__name__}"] += 1
                time.sleep(0.05)

    def switch(self, rng: random.Random) -> None:
        time.sleep(max(self._started + (self.counts["switches"] + 1) / _SWITCHES_PER_SECOND - time.monotonic(), 0))
        self.emulation.switch(*rng.choice(self.emulation.plan.modes))
        self.counts["switches"] += 1
        if self.counts["switches"] >= round(self.seconds * _SWITCHES_PER_SECOND):
            self._finished.set()

    def packets(self, rng: random.Random) -> None:
        """Each packet ends in its own hash, so any wrong byte shows."""
        bodies = [rng.randbytes(rng.choice([1, 100, 1400, 9000])) for _ in range(20)]
        packets = [body + hashlib.sha256(body).digest() for body in bodies]
        with self._offering("packets", sum(map(len, packets))):
            self.counts["packets sent"] += self.emulation.send(packets)
        for sink in _SINKS:
            self._count_packets(sink, self.emulation.receive(sink, 1000, timeout=0))
        time.sleep(0.05)

    def file(self, rng: random.Random) -> None:
        (path := self.folder / "file").write_bytes(content := rng.randbytes(rng.randrange(3_000_000)))
        try:
            with self._offering("files", len(content)):
                self.emulation.send_file(path)
            self.counts["files"] += 1
        finally:
            for received in self.folder.glob("logs/*/received/file"):
                self.counts["wrong"] += received.read_bytes() != content
                self.received[f"{received.parts[-3]} files"] += received.stat().st_size
                received.unlink()
        time.sleep(0.3)

    @contextlib.contextmanager
    def _offering(self, what: str, size: int) -> Iterator[None]:
        """A call that fails, as when the source dies in it, may or may not have been accepted."""
        self.offered[f"{what} tried"] += size
        yield
        self.offered[what] += size

    def _count_packets(self, sink: str, packets: list[Any]) -> None:
        for packet in map(bytes, packets):
            self.counts["packets received"] += 1
            self.counts["wrong"] += hashlib.sha256(packet[:-32]).digest() != packet[-32:]
            self.received[f"{sink} packets"] += len(packet)

    def balances(self) -> bool:
        """Ends the emulation, and holds its accounts against what was seen from outside."""
        for sink in _SINKS:
            self._count_packets(sink, self.emulation.receive(sink))
        certain = self.offered["packets"] + self.offered["files"]
        possible = self.offered["packets tried"] + self.offered["files tried"]
        balanced = True
        for sink, account in self.emulation.down()["accounts"].items():
            accepted, delivered, reasons = account["accepted_bytes"], account["delivered_bytes"], account["undelivered"]
            seen = self.received[f"{sink} packets"] + self.received[f"{sink} files"]
            adds_up = accepted == delivered + sum(reasons.values()) and min(reasons.values(), default=0) >= 0
            balanced &= (right := adds_up and delivered == seen and certain <= accepted <= possible)
            figure = f"{accepted:,} accepted of {possible:,} tried; {delivered:,} delivered, {seen:,} seen; {reasons}"
            show(f"bytes at {sink}", figure, "they balance", right)
        return balanced

    def fault(self, rng: random.Random) -> None:
        edge, kind = rng.choice(self._edges), rng.choice(["loss", "loss", "down", "bw", "kill"])
        if kind == "kill":
            self.emulation.kill(rng.choice(["s", "v2", "v3", "v4", "t1"]))
        else:
            self.emulation.link(
                edge, kind != "down", loss=rng.uniform(1, 20) * (kind == "loss"), bw=20 * (kind == "bw")
            )
        self.counts["faults"] += 1
        time.sleep(rng.uniform(0.3, 1.5))
        self.emulation.link(edge, True, loss=0, bw=0)
        time.sleep(rng.uniform(0, 1))

    def tap(self, rng: random.Random) -> None:
        edges = rng.sample(self._edges, rng.randint(1, 2))
        with self.emulation.tap(*edges) as tap:
            time.sleep(1)
        self.counts[f"taps: {tap.result.verdict}"] += 1
        for mode in tap.result.modes:
            if mode["level"] >= len(edges):
                self.counts["generations attacked"] += mode["generations"]
                self.counts["leaked"] += mode["leaked"]
        status = self.emulation.status()
        pids = {"controller": status["pid"], **{node: status["nodes"][node]["pid"] for node in _NEVER_KILLED}}
        self.memory.append({name: memory_mb(pid) for name, pid in pids.items()})
        time.sleep(2)

    def run(self) -> None:
        steps = self.switch, self.packets, self.file, self.fault, self.tap
        with ThreadPoolExecutor(len(steps)) as pool, contextlib.ExitStack() as cleanup:
            cleanup.callback(self._finished.set)
            for running in [pool.submit(self.repeat, step) for step in steps]:
                running.result()


def main(seconds: float) -> int:
    with scratch() as folder, Emulation("paper", log_dir=folder / "logs") as emulation:
        soak = Soak(emulation, folder, seconds)
        soak.run()
        balanced = soak.balances()
    for what, count in sorted(soak.counts.items()):
        show(what, f"{count:,}")
    half, flat = len(soak.memory) // 2, True
    for name in soak.memory[0]:
        early, late = (max(sample[name] for sample in part) for part in (soak.memory[:half], soak.memory[half:]))
        flat &= (steady := late - early < _ALLOWED_GROWTH_MB)
        show(
            f"memory of {name}",
            f"at most {early:.0f} MB in the first half, {late:.0f} MB in the second",
            "flat",
            steady,
        )
    exercised = all(soak.counts[what] for what in ("files", "packets received", "generations attacked"))
    faults = sum(soak.counts[what] for what in ("wrong", "leaked", "taps: broken"))
    return 0 if flat and exercised and balanced and not faults else 1


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]) if sys.argv[1:] else 600))
