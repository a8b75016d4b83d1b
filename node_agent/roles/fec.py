"""Forward error correction on one edge: `FecEncoder` at its tail, and `FecDecoder`, which rebuilds lost frames.

A group, RFC 6363's source block, is up to 100 neighbouring generations of one mode. After each group come repair
frames, made from that group alone. A tap on the edge could have computed them itself, so they tell it nothing.

At the edge's head, frames behind a gap wait for their group's repair frames, and all go on in order before anything
is coded. A rebuilt frame takes the place of a repair frame in the ring, and is then a frame like any other.
"""

import bisect
import math
from collections.abc import Iterator

import numpy as np

from slnc.algebra import erasure
from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.node_agent.protocol.wire import PAYLOAD_START, REPAIR, FrameBatch, Header, RepairLabel, Wire
from slnc.node_agent.roles.ring import Ring

_QUIET_SECONDS, _OLDEST_SECONDS = 0.01, 0.1


def repairs_for(size: int, percent: int) -> int:
    """A short group gets more than its share, since its losses stray further from their mean."""
    return math.ceil(percent * math.sqrt(size / erasure.GROUP))


class FecEncoder:
    """Adds `percent` repair frames to a full group. `made` counts them."""

    def __init__(self, wire: Wire, percent: int) -> None:
        self._wire, self._percent = wire, percent
        self._payloads = np.empty((erasure.GROUP, wire.body_bytes), np.uint8)
        self._first: Header | None = None
        self._size = self.made = 0
        self._begun_at = self._added_at = 0.0

    @property
    def due(self) -> float | None:
        """When to `close` the open group, if no more frames come."""
        return min(self._added_at + _QUIET_SECONDS, self._begun_at + _OLDEST_SECONDS) if self._first else None

    def add(self, frames: Array, now: float) -> Iterator[Array]:
        """Takes a batch's frames, and yields them with repair frames wherever a group ends."""
        if not self._continues(Header.of(frames[0].data)):
            yield from self.close()
        while len(frames):
            if self._first is None:
                self._first, self._begun_at = Header.of(frames[0].data), now
            room = erasure.GROUP - self._size
            part, frames = frames[:room], frames[room:]
            self._payloads[self._size : self._size + len(part)] = part[:, PAYLOAD_START:]
            self._size += len(part)
            self._added_at = now
            yield part
            if self._size == erasure.GROUP:
                yield from self.close()

    def close(self) -> Iterator[Array]:
        """The open group's repair frames, if there is one."""
        first, size = self._first, self._size
        self._first, self._size = None, 0
        if first:
            count = repairs_for(size, self._percent)
            label = RepairLabel(first.generation, size, number=0).as_generation()
            mode = Mode(first.rate, first.level)
            headers = self._wire.headers(mode, first.run, range(label, label + count), first.kind | REPAIR)
            self.made += count
            yield np.hstack([headers, erasure.repairs(self._payloads[:size], count)])

    def _continues(self, header: Header) -> bool:
        if self._first is None:
            return False
        return header == self._first._replace(generation=self._first.generation + self._size, check=header.check)


class RepairGroup:
    """What has been heard of one group. Repair frames name it, so it begins with the first of them."""

    def __init__(self, repair_batch: FrameBatch, payload_bytes: int) -> None:
        label = RepairLabel.of(repair_batch.start)
        self.start, self.stop = label.start, label.stop
        self.key, self.mode = group_key(repair_batch), repair_batch.mode
        self._batch = repair_batch
        self.payloads = np.zeros((label.size, payload_bytes), np.uint8)
        self.missing = list(range(label.size))
        self._repairs: dict[int, Array] = {}

    def add_coded(self, batch: FrameBatch, payloads: Array) -> None:
        """Takes the part of it that is in the group."""
        start, stop = max(batch.start, self.start), min(batch.stop, self.stop)
        if start < stop and (batch.run, batch.mode) == (self._batch.run, self._batch.mode):
            first, end = start - self.start, stop - self.start
            self.payloads[first:end] = payloads[start - batch.start : stop - batch.start]
            del self.missing[bisect.bisect_left(self.missing, first) : bisect.bisect_left(self.missing, end)]

    def add_repairs(self, batch: FrameBatch, payloads: Array) -> None:
        numbers = range(RepairLabel.of(batch.start).number, erasure.MOST_REPAIRS)
        self._repairs.update(zip(numbers, payloads, strict=False))

    def rebuild(self) -> list[tuple[FrameBatch, Array]]:
        """The missing frames, as batches of one, and their payloads; or none while there are too few repairs."""
        if not 0 < len(self.missing) <= len(self._repairs):
            return []
        numbers = list(self._repairs)[: len(self.missing)]
        repairs = np.array([self._repairs[number] for number in numbers])
        self.payloads[self.missing] = erasure.rebuild(self.payloads, self.missing, numbers, repairs)
        rows, self.missing = self.missing, []
        coded = self._batch._replace(kind=self._batch.kind & ~REPAIR)
        return [(coded._replace(start=self.start + row, stop=self.start + row + 1), self.payloads[row]) for row in rows]

    def repairs_agree(self) -> bool:
        """With no frame missing: whether every repair that was heard is what these frames give."""
        expected = erasure.repairs(self.payloads, 1 + max(self._repairs, default=0))
        return all(np.array_equal(payload, expected[number]) for number, payload in self._repairs.items())


