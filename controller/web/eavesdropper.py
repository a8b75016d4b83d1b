"""The live page's tap, and the lines of text that the page sends past it.

The verdict is that of a real tap, for the mode in force. Each line shows what the sinks and the tap really got of it.
"""

import contextlib
import itertools
from collections import deque
from dataclasses import dataclass, field

from slnc.algebra.mode import Mode
from slnc.controller.adversary.result import Snapshot, TapSummary
from slnc.controller.adversary.tap import Tap
from slnc.controller.api import Emulation
from slnc.controller.core import formulas
from slnc.controller.errors import EmulationError
from slnc.controller.plans.tap_text import tap_names, why_outside
from slnc.controller.web.state import Json
from slnc.node_agent.storage.pcap import PLAIN_BYTES

_KEPT_LINES = 30
_ATTACK_SECONDS, _TIMEOUT_SECONDS = 0.35, 2.5
_PACKETS_A_POLL = 200


class Eavesdropper:
    """Its methods block, and take turns."""

    def __init__(self, emulation: Emulation) -> None:
        self._emulation, self._plan = emulation, emulation.plan
        self._chosen: dict[str, list[str]] = {"edge": [], "node": []}  # a wiretap set counts as an edge
        self._tap: Tap | None = None
        self._summary: TapSummary | None = None
        self._failure: str | None = None

    @property
    def is_listening(self) -> bool:
        return self._tap is not None

    def toggle(self, kind: str, name: str) -> None:
        """Call `listen` for it to take effect."""
        names = self._plan.names
        if kind == "set":
            names.edges_of(name)  # which refuses an unknown one
            kind, known = "edge", name
        else:
            known = names.edge(name) if kind == "edge" else names.node(name)
        chosen = self._chosen[kind]
        self._chosen[kind] = [each for each in chosen if each != known] if known in chosen else [*chosen, known]
        self.close()

    def lift(self) -> None:
        self._chosen = {"edge": [], "node": []}
        self.close()

    def listen(self) -> None:
        if any(self._chosen.values()) and not self._tap:
            try:
                self._tap = self._emulation._prepare_tap(
                    self._chosen["edge"], self._chosen["node"], keeps_packets=False
                ).listen()
            except EmulationError as error:
                self._failure = str(error)

    def peek(self) -> Snapshot | None:
        if not self._tap:
            return None
        try:
            snapshot = self._tap._peek()
        except EmulationError as error:
            self.close()
            self._failure = str(error)
            return None
        self._summary = snapshot.summary
        return snapshot

    def close(self) -> None:
        tap, self._tap, self._summary, self._failure = self._tap, None, None, None
        if tap:
            tap.close()

    def describe(self, mode: Mode) -> Json | None:
        """`verdict` and `leaked` are measured, and None until frames of this mode were heard."""
        edges, nodes = self._plan.names.tapped(self._chosen["edge"], self._chosen["node"])
        if not edges:
            return None
        summary, has_sets = self._summary, self._plan.topology.wiretap is not None
        rows = summary["modes"] if summary else []
        row = next((row for row in rows if (row["rate"], row["level"]) == mode), None)
        is_doubtful = summary and row and row["verdict"] in ("broken", "unchecked")
        return {
            "edges": edges,
            "nodes": nodes,
            "asked": self._chosen["edge"],
            "names": tap_names(self._plan, edges, self._chosen["edge"]),
            "outside": why_outside(self._plan.sets_heard(edges), mode.level) if has_sets else None,
            "is_listening": self.is_listening,
            "failure": self._failure,
            "verdict": row and row["verdict"],
            "leaked": row and row["leaked"],
            "generations": row and row["generations"],
            "reasons": summary["reasons"] if summary and is_doubtful else [],
            "recovered_bytes": summary["recovered_bytes"] if summary else 0,
            "predicted": self._plan.leak(*mode, edges=edges),
            "revealed": formulas.revealed(self._plan, mode, edges) if mode.rate else [],
        }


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


class MessageLog:
    """The latest lines that were sent. Its methods block, and take turns."""

    def __init__(self, emulation: Emulation) -> None:
        self._emulation, self._sinks = emulation, emulation.plan.links.sinks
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
        mode = self._emulation._mode_in_force()  # the page's own status lags behind a switch
        self._emulation.send(packet)
        self._lines.append(_Line(number, text, packet, mode, now, is_tapped))

    def check_tap(self, snapshot: Snapshot) -> None:
        for line in self._lines:
            line.read |= line.packet in snapshot.packets
            if line.is_tapped and line.raw is None and snapshot.raw and not line.is_given_up:
                line.raw = snapshot.raw[: len(line.packet.rpartition(b"\0")[0])]

    def check_sinks(self, mode: Mode, now: float) -> None:
        open_lines = list(filter(self._is_open, self._lines))
        for sink in {sink for line in open_lines for sink in self._missing(line)}:
            with contextlib.suppress(EmulationError):
                arrivals, _ = self._emulation._take_arrivals(sink, _PACKETS_A_POLL, link_type=PLAIN_BYTES)
                packets = set(map(bytes, arrivals))
                for line in self._lines:
                    if line.packet in packets:
                        line.arrived.add(sink)
        for line in open_lines:
            if mode.rate == 0 and not line.arrived:  # the source holds it
                line.sent_at = now
            line.is_attacked = line.read or (line.raw is not None and now - line.sent_at > _ATTACK_SECONDS)
            line.is_given_up = now - line.sent_at > _TIMEOUT_SECONDS

    def describe(self) -> list[Json]:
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
