"""A node's outgoing edges."""

from ..devices.sender import Sender
from ..devices.waiting import Waiter, soonest
from ..protocol.code import CodeFormat
from ..protocol.links import Plays
from ..protocol.orders import Wiring
from ..protocol.wire import Outgoing
from ..roles.ring import frames_to_keep
from .loop import Tally
from .outlet import Outlet

_RINGS_QUEUED = 2


class Outputs:
    def __init__(self, code: CodeFormat, wiring: Wiring, waiter: Waiter, tally: Tally) -> None:
        kind = Sender
        if wiring.ports == "scapy":
            from ..devices.scapy_ports import ScapySender

            kind = ScapySender
        senders = (kind(name, _RINGS_QUEUED * frames_to_keep(code), tally.dropped) for name in wiring.outputs)
        self.outlets = [Outlet(sender, code.wire, waiter, tally) for sender in senders]
        self._turn_of = {port: turn for turn, port in enumerate(wiring.farthest_first)}
        self._repairs, self._tally = bool(code.repair), tally
        self.play(wiring.plays)

    def play(self, plays: Plays) -> None:
        for outlet, play in zip(self.outlets, plays.outputs, strict=True):
            outlet.play(play)

    def hold(self, ports: list[int]) -> None:
        for port in ports:
            self.outlets[port].hold()

    def farthest_first(self, batches: list[Outgoing]) -> list[Outgoing]:
        """The frames with the longest way to go decide when a sink can decode."""
        return sorted(batches, key=lambda batch: self._turn_of[batch.port])

    def transmit(self, batch: Outgoing) -> None:
        self.outlets[batch.port].transmit(batch.frames)

    def step(self, now: float) -> float | None:
        return soonest(*(outlet.step(now) for outlet in self.outlets)) if self._repairs else None

    def count(self) -> None:
        """Bring the tally up to date."""
        self._tally.counters["frames_out"] = sum(outlet.sender.sent for outlet in self.outlets)