def group_key(repair_batch: FrameBatch) -> object:
    return repair_batch.run, repair_batch.mode, RepairLabel.of(repair_batch.start)._replace(number=0)


class FecDecoder:
    """While it is not `active`, coded frames pass at once and repair frames are dropped."""

    def __init__(self, wire: Wire, ring: Ring) -> None:
        self._wire, self._ring = wire, ring
        self.active = False
        self.heard = self.rebuilt = 0
        self._run = self._expected = 0
        self._recent: list[FrameBatch] = []  # those that a repair frame may still refer to, held or not
        self._held: list[FrameBatch] = []
        self._group: RepairGroup | None = None
        self._free_rows: list[int] = []  # the numbers of its repair frames

    @property
    def holds_frames(self) -> bool:
        return bool(self._held)

    @property
    def oldest_needed(self) -> int:
        """The ring must keep its frames from this one on."""
        numbers = [batch.number for batch in (*self._recent, *self._held)]
        return min([*numbers, *self._free_rows[:1]], default=self._ring.count)

    def take(self, batch: FrameBatch) -> Iterator[FrameBatch]:
        """The coded frames that can go on now, in order."""
        if batch.kind & REPAIR:
            self.heard += batch.size
        if not self.active or batch.run != self._run:
            yield from self.give_up()
            self._run, self._expected = batch.run, 0
        if batch.kind & REPAIR:
            yield from self._take_repairs(batch) if self.active else ()
        elif self.active:
            yield from self._take_coded(batch)
        else:
            self._expected = batch.stop
            yield batch

    def give_up(self) -> Iterator[FrameBatch]:
        """No repair frame is coming."""
        self._recent.clear()
        self._end_group()
        yield from self._pass_on(self._held[-1].stop if self._held else 0)

    def _take_coded(self, batch: FrameBatch) -> Iterator[FrameBatch]:
        hopeless_before = batch.start + 1 - erasure.GROUP  # no group reaches from there to here
        if self._group and batch.start >= self._group.stop:
            hopeless_before = max(hopeless_before, self._group.stop)
            self._end_group()
        self._forget_before(hopeless_before)
        self._recent.append(batch)
        bisect.insort(self._held, batch)
        yield from self._pass_on(hopeless_before)

    def _take_repairs(self, batch: FrameBatch) -> Iterator[FrameBatch]:
        label = RepairLabel.of(batch.start)
        yield from self._pass_on(label.start)
        if self._expected < label.stop:
            group = self._group_of(batch)
            group.add_repairs(batch, self._payloads(batch))
            self._free_rows += range(batch.number, batch.number + batch.size)
            for (rebuilt, payload), number in zip(group.rebuild(), self._free_rows, strict=False):
                bisect.insort(self._held, self._put_in_the_ring(rebuilt, payload, number))
            yield from self._pass_on(label.start)
        if self._expected >= label.stop:
            self._forget_before(label.stop)
            self._end_group()

    def _group_of(self, repair_batch: FrameBatch) -> RepairGroup:
        is_overwritten = bool(self._free_rows) and self._free_rows[0] < self._ring.oldest
        if self._group is None or self._group.key != group_key(repair_batch) or is_overwritten:
            self._end_group()
            self._group = RepairGroup(repair_batch, self._wire.body_bytes)
            for batch in self._recent:
                if batch.number >= self._ring.oldest:
                    self._group.add_coded(batch, self._payloads(batch))
        return self._group

    def _put_in_the_ring(self, batch: FrameBatch, payload: Array, number: int) -> FrameBatch:
        (frame,) = self._ring.rows(number, 1)
        frame[:PAYLOAD_START] = self._wire.headers(batch.mode, batch.run, range(batch.start, batch.stop), batch.kind)
        frame[PAYLOAD_START:] = payload
        self.rebuilt += 1
        return batch._replace(number=number)

    def _pass_on(self, hopeless_before: int) -> Iterator[FrameBatch]:
        self._expected = max(self._expected, hopeless_before)
        while self._held and self._held[0].start <= self._expected:
            batch = self._held.pop(0)
            self._expected = max(self._expected, batch.stop)
            if batch.number >= self._ring.oldest:  # or the ring has overflowed, and the frames are lost
                yield batch

    def _forget_before(self, generation: int) -> None:
        del self._recent[: -erasure.GROUP]
        while self._recent and self._recent[0].stop <= generation:
            self._recent.pop(0)

    def _end_group(self) -> None:
        self._group, self._free_rows = None, []

    def _payloads(self, batch: FrameBatch) -> Array:
        return self._ring.rows(batch.number, batch.size)[:, PAYLOAD_START:]
