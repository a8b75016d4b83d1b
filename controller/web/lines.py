"""The lines of text that the live page sends: the mode in which each left, and what the sinks and the tap got of it."""

import contextlib
import itertools
from collections import Counter, deque
from dataclasses import dataclass, field

from slnc.algebra.mode import Mode
from slnc.controller.adversary.result import Snapshot
from slnc.controller.api import Emulation
from slnc.controller.emulation.events import SwitchEvent
from slnc.controller.emulation.status import Status
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.web.state import Json
from slnc.node_agent.storage.pcap import PLAIN_BYTES

MAX_LINE = 200

_KEPT_LINES = 30
_ATTACK_SECONDS, _TIMEOUT_SECONDS = 0.35, 2.5
_PACKETS_A_POLL = 200


@dataclass
class _Line:
    """It travels with a `tag`, which tells equal lines apart. `mode` is None while rate 0 holds it.

    `arrived` has the sinks that got it. The attacker has `read` it, or at least heard the `raw` bytes.
    """

    text: str
    tag: bytes
    accepted_in: Mode
    held_at: float  # since when rate 0 has held it, if it has
    mode: Mode | None
    is_tapped: bool
    position: int = 0  # it has left once the source has sent so many bytes
    left_at: float | None = None
    arrived: set[str] = field(default_factory=set)
    read: bool = False
    raw: bytes | None = None
    is_attacked: bool = False  # the tap has had time to read it
    is_overdue: bool = False

    @property
    def packet(self) -> bytes:
        return self.text.encode(errors="replace") + self.tag


class MessageLog:
    """The latest lines that were sent. Its methods block, and take turns."""

    def __init__(self, emulation: Emulation) -> None:
        self._emulation, self._region = emulation, emulation.plan.region
        self._source, self._sinks = emulation.plan.links.source, emulation.plan.links.sinks
        self._lines: deque[_Line] = deque(maxlen=_KEPT_LINES)
        self._numbers = itertools.count(1)
        self._tag_bytes_read, self._tag_bytes_arrived = 0, Counter[str]()
        emulation.send([])  # which imports Scapy now, and not when the first line waits

    @property
    def is_waiting(self) -> bool:
        """Whether a line is on its way, and should have news soon."""
        return any(line.left_at is not None and self._is_open(line) for line in list(self._lines))

    @property
    def has_missing_lines(self) -> bool:
        return any(map(self._missing, list(self._lines)))

    def say(self, text: str, is_tapped: bool) -> None:
        if not 1 <= len(text) <= MAX_LINE:
            raise InputError(f"a line has from 1 to {MAX_LINE} characters, not {len(text):,}")
        if not any(map(self._is_open, self._lines)):
            self._skip_others_packets()
        now = self._emulation.now()
        mode = self._emulation._mode_in_force()  # the page's own status lags behind a switch
        line = _Line(text, b"\0%d" % next(self._numbers), mode, now, mode if mode.rate else None, is_tapped)
        self._emulation.send(line.packet)
        status = self._emulation.status()
        line.position = status["nodes"][self._source]["bytes"]
        self._lines.append(line)
        self.check_source(status, now, is_tapped)

    def check_source(self, status: Status, moment: float, is_tapped: bool) -> None:
        """A line that waits there, at rate 0 or behind others, leaves in a later mode and past a later tap.

        `moment` is from just before the status was taken.
        """
        accepted = status["nodes"][self._source]["bytes"]
        sent = accepted - status["accounts"][self._sinks[0]]["undelivered"].get("unsent", 0)
        mode = Mode(status["rate"], status["level"])
        for line in self._lines:
            if line.left_at is not None or accepted < line.position:  # the status may be older than the line
                continue
            line.is_tapped = is_tapped
            if sent >= line.position or line.arrived:
                line.left_at = self._emulation.now()
            elif mode.rate:
                line.mode = self._leaving_mode(line, mode)
            elif line.mode:
                line.mode, line.held_at = None, moment
        if any(line.mode is None and line.left_at is not None for line in self._lines):
            self._find_the_modes_of_released_lines()

    def check_sinks(self) -> None:
        """Also for lines that are overdue, since a link may hold one up for any time."""
        for sink in {sink for line in self._lines for sink in self._missing(line)}:
            with contextlib.suppress(EmulationError):  # one that is down gets nothing, and the page shows that
                self._read_arrivals(sink)
        now = self._emulation.now()
        for line in self._lines:
            if line.left_at is not None:
                line.is_attacked = line.read or (line.raw is not None and now - line.left_at > _ATTACK_SECONDS)
                line.is_overdue = now - line.left_at > _TIMEOUT_SECONDS

    def check_tap(self, snapshot: Snapshot) -> None:
        for line in self._lines:
            if not line.read and line.packet in snapshot.packets:
                line.read = True
                self._tag_bytes_read += len(line.tag)
            if line.is_tapped and line.raw is None and snapshot.raw and not line.is_overdue:
                line.raw = snapshot.raw[: len(line.packet) - len(line.tag)]

    def describe(self) -> Json:
        """The newest line first. The page takes the `tag_bytes` off the totals: the attacker's, then each sink's."""
        return {
            "lines": [self._describe(line) for line in reversed(self._lines)],
            "tag_bytes": [self._tag_bytes_read, *(self._tag_bytes_arrived[sink] for sink in self._sinks)],
        }

    def _describe(self, line: _Line) -> Json:
        return {
            "text": line.text,
            "mode": line.mode,
            "arrived": [sink in line.arrived for sink in self._sinks],
            "is_held": line.left_at is None,
            "is_open": self._is_open(line),
            "is_tapped": line.is_tapped,
            "read": line.read,
            "raw": _printable(line.raw) if line.raw is not None and line.is_attacked else None,
        }

    def _leaving_mode(self, line: _Line, in_force: Mode) -> Mode:
        """The source sends nothing at a lower level than it accepted it under."""
        floor = self._region.held(line.accepted_in)
        return in_force if in_force.level >= floor.level else floor

    def _find_the_modes_of_released_lines(self) -> None:
        """By the switch that ended rate 0. A status may have missed that one."""
        for event in self._emulation.events(timeout=0):
            if isinstance(event, SwitchEvent) and event.rate:
                for line in self._lines:
                    if line.mode is None and event.time >= line.held_at:
                        line.mode = self._leaving_mode(line, Mode(event.rate, event.level))

    def _read_arrivals(self, sink: str) -> int:
        arrivals, _ = self._emulation._take_arrivals(sink, _PACKETS_A_POLL, link_type=PLAIN_BYTES)
        packets = set(map(bytes, arrivals))
        for line in self._lines:
            if sink not in line.arrived and line.packet in packets:
                line.arrived.add(sink)
                self._tag_bytes_arrived[sink] += len(line.tag)
        return len(arrivals)

    def _skip_others_packets(self) -> None:
        """The next line would otherwise be found only after all that other programs have sent."""
        for sink in self._sinks:
            with contextlib.suppress(EmulationError):
                if self._read_arrivals(sink) == _PACKETS_A_POLL:
                    self._emulation._skip_arrivals(sink)

    def _missing(self, line: _Line) -> list[str]:
        return [sink for sink in self._sinks if sink not in line.arrived]

    def _is_open(self, line: _Line) -> bool:
        return not line.is_overdue and bool(self._missing(line) or (line.is_tapped and not line.is_attacked))


def _printable(data: bytes) -> str:
    """One letter for each byte, as in Latin-1, and a dot for one that has none."""
    return "".join(letter if letter.isprintable() else "·" for letter in data.decode("latin-1"))
