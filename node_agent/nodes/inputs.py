"""A node's incoming edges: takes frames from the host's rings, records them if asked, and files them in the inbox.

A batch costs about the same in Python whatever its size. So where processor time matters, a busy node lets frames
gather, as a network card moderates its interrupts. The size wanted grows with the load: a quiet network adds no
delay, and a saturated one trades milliseconds for several times the goodput.
"""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

from slnc.node_agent.nodes.host import Host, soonest
from slnc.node_agent.nodes.stats import Stats
from slnc.node_agent.protocol.messages import Configure, LinkParameters, NodeLinks
from slnc.node_agent.protocol.wire import CodeFormat, FrameBatch
from slnc.node_agent.roles.flow_control import BATCHES_PER_WINDOW, LONGEST_QUEUE
from slnc.node_agent.roles.inbox import Inbox, frames_to_keep
from slnc.node_agent.roles.ring import spare_frames
from slnc.node_agent.storage.pcap import EdgeCapture

_MEMORY_SECONDS = 0.05
_BUSY_RATE, _SATURATED_RATE = 2000, 30_000  # frames a second on a port
_GATHER_SECONDS = 0.02
_NAP_SECONDS = 0.0015  # about what a batch takes to send, or a lone frame to come the long way round
_SILENCE_SECONDS = 0.5

OnBatch = Callable[[int, FrameBatch], None]


class Pacer:
    """`wanted` is the number of generations that every port should have before they are read.

    The load is counted in frames, so on ports with several `lanes` a generation weighs that much more.
    """

    def __init__(self, window: int, lanes: float = 1) -> None:
        self._lanes = lanes
        self._largest_batch = min(window, LONGEST_QUEUE) // BATCHES_PER_WINDOW
        self._rate = self._measured_at = 0.0
        self._deadline: float | None = None
        self.wanted, self.busy = 1, False

    def record(self, frames: float, now: float) -> None:
        """Note a batch of so many frames a port, and set how large the next should be and how long it may gather."""
        decay = math.exp((self._measured_at - now) / _MEMORY_SECONDS)
        self._rate = self._rate * decay + frames / _MEMORY_SECONDS
        self._measured_at = now
        seconds = _GATHER_SECONDS * min(self._rate / _SATURATED_RATE, 1)  # a long wait would hold TCP down
        gathered = int((self._rate - _BUSY_RATE) * seconds)
        self.wanted = max(min(int(gathered / self._lanes), self._largest_batch), 1)
        self.busy = gathered > 1 and self.wanted * self._lanes > 1
        self._deadline = now + 1.5 * self.wanted * self._lanes / self._rate if self.busy else None

    def wait(self, now: float) -> float:
        """How long to leave a batch that is still too small, before looking again. 0 means no longer."""
        if self._deadline is None:
            self._deadline = now + _NAP_SECONDS
        return max(min(self._deadline - now, _NAP_SECONDS), 0.0)


class RepairTimer:
    """Lets the frames that wait for repair frames go on without them, once their edge has fallen silent."""

    def __init__(self, inbox: Inbox, stats: Stats) -> None:
        self._inbox, self._stats = inbox, stats
        self._give_up_at = dict.fromkeys(inbox.fec_decoders, 0.0)

    def set_links(self, links: list[LinkParameters]) -> None:
        for port, decoder in self._inbox.fec_decoders.items():
            decoder.active = bool(links[port].repair)

    def heard(self, port: int, now: float) -> None:
        """After frames were added to the inbox."""
        if decoder := self._inbox.fec_decoders.get(port):
            self._give_up_at[port] = now + _SILENCE_SECONDS
            self._stats.counters["repair_frames_in"] += decoder.heard
            self._stats.counters["repaired"] += decoder.rebuilt
            decoder.heard = decoder.rebuilt = 0

    def overdue(self, now: float) -> Iterator[tuple[int, FrameBatch]]:
        for port, decoder in self._inbox.fec_decoders.items():
            if decoder.holds_frames and now >= self._give_up_at[port]:
                yield from ((port, batch) for batch in self._inbox.stop_waiting_for_repair(port))

    def wait(self, now: float) -> float | None:
        fec_decoders = self._inbox.fec_decoders.items()
        return soonest(*(self._give_up_at[port] - now for port, decoder in fec_decoders if decoder.holds_frames))


