"""A sink's JSON Lines log: one line for each mode in each tenth of a second in which anything arrived."""

import json
import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from slnc.algebra.mode import Mode
from slnc.node_agent.protocol.blocks import microseconds_since
from slnc.node_agent.protocol.messages import Clocks
from slnc.node_agent.roles.decoding import Delivery
from slnc.node_agent.storage.pcap import open_lines

VERSION = 1
INTERVAL = 0.1
_SHORTEST_SILENCE = 0.01  # that is logged


def _two_digits(number: int) -> int:
    """They keep a histogram's line short."""
    return round(number, 2 - len(str(number)))


@dataclass
class _Interval:
    """What arrived in one mode, from the date `since` to the date `time`."""

    since: float
    time: float = 0
    run: int = 0
    generation: int = 0
    generations: int = 0
    packets: int = 0
    new_bytes: int = 0
    losses: int = 0
    corrected: int = 0
    latency_us: Counter[int] = field(default_factory=Counter)
    latency_error_us: int = 0
    silences: list[tuple[float, float]] = field(default_factory=list)  # each between two dates of decoding

    def as_json(self, mode: Mode) -> str:
        entry = {
            "version": VERSION,
            "since": self.since,
            **mode._asdict(),
            "generations": self.generations,
            "packets": self.packets,
            "bytes": self.new_bytes,
            "losses": self.losses,
            "corrected": self.corrected,
            "latency_us": self.latency_us,
            "time": self.time,
            "run": self.run,
            "generation": self.generation,
        }
        if self.latency_error_us:
            entry["latency_error_us"] = self.latency_error_us
        if self.silences:
            entry["silences"] = self.silences
        return json.dumps(entry)


class SinkLog:
    """`due` is when to `flush`, on the monotonic clock, if anything waits to be written."""

    def __init__(self, path: Path) -> None:
        self._file = open_lines(path)
        self._intervals: dict[Mode, _Interval] = {}
        self._decoded_at = math.inf
        self.due: float | None = None

    def add(self, delivery: Delivery, run: int, new_bytes: int, now: float, date: float, clocks: Clocks | None) -> None:
        """`now`, `date` and `clocks` are the host's."""
        if self.due is None:
            self.due = now + INTERVAL
        if delivery.mode not in self._intervals:
            self._intervals[delivery.mode] = _Interval(since=date)
        interval = self._intervals[delivery.mode]
        interval.time, interval.run, interval.generation = date, run, delivery.generation
        if delivery.decoded:
            if date - self._decoded_at >= _SHORTEST_SILENCE:
                interval.silences.append((self._decoded_at, date))
            self._decoded_at = date
        interval.generations += delivery.decoded
        interval.packets += delivery.packet_count
        interval.new_bytes += new_bytes
        interval.losses += delivery.lost + delivery.corrupt
        interval.corrected += delivery.corrected
        if clocks:
            interval.latency_error_us = max(interval.latency_error_us, math.ceil(clocks.error * 1e6))
        at_the_source = now if clocks is None else now + clocks.to_source
        for accepted, count in Counter(delivery.accepted).items():
            interval.latency_us[_two_digits(microseconds_since(accepted, at_the_source))] += count

    def close(self) -> None:
        self._file.close()

    def flush(self) -> None:
        oldest_first = sorted(self._intervals.items(), key=lambda item: item[1].time)
        self._intervals, self.due = {}, None
        self._file.write("".join(interval.as_json(mode) + "\n" for mode, interval in oldest_first).encode())
