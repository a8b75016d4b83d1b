"""A sink's JSON Lines log: one line for each mode in each tenth of a second in which anything arrived."""

import json
import math
from collections import Counter
from pathlib import Path
from typing import Any

from slnc.algebra.mode import Mode
from slnc.node_agent.linux import clock
from slnc.node_agent.protocol.blocks import microseconds_since
from slnc.node_agent.roles.decoding import Delivery
from slnc.node_agent.storage.pcap import open_lines

VERSION = 1
INTERVAL = 0.1


def _two_digits(number: int) -> int:
    """They keep a histogram's line short."""
    return round(number, 2 - len(str(number)))


class SinkLog:
    def __init__(self, path: Path) -> None:
        self._file = open_lines(path)
        self._lines: dict[Mode, dict[str, Any]] = {}
        self.due: float | None = None

    def add(self, delivery: Delivery, run: int, new_bytes: int, now: float) -> None:
        if self.due is None:
            self.due = now + INTERVAL
        mode = delivery.mode
        if mode not in self._lines:
            counts = dict.fromkeys(("generations", "packets", "bytes", "losses", "corrected"), 0)
            self._lines[mode] = {"version": VERSION, "since": clock.date(), **mode._asdict(), **counts}
            self._lines[mode]["latency_us"] = Counter()
        line = self._lines[mode]
        line |= {"time": clock.date(), "run": run, "generation": delivery.generation}
        line["generations"] += delivery.decoded
        line["packets"] += delivery.packet_count
        line["bytes"] += new_bytes
        line["losses"] += delivery.lost + delivery.corrupt
        line["corrected"] += delivery.corrected
        if error := math.ceil(clock.error() * 1e6):
            line["latency_error_us"] = max(line.get("latency_error_us", 0), error)
        arrived = clock.at_the_source(now)
        for accepted, count in Counter(delivery.accepted).items():
            line["latency_us"][_two_digits(microseconds_since(accepted, arrived))] += count

    def flush(self) -> None:
        lines = sorted(self._lines.values(), key=lambda line: line["time"])
        self._lines, self.due = {}, None
        self._file.write("".join(json.dumps(line) + "\n" for line in lines).encode())
