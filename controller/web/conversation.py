"""The lines that the page has sent, each with what every sink and the attacker really got of it."""

import contextlib
import itertools
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from slnc.algebra.mode import Mode
from slnc.controller.adversary.result import Snapshot
from slnc.controller.api import Emulation
from slnc.controller.errors import EmulationError
from slnc.node_agent.storage.pcap import PLAIN_BYTES

_KEPT_LINES = 30
_ATTACK_SECONDS, _PATIENCE_SECONDS = 0.35, 2.5
_PACKETS_A_LOOK = 200


@dataclass
class _Line:
    """`arrived` has the sinks that got it. The attacker has `read` it, or at least heard the `raw` bytes."""

    number: int
    text: str
    packet: bytes
    mode: Mode
    sent_at: float
    is_tapped: bool
    arrived: set[str] = field(default_factory=set)
    read: bool = False
    raw: bytes | None = None
    is_attacked: bool = False  # the tap has had time to read it
    is_given_up: bool = False


class Conversation:
    """Its methods block, and take turns."""

    def __init__(self, emulation: Emulation) -> None:
        self._emulation, self._sinks = emulation, emulation.plan.code.network.sinks
        self._lines: deque[_Line] = deque(maxlen=_KEPT_LINES)
        self._numbers = itertools.count(1)
        emulation.send([])  # which imports Scapy now, and not when the first line waits

    @property
    def is_waiting(self) -> bool:
        return any(map(self._is_open, self._lines))

    def say(self, text: str, is_tapped: bool, now: float) -> None:
        if not any(self._missing(line) for line in self._lines if not line.is_given_up):
            for sink in self._sinks:
                with contextlib.suppress(EmulationError):  # one that is down gets nothing, and the page shows that
                    self._emulation._skip_arrivals(sink)
        number = next(self._numbers)
        packet = f"{text}\0{number}".encode(errors="replace")  # the number tells equal lines apart
        mode = self._emulation._mode_in_force()  # the page's own reading lags behind a switch
        self._emulation.send(packet)
        self._lines.append(_Line(number, text, packet, mode, now, is_tapped))

    def hear_the_attacker(self, snapshot: Snapshot) -> None:
        for line in self._lines:
            line.read |= line.packet in snapshot.packets
            if line.is_tapped and line.raw is None and snapshot.raw and not line.is_given_up:
                line.raw = snapshot.raw[: len(line.packet.rpartition(b"\0")[0])]

    def look_at_the_sinks(self, mode: Mode, now: float) -> None:
        open_lines = list(filter(self._is_open, self._lines))
        for sink in {sink for line in open_lines for sink in self._missing(line)}:
            with contextlib.suppress(EmulationError):
                packets = self._emulation._take_arrivals(sink, PLAIN_BYTES, _PACKETS_A_LOOK)
                for line in self._lines:
                    if line.packet in packets:
                        line.arrived.add(sink)
        for line in open_lines:
            if mode.rate == 0 and not line.arrived:  # the source holds it
                line.sent_at = now
            line.is_attacked = line.read or (line.raw is not None and now - line.sent_at > _ATTACK_SECONDS)
            line.is_given_up = now - line.sent_at > _PATIENCE_SECONDS

    def describe(self) -> list[dict[str, Any]]:
        """The newest first."""
        return [
            {
                "number": line.number,
                "text": line.text,
                "mode": line.mode,
                "arrived": [sink in line.arrived for sink in self._sinks],
                "is_open": self._is_open(line),
                "is_tapped": line.is_tapped,
                "read": line.read,
                "raw": _printable(line.raw) if line.raw is not None and line.is_attacked else None,
            }
            for line in reversed(self._lines)
        ]

    def _missing(self, line: _Line) -> list[str]:
        return [sink for sink in self._sinks if sink not in line.arrived]

    def _is_open(self, line: _Line) -> bool:
        return not line.is_given_up and bool(self._missing(line) or (line.is_tapped and not line.is_attacked))


def _printable(data: bytes) -> str:
    """One letter for each byte, as in Latin-1, and a dot for one that has none."""
    return "".join(letter if letter.isprintable() else "·" for letter in data.decode("latin-1"))