class Inputs:
    """All input ports of a relay or a sink."""

    def __init__(self, code: CodeFormat, config: Configure, host: Host, stats: Stats) -> None:
        self._host, self._stats = host, stats
        ports, frame_bytes = config.ports, code.wire.frame_bytes
        lanes, kept = ports.input_lanes, frames_to_keep(code)
        self._rings = [host.open_input(port, frame_bytes, count * kept) for port, count in enumerate(lanes)]
        self._captures = [EdgeCapture(Path(path), frame_bytes, config.life > 0, host.date) for path in ports.captures]
        stats.captures += self._captures
        self._pacer = Pacer(code.window, sum(lanes) / len(lanes)) if host.gathers_batches else None
        self.inbox = Inbox(code, self._rings, stats.dropped, config.run, lanes)
        self._repair_timer = RepairTimer(self.inbox, stats)
        self.set_links(ports.links)
        host.wake_on_frames(True)

    def set_links(self, links: NodeLinks) -> None:
        for ring, link in zip(self._rings, links.inputs, strict=True):
            ring.link = link
        self._delayed = [ring for ring in self._rings if ring.link.is_delayed]
        self._repair_timer.set_links(links.inputs)

    def take_a_batch(self, now: float, on_batch: OnBatch) -> bool:
        """Returns whether there was one. The inbox must then be released before the next."""
        due_ports = [port for port, ring in enumerate(self._rings) if ring.has(1)]
        if not due_ports:
            return bool(self.inbox.fec_decoders) and self._take_what_waited(now, on_batch)
        if self._pacer is None:
            for port in due_ports:
                self._receive(port, now, on_batch)
        elif not self._take_if_gathered(self._pacer, now, on_batch):
            return False
        if self.inbox.fec_decoders:
            self._take_what_waited(now, on_batch)
        return True

    def wait(self) -> float | None:
        """Seconds until the next look. While frames pour in, a node that gathers them naps, and is not woken."""
        pacer = self._pacer
        arrived = True in [ring.has(1) for ring in self._rings]  # a list is quicker than a generator
        until_due = soonest(*[ring.wait() for ring in self._delayed]) if self._delayed else None
        naps = False
        if pacer:
            naps = pacer.busy and (arrived or until_due is not None)
            self._host.wake_on_frames(not naps)
        if arrived:
            if pacer is None or self._enough_arrived(pacer.wanted):
                return 0.0
            return soonest(pacer.wait(self._host.now()), until_due or None)
        until_giving_up = self._repair_timer.wait(self._host.now()) if self.inbox.fec_decoders else None
        return soonest(until_due, until_giving_up, _NAP_SECONDS if naps else None)

    def update_stats(self) -> None:
        self._stats.dropped["foreign"] += sum(ring.foreign_frames() for ring in self._rings)
        self._stats.arrived = [ring.count for ring in self._rings]
        for port, ring in enumerate(self._rings):
            overflows = ring.overflows()
            self._stats.dropped["ring_full"] += overflows
            if overflows and self._captures:
                self._captures[port].mark_a_gap()

    def finish(self) -> None:
        """Complete the captures, with the frames that have arrived and were not yet read."""
        for ring, capture in zip(self._rings, self._captures, strict=False):
            ring.link = LinkParameters()  # so that delayed frames are due
            stop = ring.count + len(ring.frames)
            while ring.count < stop and (received := ring.receive(spare_frames(ring.kept))):
                self._stats.store(capture.write, received.as_bytes())
        self.update_stats()
        for capture in self._captures:
            capture.finish()

    def _take_what_waited(self, now: float, on_batch: OnBatch) -> bool:
        any_waited = False
        for port, batch in self._repair_timer.overdue(now):
            on_batch(port, batch)
            any_waited = True
        return any_waited

    def _take_if_gathered(self, pacer: Pacer, now: float, on_batch: OnBatch) -> bool:
        if not self._enough_arrived(pacer.wanted) and pacer.wait(now):
            return False
        if pacer.busy:
            self._host.wake_on_frames(False)
        frames = sum(self._receive(port, now, on_batch) for port in range(len(self._rings)))
        pacer.record(frames / len(self._rings), now)
        return True

    def _enough_arrived(self, wanted: int) -> bool:
        inbox = self.inbox
        if wanted == 1 and inbox.lanes == [1]:
            return self._rings[0].has(1)
        goal = min(port.reached for port in inbox.ports) + wanted
        lacking = (inbox.frames_short_of(port, goal) for port in range(len(self._rings)))
        return all(frames <= 0 or ring.has(frames) for frames, ring in zip(lacking, self._rings, strict=True))

    def _receive(self, port: int, now: float, on_batch: OnBatch) -> int:
        ring = self._rings[port]
        most, taken = spare_frames(ring.kept), 0
        while taken < most and (received := ring.receive(most - taken)):
            taken += len(received.frames)
            if self._captures:
                self._stats.store(self._captures[port].write, received.as_bytes())
            for batch in self.inbox.add(port, received):
                on_batch(port, batch)
            self._repair_timer.heard(port, now)
            cut_by_the_rings_end = ring.count % len(ring.frames) == 0
            if not cut_by_the_rings_end:
                break
        self._stats.counters["frames_in"] += taken
        return taken
