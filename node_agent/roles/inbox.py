"""Which generations each port holds, while they wait for the rest. The frames stay in their rings.

A link with lanes has a second ring, into which its generations are reassembled.

Everything listed belongs to one run of the source, and each generation enters a port's list once at most.
"""

import bisect
import math
import operator
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from slnc.algebra.erasure import GROUP
from slnc.algebra.field import Array
from slnc.algebra.integers import divide_up
from slnc.algebra.mode import Mode
from slnc.node_agent.protocol.wire import PAYLOAD_START, REPAIR, CodeFormat, FrameBatch, Received, kind_with_lanes
from slnc.node_agent.roles.decoding import Have, Payloads
from slnc.node_agent.roles.fec import FecDecoder, repairs_for
from slnc.node_agent.roles.lanes import Reassembler
from slnc.node_agent.roles.ring import Ring

_STOP = operator.attrgetter("stop")
_LEAST_PROBES = 64
_RECENT_BATCHES = 8
_LONE_FRAMES = 128  # in a window; each is a group of its own


def frames_to_keep(code: CodeFormat) -> int:
    """A window, and a little more for the source's probes, which go beyond it; and the repair frames among them."""
    coded = code.window + code.window // 16 + _LEAST_PROBES
    if not code.repair:
        return coded
    coded += GROUP  # they stay until their repair frames have come
    return coded + divide_up(coded * code.repair, 100) + _LONE_FRAMES * repairs_for(1, code.repair)


class Port:
    """`batches` are in order of generation and never overlap. Generations below `floor` come too late."""

    def __init__(self, ring: Ring, lanes: int = 1) -> None:
        self._ring, self.lanes = ring, lanes
        self.batches: list[FrameBatch] = []
        self.floor = 0
        self.reached = 0  # one past the highest generation
        self.after_a_gap = -math.inf  # the latest generation that came while the one before it was missing
        self._highest_number = 0
        self._in_order_from = 0  # from this generation on, frames lie in the ring in the order of their generations

    def frames(self, batch: FrameBatch) -> Array:
        return self._ring.rows(batch.number, batch.size)

    def payloads(self, batch: FrameBatch) -> list[Array]:
        """For each lane."""
        frames = self.frames(batch)
        if self.lanes == 1:
            return [frames[:, PAYLOAD_START:]]
        return list(frames.reshape(batch.size, self.lanes, -1)[:, :, PAYLOAD_START:].swapaxes(0, 1))

    def within(self, start: int, stop: int) -> Iterator[FrameBatch]:
        """What the port holds of these generations."""
        while batch := self.first_within(start, stop):
            yield batch
            start = batch.stop

    def first_within(self, start: int, stop: int) -> FrameBatch | None:
        if start >= self.reached or start >= stop:
            return None
        for index in range(self._index_of(start), len(self.batches)):
            batch = self.batches[index]
            if batch.start >= stop:
                break
            oldest_in_the_ring = batch.start + self._ring.oldest - batch.number
            if start <= batch.start and oldest_in_the_ring <= batch.start and batch.stop <= stop:
                return batch
            first, last = max(start, batch.start, oldest_in_the_ring), min(stop, batch.stop)
            if first < last:
                return batch.part(first, last)
        return None

    def _index_of(self, generation: int) -> int:
        """Of the first batch that ends after it. That is nearly always one of the latest."""
        batches = self.batches
        recent = len(batches) - _RECENT_BATCHES
        is_recent = recent > 0 and batches[recent].start <= generation
        return bisect.bisect_right(batches, generation, recent if is_recent else 0, key=_STOP)

    def release(self, generation: int, fec_decoder: FecDecoder | None) -> None:
        """Free the ring of the generations before this one, and of frames that did not belong."""
        oldest = self._ring.count
        if generation < self.reached:
            index = self._index_of(generation)
            for batch in self.batches[index : index + 1 if generation >= self._in_order_from else None]:
                oldest = min(oldest, batch.number + max(generation - batch.start, 0))
        self._ring.release(min(oldest, fec_decoder.oldest_needed) if fec_decoder else oldest)

    def add(self, batch: FrameBatch, dropped: Counter[str]) -> list[FrameBatch]:
        """Returns the parts of the batch that are new."""
        self._forget_what_has_left_the_ring()
        if batch.start >= self.reached:  # in order, as nearly always
            if self.batches and batch.number < self._highest_number:  # it has waited for a rebuilt frame
                self._in_order_from = batch.start
            if batch.start > self.reached:
                self.after_a_gap = batch.start
            self.batches.append(batch)
            self.reached, new = batch.stop, [batch]
        else:
            new = self._insert(batch, dropped)
            self._in_order_from = self.reached = max(self.reached, batch.stop)
        self._highest_number = max(self._highest_number, batch.number)
        if len(self.batches) > 2 * self._ring.kept:  # only a stray frame from the far future can hold the front up
            self.floor = self.batches.pop(0).stop
        return new

    def note_passed(self, run: int, generation: int) -> None:
        """As if it had taken the generations before this one, and its ring had let go of them."""
        start = max(self.reached, generation - self._ring.kept)
        if start < generation:
            self.floor = start if start > self.reached else self.floor
            no_mode, number = Mode(0, 0), self._ring.oldest - (generation - start)
            self.batches.append(FrameBatch(start, generation, no_mode, run, number))
            self.reached = self._in_order_from = generation
            self._forget_what_has_left_the_ring()
        elif self.batches:  # it has taken later ones itself
            self.floor = max(self.floor, min(generation, self.batches[0].start))

    def _forget_what_has_left_the_ring(self) -> None:
        first_kept = self._ring.count - self._ring.kept
        while self.batches and self.batches[0].number + self.batches[0].size <= first_kept:
            self.floor = self.batches.pop(0).stop

    def _insert(self, batch: FrameBatch, dropped: Counter[str]) -> list[FrameBatch]:
        """Fit a batch into the gaps between those that are listed."""
        batches, new = self.batches, []
        at = min(max(self.floor, batch.start), batch.stop)
        if at > batch.start:
            dropped["late"] += at - batch.start
        index = bisect.bisect_right(batches, at, key=_STOP)
        while at < batch.stop:
            gap_end = batches[index].start if index < len(batches) else batch.stop
            if at < gap_end:
                new.append(batch.part(at, min(gap_end, batch.stop)))
                batches.insert(index, new[-1])
            else:
                dropped["duplicate"] += min(batches[index].stop, batch.stop) - at
            at = batches[index].stop
            index += 1
        return new


