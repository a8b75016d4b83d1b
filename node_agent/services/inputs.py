"""A node's incoming edges: gathers frames into batches, records them if asked, and files them in the inbox."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from ..devices.ports import ForeignCounter, Receiver
from ..devices.recording import EdgeCapture
from ..devices.waiting import Doorbell, Waiter, soonest
from ..protocol.code import CodeFormat
from ..protocol.links import Play, Plays
from ..protocol.orders import Configure
from ..protocol.wire import Train
from ..roles.inbox import Inbox
from ..roles.ring import frames_to_keep, spare_frames
from .gaps import Gaps
from .loop import Tally
from .pacing import NAP_SECONDS, Pacer

if TYPE_CHECKING:
    from ..devices.scapy_ports import ScapyReceiver

OnTrain = Callable[[int, Train], None]


class Inputs:
    def __init__(self, code: CodeFormat, config: Configure, waiter: Waiter, tally: Tally) -> None:
        wiring, frame_bytes = config.wiring, code.wire.frame_bytes
        kind: type[Receiver | ScapyReceiver] = Receiver
        if wiring.ports == "scapy":
            from ..devices import scapy_ports

            kind = scapy_ports.ScapyReceiver
        self._receivers = [kind(name, frame_bytes, frames_to_keep(code)) for name in wiring.inputs]
        self._foreign = [ForeignCounter(name) for name in wiring.inputs]
        self._captures = [EdgeCapture(Path(path), frame_bytes, config.life > 0) for path in wiring.captures]
        tally.captures += self._captures
        self._doorbell = Doorbell(waiter, [receiver.fileno() for receiver in self._receivers])
        self._pacer = Pacer(code.window)
        self._tally = tally
        self.inbox = Inbox(code, self._receivers, tally.dropped, config.run)
        self._gaps = Gaps(self.inbox, tally)
        self.play(wiring.plays)

    def play(self, plays: Plays) -> None:
        for receiver, play in zip(self._receivers, plays.inputs, strict=True):
            receiver.play = play
        self._delayed = [receiver for receiver in self._receivers if receiver.play.is_delayed]
        self._gaps.play(plays.inputs)

    def take_a_batch(self, now: float, on_train: OnTrain) -> bool:
        """Returns whether there was one. The inbox must then be released before the next."""
        if not self._any_arrived():
            return bool(self.inbox.menders) and self._take_what_waited(now, on_train)
        if not self._enough_arrived() and self._pacer.wait(now):
            return False
        if self._pacer.busy:
            self._doorbell.disarm()
        frames = sum(self._receive(port, now, on_train) for port in range(len(self._receivers)))
        self._pacer.record(frames / len(self._receivers), now)
        if self.inbox.menders:
            self._take_what_waited(now, on_train)
        return True

    def wait(self) -> float | None:
        """Seconds until the next look. While frames pour in, the agent naps and leaves the doorbell off."""
        arrived = self._any_arrived()
        until_due = soonest(*(receiver.wait() for receiver in self._delayed)) if self._delayed else None
        naps = self._pacer.busy and (arrived or until_due is not None)
        if naps:
            self._doorbell.disarm()
        else:
            self._doorbell.arm()
        if arrived:
            return 0.0 if self._enough_arrived() else soonest(self._pacer.wait(time.monotonic()), until_due or None)
        until_giving_up = self._gaps.wait(time.monotonic()) if self.inbox.menders else None
        return soonest(until_due, until_giving_up, NAP_SECONDS if naps else None)

    def count(self) -> None:
        """Bring the tally up to date."""
        self._tally.dropped["foreign"] += sum(counter.take() for counter in self._foreign)
        self._tally.arrived = [receiver.count for receiver in self._receivers]
        for port, receiver in enumerate(self._receivers):
            overflows = receiver.overflows()
            self._tally.dropped["ring_full"] += overflows
            if overflows and self._captures:
                self._captures[port].mark_a_gap()

    def finish(self) -> None:
        """Complete the captures, with the frames that have arrived and were not yet read."""
        for receiver, capture in zip(self._receivers, self._captures, strict=False):
            receiver.play, stop = Play(), receiver.count + len(receiver.frames)
            while receiver.count < stop and (received := receiver.receive(spare_frames(receiver.kept))):
                self._tally.store(capture.write, received.as_bytes())
        self.count()
        for capture in self._captures:
            capture.finish()

    def _take_what_waited(self, now: float, on_train: OnTrain) -> bool:
        any_waited = False
        for port, train in self._gaps.overdue(now):
            on_train(port, train)
            any_waited = True
        return any_waited

    def _any_arrived(self) -> bool:
        return True in [receiver.has(1) for receiver in self._receivers]  # a list is quicker than a generator

    def _enough_arrived(self) -> bool:
        if self._pacer.wanted == len(self._receivers) == 1:
            return self._receivers[0].has(1)
        reached = [port.reached for port in self.inbox.ports]
        goal = min(reached) + self._pacer.wanted
        return all(at >= goal or ring.has(goal - at) for at, ring in zip(reached, self._receivers, strict=True))

    def _receive(self, port: int, now: float, on_train: OnTrain) -> int:
        receiver = self._receivers[port]
        most, taken = spare_frames(receiver.kept), 0
        while taken < most and (received := receiver.receive(most - taken)):
            taken += len(received.frames)
            if self._captures:
                self._tally.store(self._captures[port].write, received.as_bytes())
            for train in self.inbox.add(port, received):
                on_train(port, train)
            self._gaps.heard(port, now)
            cut_by_the_rings_end = receiver.count % len(receiver.frames) == 0
            if not cut_by_the_rings_end:
                break
        self._tally.counters["frames_in"] += taken
        return taken
