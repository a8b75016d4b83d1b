"""Which generations each port holds, while they wait for the rest. The frames stay in their rings.

Everything listed belongs to one run of the source, and each generation enters a port's list once at most.
"""

import bisect
import operator
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from slnc.algebra.erasure import GROUP
from slnc.algebra.field import Array
from slnc.algebra.integers import divide_up
from slnc.node_agent.protocol.wire import PAYLOAD_START, REPAIR, CodeFormat, FrameBatch, Received
from slnc.node_agent.roles.decoding import Payloads
from slnc.node_agent.roles.fec import FecDecoder, repairs_for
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

    def __init__(self, ring: Ring) -> None:
        self._ring = ring
        self.batches: list[FrameBatch] = []
        self.floor = 0
        self.reached = 0  # one past the highest generation
        self._highest_number = 0
        self._in_order_from = 0  # from this generation on, frames lie in the ring in the order of their generations

    def frames(self, batch: FrameBatch) -> Array:
        return self._ring.rows(batch.number, batch.size)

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
            self.batches.append(batch)
            self.reached, new = batch.stop, [batch]
        else:
            new = self._insert(batch, dropped)
            self._in_order_from = self.reached = max(self.reached, batch.stop)
        self._highest_number = max(self._highest_number, batch.number)
        if len(self.batches) > 2 * self._ring.kept:  # only a stray frame from the far future can hold the front up
            self.floor = self.batches.pop(0).stop
        return new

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
    def __init__(self, code: CodeFormat, rings: Sequence[Ring], dropped: Counter[str], run: int = 0) -> None:
        self._wire, self._rings, self.dropped = code.wire, rings, dropped
        self.run, self._kind = run, code.kind
        self.fec_decoders = {port: FecDecoder(code.wire, ring) for port, ring in enumerate(rings) if code.repair}
        self._reorder = code.window // 32 + 8  # generations by which a frame may be overtaken
        self.ports = [Port(ring) for ring in rings]

    def release(self, partners: Mapping[int, Iterable[int]], sink_needs: int | None = None) -> None:
        """After a batch. A port keeps what its `partners` have yet to bring, and what a sink still needs."""
        for number, port in enumerate(self.ports):
            needed = port.reached if sink_needs is None else sink_needs
            for partner in partners.get(number, ()):
                needed = min(needed, self.ports[partner].reached - self._reorder)
            port.release(needed, self.fec_decoders.get(number))

    def add(self, port: int, received: Received) -> Iterator[FrameBatch]:
        """File the frames, and yield each new batch. It must be dealt with before the next is asked for."""
        fec_decoder = self.fec_decoders.get(port)
        for batch in self._wire.batches(received, self.dropped):
            if batch.kind & ~REPAIR != self._kind or (batch.kind & REPAIR and not fec_decoder):
                self.dropped["unexpected_kind"] += batch.size
            else:
                yield from self._file(port, fec_decoder.take(batch) if fec_decoder else [batch])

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
        return [
            port.frames(batch.part(start, stop))[:, PAYLOAD_START:] if batch else None
            for port, batch in zip(self.ports, held, strict=True)
        ]

    def _file(self, port: int, batches: Iterable[FrameBatch]) -> Iterator[FrameBatch]:
        for batch in batches:
            if batch.run > self.run:
                self.run, self.ports = batch.run, [Port(ring) for ring in self._rings]
            if batch.run < self.run:
                self.dropped["earlier_run"] += batch.size
            else:
                yield from self.ports[port].add(batch, self.dropped)