class Inbox:
    """`lanes` has the number of each port's lanes; by default each has one."""

    def __init__(
        self, code: CodeFormat, rings: Sequence[Ring], dropped: Counter[str], run: int = 0, lanes: Sequence[int] = ()
    ) -> None:
        self.wire, self._rings, self.dropped = code.wire, rings, dropped
        self.run, self.lanes = run, list(lanes) or [1] * len(rings)
        self._kinds = [kind_with_lanes(code.kind, count) for count in self.lanes]
        self.fec_decoders = {port: FecDecoder(code.wire, ring) for port, ring in enumerate(rings) if code.repair}
        self._reassemblers = {
            port: Reassembler(count, code.wire.frame_bytes, frames_to_keep(code), dropped)
            for port, count in enumerate(self.lanes)
            if count > 1
        }
        self._reorder = code.window // 32 + 8  # generations by which a frame may be overtaken
        self.ports = self._new_ports()

    @property
    def is_in_step(self) -> bool:
        """Whether the same generation is next on every port, and no frame that was overtaken may still come."""
        reached = self.ports[0].reached
        return all(port.reached == reached and port.after_a_gap < reached - self._reorder for port in self.ports)

    def by_lane(self, by_port: Have) -> Have:
        return tuple(np.repeat(by_port, self.lanes).tolist()) if self._reassemblers else by_port

    def frames_short_of(self, port: int, generation: int) -> int:
        """How many more frames the port must take, if none is lost, to have the generations before this one."""
        unfinished = self._reassemblers[port].unfinished if port in self._reassemblers else 0
        return (generation - self.ports[port].reached) * self.lanes[port] - unfinished

    def release(self, partners: Mapping[int, Iterable[int]], sink_needs: int | None = None) -> None:
        """After a batch. A port keeps what its `partners` have yet to bring, and what a sink still needs."""
        for number, port in enumerate(self.ports):
            needed = port.reached if sink_needs is None else sink_needs
            for partner in partners.get(number, ()):
                needed = min(needed, self.ports[partner].reached - self._reorder)
            fec_decoder = self.fec_decoders.get(number)
            if number in self._reassemblers:
                port.release(needed, None)
                self._rings[number].release(fec_decoder.oldest_needed if fec_decoder else self._rings[number].count)
            else:
                port.release(needed, fec_decoder)

    def add(self, port: int, received: Received) -> Iterator[FrameBatch]:
        """File the frames, and yield each new batch. It must be dealt with before the next is asked for."""
        fec_decoder = self.fec_decoders.get(port)
        for batch in self.wire.batches(received, self.dropped):
            if batch.kind & ~REPAIR != self._kinds[port] or (batch.kind & REPAIR and not fec_decoder):
                self.dropped["unexpected_kind"] += batch.size
            else:
                yield from self._file(port, fec_decoder.take(batch) if fec_decoder else [batch])

    def note_passed(self, run: int, generation: int) -> None:
        """The generations before this one were forwarded without it, so one that comes again is no news."""
        if run > self.run:
            self.run, self.ports = run, self._new_ports()
        for port in self.ports if run == self.run else ():
            port.note_passed(run, generation)

    def stop_waiting_for_repair(self, port: int) -> Iterator[FrameBatch]:
        """As `add`, for the frames that wait behind a gap."""
        return self._file(port, self.fec_decoders[port].give_up())

    def caught_alike(self, start: int, limit: int) -> tuple[list[FrameBatch | None], int]:
        """Each port's batch that holds `start`, and the generation at which any port's holding changes."""
        held, stop = [], limit
        for port in self.ports:
            batch = port.first_within(start, limit)
            holds_start = batch is not None and batch.start == start
            held.append(batch if holds_start else None)
            if batch:
                stop = min(stop, batch.stop if holds_start else batch.start)
        return held, stop

    def payloads(self, held: list[FrameBatch | None], start: int, stop: int) -> Payloads:
        """For each lane of each port."""
        payloads: list[Array | None] = []
        for port, batch in zip(self.ports, held, strict=True):
            payloads += port.payloads(batch.part(start, stop)) if batch else [None] * port.lanes
        return payloads

    def _new_ports(self) -> list[Port]:
        return [Port(self._reassemblers.get(port, ring), self.lanes[port]) for port, ring in enumerate(self._rings)]

    def _reassembled(self, port: int, batches: Iterable[FrameBatch]) -> Iterator[FrameBatch]:
        for batch in batches:
            yield from self._reassemblers[port].add(batch, self._rings[port].rows(batch.number, batch.size))

    def _file(self, port: int, batches: Iterable[FrameBatch]) -> Iterator[FrameBatch]:
        for batch in self._reassembled(port, batches) if port in self._reassemblers else batches:
            if batch.run > self.run:
                self.run, self.ports = batch.run, self._new_ports()
            if batch.run < self.run:
                self.dropped["earlier_run"] += batch.size
            else:
                yield from self.ports[port].add(batch, self.dropped)
