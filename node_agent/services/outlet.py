"""One direction of one edge, at the end that sends: adds repair frames, applies the link model, and sends."""

import select
import time

from ...algebra.field import Array
from ..devices.sender import Sender
from ..devices.waiting import Waiter, soonest
from ..protocol.links import Play
from ..protocol.wire import Wire
from ..roles.link import LinkModel
from ..roles.protecting import Protector
from .loop import Tally

_BUSY_LINK_SECONDS = 0.005


class Outlet:
    def __init__(self, sender: Sender, wire: Wire, waiter: Waiter, tally: Tally) -> None:
        self.sender, self._wire, self._waiter, self._tally = sender, wire, waiter, tally
        self._play = Play()
        self._link = LinkModel(sender.dropped)
        self._protectors: dict[int, Protector] = {}

    def play(self, play: Play) -> None:
        if play.repair != self._play.repair:
            for protector in self._protectors.values():
                self._close(protector)
            self._protectors.clear()
        self._play = play
        self._link.configure(play, time.monotonic())
        self.sender.held = False
        self._flush()

    def transmit(self, frames: Array, stream: int = 0) -> None:
        """A train's frames. Each sink's answers are a `stream` of their own, with its own groups."""
        if not self._play.repair:
            self._send(frames)
            return
        if stream not in self._protectors:
            self._protectors[stream] = Protector(self._wire, self._play.repair)
        protector = self._protectors[stream]
        for part in protector.add(frames, time.monotonic()):
            self._send(part)
        self._count(protector)

    def step(self, now: float) -> float | None:
        """Close the groups that are due, and return the wait for the next. On a busy link they go on growing."""
        wait = None
        for protector in self._protectors.values():
            if protector.due is None:
                continue
            if protector.due <= now and self.sender.is_idle:
                self._close(protector)
            else:
                wait = soonest(wait, protector.due - now if protector.due > now else _BUSY_LINK_SECONDS)
        return wait

    def hold(self) -> None:
        """Keep the frames back until the next `play`."""
        self.sender.held = True
        self._wait_for_room()

    def _close(self, protector: Protector) -> None:
        for repairs in protector.close():
            self._send(repairs)
        self._count(protector)

    def _count(self, protector: Protector) -> None:
        self._tally.counters["repair_frames_out"] += protector.made
        protector.made = 0

    def _send(self, frames: Array) -> None:
        self.sender.send(self._link.transmit(frames, time.monotonic()))
        if self.sender.waiting:
            self._wait_for_room()

    def _flush(self) -> None:
        self.sender.flush()
        self._wait_for_room()

    def _wait_for_room(self) -> None:
        if self.sender.waiting and not self.sender.held:
            self._waiter.watch(self.sender.fileno(), self._flush, select.EPOLLOUT)
        else:
            self._waiter.forget(self.sender.fileno())
