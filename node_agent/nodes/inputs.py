"""Interrupt moderation: a busy agent lets frames gather, so that its batches grow.

A batch costs about the same in Python whatever its size. The size wanted grows with the load, so a
quiet network adds no delay, and a saturated one trades milliseconds for several times the goodput.

Frames that wait behind a gap for repair frames go on without them, once their edge has fallen silent.

A node's incoming edges: gathers frames into batches, records them if asked, and files them in the inbox.
"""

import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from slnc.node_agent.linux.poller import Poller, Wakeup, soonest
from slnc.node_agent.linux.ports import ForeignCounter, Receiver
from slnc.node_agent.nodes.loop import Stats
from slnc.node_agent.protocol.messages import Configure, LinkParameters, NodeLinks
from slnc.node_agent.protocol.wire import CodeFormat, FrameBatch
from slnc.node_agent.roles.flow_control import BATCHES_PER_WINDOW, LONGEST_QUEUE
from slnc.node_agent.roles.inbox import Inbox, frames_to_keep
from slnc.node_agent.roles.ring import spare_frames
from slnc.node_agent.storage.pcap import EdgeCapture

_MEMORY_SECONDS = 0.05
_BUSY_RATE, _SATURATED_RATE = 2000, 30_000  # generations a second
_GATHER_SECONDS = 0.02
NAP_SECONDS = 0.0015  # about what a batch takes to send, or a lone frame to come the long way round

_SILENCE_SECONDS = 0.5

if TYPE_CHECKING:
    from slnc.node_agent.linux.scapy_ports import ScapyReceiver
OnBatch = Callable[[int, FrameBatch], None]


class Pacer:
    """`wanted` is the number of generations that every port should have before they are read."""

    def __init__(self, window: int) -> None:
        self._largest_batch = min(window, LONGEST_QUEUE) // BATCHES_PER_WINDOW
        self._rate = self._measured_at = 0.0
        self._deadline: float | None = None
        self.wanted, self.busy = 1, False

    def record(self, generations: float, now: float) -> None:
        """Note a batch, and set how large the next should be and how long it may take to gather."""
        decay = math.exp((self._measured_at - now) / _MEMORY_SECONDS)
        self._rate = self._rate * decay + generations / _MEMORY_SECONDS
        self._measured_at = now
        seconds = _GATHER_SECONDS * min(self._rate / _SATURATED_RATE, 1)  # a long wait would hold TCP down
        gathered = int((self._rate - _BUSY_RATE) * seconds)
        self.wanted = max(min(gathered, self._largest_batch), 1)
        self.busy = self.wanted > 1
        self._deadline = now + 1.5 * self.wanted / self._rate if self.busy else None

    def wait(self, now: float) -> float:
        """How long to leave a batch that is still too small, before looking again. 0 means no longer."""
        if self._deadline is None:
            self._deadline = now + NAP_SECONDS
        return max(min(self._deadline - now, NAP_SECONDS), 0.0)


class Gaps:
    """Of one inbox. Without repair it does nothing."""

    def __init__(self, inbox: Inbox, tally: Stats) -> None:
        self._inbox, self._tally = inbox, tally
        self._give_up_at = dict.fromkeys(inbox.menders, 0.0)

    def play(self, links: list[LinkParameters]) -> None:
        for port, mender in self._inbox.menders.items():
            mender.active = bool(links[port].repair)

    def heard(self, port: int, now: float) -> None:
        """After frames were added to the inbox."""
        if mender := self._inbox.menders.get(port):
            self._give_up_at[port] = now + _SILENCE_SECONDS
            self._tally.counters["repair_frames_in"] += mender.heard
            self._tally.counters["repaired"] += mender.rebuilt
            mender.heard = mender.rebuilt = 0

    def overdue(self, now: float) -> Iterator[tuple[int, FrameBatch]]:
        for port, mender in self._inbox.menders.items():
            if mender.holds_frames and now >= self._give_up_at[port]:
                yield from ((port, batch) for batch in self._inbox.stop_waiting_for_repair(port))

    def wait(self, now: float) -> float | None:
        menders = self._inbox.menders.items()
        return soonest(*(self._give_up_at[port] - now for port, mender in menders if mender.holds_frames))


class Inputs:
    def __init__(self, code: CodeFormat, config: Configure, waiter: Poller, tally: Stats) -> None:
        wiring, frame_bytes = config.ports, code.wire.frame_bytes
        kind: type[Receiver | ScapyReceiver] = Receiver
        if wiring.kind == "scapy":
            from slnc.node_agent.linux import scapy_ports

            kind = scapy_ports.ScapyReceiver
        self._receivers = [kind(name, frame_bytes, frames_to_keep(code)) for name in wiring.inputs]
        self._foreign = [ForeignCounter(name) for name in wiring.inputs]
        self._captures = [EdgeCapture(Path(path), frame_bytes, config.life > 0) for path in wiring.captures]
        tally.captures += self._captures
        self._doorbell = Wakeup(waiter, [receiver.fileno() for receiver in self._receivers])
        self._pacer = Pacer(code.window)
        self._tally = tally
        self.inbox = Inbox(code, self._receivers, tally.dropped, config.run)
        self._gaps = Gaps(self.inbox, tally)
        self.play(wiring.links)

    def play(self, links: NodeLinks) -> None:
        for receiver, play in zip(self._receivers, links.inputs, strict=True):
            receiver.play = play
        self._delayed = [receiver for receiver in self._receivers if receiver.play.is_delayed]
        self._gaps.play(links.inputs)

    def take_a_batch(self, now: float, on_batch: OnBatch) -> bool:
        """Returns whether there was one. The inbox must then be released before the next."""
        if not self._any_arrived():
            return bool(self.inbox.menders) and self._take_what_waited(now, on_batch)
        if not self._enough_arrived() and self._pacer.wait(now):
            return False
        if self._pacer.busy:
            self._doorbell.disarm()
        frames = sum(self._receive(port, now, on_batch) for port in range(len(self._receivers)))
        self._pacer.record(frames / len(self._receivers), now)
        if self.inbox.menders:
            self._take_what_waited(now, on_batch)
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
            receiver.play, stop = LinkParameters(), receiver.count + len(receiver.frames)
            while receiver.count < stop and (received := receiver.receive(spare_frames(receiver.kept))):
                self._tally.store(capture.write, received.as_bytes())
        self.count()
        for capture in self._captures:
            capture.finish()

    def _take_what_waited(self, now: float, on_batch: OnBatch) -> bool:
        any_waited = False
        for port, batch in self._gaps.overdue(now):
            on_batch(port, batch)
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

    def _receive(self, port: int, now: float, on_batch: OnBatch) -> int:
        receiver = self._receivers[port]
        most, taken = spare_frames(receiver.kept), 0
        while taken < most and (received := receiver.receive(most - taken)):
            taken += len(received.frames)
            if self._captures:
                self._tally.store(self._captures[port].write, received.as_bytes())
            for batch in self.inbox.add(port, received):
                on_batch(port, batch)
            self._gaps.heard(port, now)
            cut_by_the_rings_end = receiver.count % len(receiver.frames) == 0
            if not cut_by_the_rings_end:
                break
        self._tally.counters["frames_in"] += taken
        return taken
