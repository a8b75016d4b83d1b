"""A node's outgoing edges."""

import functools
import select

from ..devices.ports import Sender
from ..devices.waiting import Waiter
from ..protocol.code import CodeFormat
from ..protocol.orders import HoldOutput, Wiring
from ..protocol.wire import Outgoing
from .loop import Tally

_WINDOWS_QUEUED = 2


class Outputs:
    def __init__(self, code: CodeFormat, wiring: Wiring, waiter: Waiter, tally: Tally) -> None:
        kind = Sender
        if wiring.ports == "scapy":
            from ..devices.scapy_ports import ScapySender

            kind = ScapySender
        self._senders = [kind(name, _WINDOWS_QUEUED * code.window, tally.dropped) for name in wiring.outputs]
        self._turn_of = {port: turn for turn, port in enumerate(wiring.farthest_first)}
        self._waiter, self._tally = waiter, tally

    def farthest_first(self, batches: list[Outgoing]) -> list[Outgoing]:
        """The frames with the longest way to go decide when a sink can decode."""
        return sorted(batches, key=lambda batch: self._turn_of[batch.port])

    def transmit(self, batch: Outgoing) -> None:
        sender = self._senders[batch.port]
        sender.send(batch.frames)
        if sender.waiting:
            self._wait_for_room(sender)

    def hold(self, order: HoldOutput) -> None:
        sender = self._senders[order.port]
        sender.held = order.held
        self._flush(sender)

    def count(self) -> None:
        """Bring the tally up to date."""
        self._tally.counters["frames_out"] = sum(sender.sent for sender in self._senders)

    def _flush(self, sender: Sender) -> None:
        sender.flush()
        self._wait_for_room(sender)

    def _wait_for_room(self, sender: Sender) -> None:
        if sender.waiting and not sender.held:
            self._waiter.watch(sender.fileno(), functools.partial(self._flush, sender), select.EPOLLOUT)
        else:
            self._waiter.forget(sender.fileno())
