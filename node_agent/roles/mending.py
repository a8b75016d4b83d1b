"""An edge's head, with repair: rebuilds lost frames before anything is coded, and hands all on in order.

Frames behind a gap wait for their group's repair frames. A rebuilt frame takes the place of one of those in
the ring, and is then a frame like any other.
"""

import bisect
from collections.abc import Iterator

import numpy as np

from ...algebra import erasure
from ...algebra.field import Array
from ..protocol.wire import PAYLOAD_START, REPAIR, RepairLabel, Train, Wire
from .ring import Ring


class Group:
    """What has been heard of one group. Repair frames name it, so it begins with the first of them."""

    def __init__(self, repair_train: Train, payload_bytes: int) -> None:
        label = RepairLabel.of(repair_train.start)
        self.start, self.stop = label.start, label.stop
        self.key, self.mode = group_key(repair_train), repair_train.mode
        self._train = repair_train
        self.payloads = np.zeros((label.size, payload_bytes), np.uint8)
        self.missing = list(range(label.size))
        self._repairs: dict[int, Array] = {}

    def add_coded(self, train: Train, payloads: Array) -> None:
        """Takes the part of it that is in the group."""
        start, stop = max(train.start, self.start), min(train.stop, self.stop)
        if start < stop and (train.run, train.mode) == (self._train.run, self._train.mode):
            first, end = start - self.start, stop - self.start
            self.payloads[first:end] = payloads[start - train.start : stop - train.start]
            del self.missing[bisect.bisect_left(self.missing, first) : bisect.bisect_left(self.missing, end)]

    def add_repairs(self, train: Train, payloads: Array) -> None:
        numbers = range(RepairLabel.of(train.start).number, erasure.MOST_REPAIRS)
        self._repairs.update(zip(numbers, payloads, strict=False))

    def rebuild(self) -> list[tuple[Train, Array]]:
        """The missing frames, as trains of one, and their payloads; or none while there are too few repairs."""
        if not 0 < len(self.missing) <= len(self._repairs):
            return []
        numbers = list(self._repairs)[: len(self.missing)]
        repairs = np.array([self._repairs[number] for number in numbers])
        self.payloads[self.missing] = erasure.rebuild(self.payloads, self.missing, numbers, repairs)
        rows, self.missing = self.missing, []
        coded = self._train._replace(kind=self._train.kind & ~REPAIR)
        return [(coded._replace(start=self.start + row, stop=self.start + row + 1), self.payloads[row]) for row in rows]

    def repairs_agree(self) -> bool:
        """With no frame missing: whether every repair that was heard is what these frames give."""
        expected = erasure.repairs(self.payloads, 1 + max(self._repairs, default=0))
        return all(np.array_equal(payload, expected[number]) for number, payload in self._repairs.items())


def group_key(repair_train: Train) -> object:
    return repair_train.run, repair_train.mode, RepairLabel.of(repair_train.start)._replace(number=0)


class Mender:
    """While it is not `active`, coded frames pass at once and repair frames are dropped."""

    def __init__(self, wire: Wire, ring: Ring) -> None:
        self._wire, self._ring = wire, ring
        self.active = False
        self.heard = self.rebuilt = 0
        self._run = self._expected = 0
        self._recent: list[Train] = []  # those that a repair frame may still refer to, held or not
        self._held: list[Train] = []
        self._group: Group | None = None
        self._free_rows: list[int] = []  # the numbers of its repair frames

    @property
    def holds_frames(self) -> bool:
        return bool(self._held)

    @property
    def oldest_needed(self) -> int:
        """The ring must keep its frames from this one on."""
        numbers = [train.number for train in (*self._recent, *self._held)]
        return min([*numbers, *self._free_rows[:1]], default=self._ring.count)

    def take(self, train: Train) -> Iterator[Train]:
        """The coded frames that can go on now, in order."""
        if train.kind & REPAIR:
            self.heard += train.size
        if not self.active or train.run != self._run:
            yield from self.give_up()
            self._run, self._expected = train.run, 0
        if train.kind & REPAIR:
            yield from self._take_repairs(train) if self.active else ()
        elif self.active:
            yield from self._take_coded(train)
        else:
            self._expected = train.stop
            yield train

    def give_up(self) -> Iterator[Train]:
        """No repair frame is coming."""
        self._recent.clear()
        self._end_group()
        yield from self._pass_on(self._held[-1].stop if self._held else 0)

    def _take_coded(self, train: Train) -> Iterator[Train]:
        hopeless_before = train.start + 1 - erasure.GROUP  # no group reaches from there to here
        if self._group and train.start >= self._group.stop:
            hopeless_before = max(hopeless_before, self._group.stop)
            self._end_group()
        self._forget_before(hopeless_before)
        self._recent.append(train)
        bisect.insort(self._held, train)
        yield from self._pass_on(hopeless_before)

    def _take_repairs(self, train: Train) -> Iterator[Train]:
        label = RepairLabel.of(train.start)
        yield from self._pass_on(label.start)
        if self._expected < label.stop:
            group = self._group_of(train)
            group.add_repairs(train, self._payloads(train))
            self._free_rows += range(train.number, train.number + train.size)
            for (rebuilt, payload), number in zip(group.rebuild(), self._free_rows, strict=False):
                bisect.insort(self._held, self._put_in_the_ring(rebuilt, payload, number))
            yield from self._pass_on(label.start)
        if self._expected >= label.stop:
            self._forget_before(label.stop)
            self._end_group()

    def _group_of(self, repair_train: Train) -> Group:
        is_overwritten = bool(self._free_rows) and self._free_rows[0] < self._ring.oldest
        if self._group is None or self._group.key != group_key(repair_train) or is_overwritten:
            self._end_group()
            self._group = Group(repair_train, self._wire.payload_bytes)
            for train in self._recent:
                if train.number >= self._ring.oldest:
                    self._group.add_coded(train, self._payloads(train))
        return self._group

    def _put_in_the_ring(self, train: Train, payload: Array, number: int) -> Train:
        (frame,) = self._ring.rows(number, 1)
        frame[:PAYLOAD_START] = self._wire.headers(train.mode, train.run, range(train.start, train.stop), train.kind)
        frame[PAYLOAD_START:] = payload
        self.rebuilt += 1
        return train._replace(number=number)

    def _pass_on(self, hopeless_before: int) -> Iterator[Train]:
        self._expected = max(self._expected, hopeless_before)
        while self._held and self._held[0].start <= self._expected:
            train = self._held.pop(0)
            self._expected = max(self._expected, train.stop)
            if train.number >= self._ring.oldest:  # or the ring has overflowed, and the frames are lost
                yield train

    def _forget_before(self, generation: int) -> None:
        del self._recent[: -erasure.GROUP]
        while self._recent and self._recent[0].stop <= generation:
            self._recent.pop(0)

    def _end_group(self) -> None:
        self._group, self._free_rows = None, []

    def _payloads(self, train: Train) -> Array:
        return self._ring.rows(train.number, train.size)[:, PAYLOAD_START:]
