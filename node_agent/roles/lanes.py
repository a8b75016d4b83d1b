"""A link with several lanes carries a frame for each of them in every generation, one after the other.

Those frames are numbered in one sequence, generation · lanes + lane. So FEC, the link model and captures treat the link
as they do any other, and a batch covers all of its lanes. `multiplexed` numbers them at the link's tail, and a
`Reassembler` joins them at its head. A generation crosses a link whole or not at all.
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.node_agent.protocol.wire import CODED, PAYLOAD_START, FrameBatch, Wire, kind_with_lanes
from slnc.node_agent.roles.ring import Ring

_MOST_BROKEN_OFF = 16  # generations


class _Place(NamedTuple):
    """Of a frame in its link's sequence."""

    mode: Mode
    run: int
    number: int


def lane_ranges(lanes: Sequence[int]) -> list[range]:
    """For each port, its rows or columns of a matrix that has one for each lane.

    >>> lane_ranges([2, 1])
    [range(0, 2), range(2, 3)]
    """
    return [range(*bounds) for bounds in itertools.pairwise([0, *itertools.accumulate(lanes)])]


def multiplexed(wire: Wire, by_lane: Array, mode: Mode, run: int, generations: range) -> Array:
    """One link's frames in their order. `by_lane` has whole frames, indexed by lane and then by generation."""
    if (lanes := len(by_lane)) == 1:
        return by_lane[0]
    frames = by_lane.swapaxes(0, 1).reshape(-1, wire.frame_bytes)
    numbers = range(generations.start * lanes, generations.stop * lanes)
    frames[:, :PAYLOAD_START] = wire.headers(mode, run, numbers, kind_with_lanes(CODED, lanes))
    return frames


def demultiplexed(batch: FrameBatch, payloads: Array, lanes: int) -> Iterator[tuple[int, FrameBatch, Array]]:
    """Each lane's part of a batch, by generation. That is for a tap, which uses every frame that it hears."""
    for offset in range(min(lanes, batch.size)):
        start, lane = divmod(batch.start + offset, lanes)
        own = payloads[offset::lanes]
        yield lane, batch._replace(start=start, stop=start + len(own)), own


class Reassembler(Ring):
    """A ring whose rows are whole generations: all of a link's frames, side by side. The last row may be unfinished.

    When two cores serve a shaped link, a frame now and then overtakes another. So the frames of a generation that was
    broken off are kept for a while. They count as `lane_lost` unless the rest still comes.
    """

    def __init__(self, lanes: int, frame_bytes: int, kept: int, dropped: Counter[str]) -> None:
        super().__init__(np.zeros((kept + 1, lanes * frame_bytes), np.uint8), kept)
        self._lanes, self._dropped = lanes, dropped
        self._by_frame = self.frames.reshape(-1, frame_bytes)
        self.unfinished = 0  # frames of the generation that is being joined
        self._next = _Place(Mode(0, 0), 0, 0)  # of the frame that would continue it
        self._broken_off: dict[_Place, dict[int, Array]] = {}  # by the place of a generation's first frame, and by lane

    def add(self, batch: FrameBatch, frames: Array) -> Iterator[FrameBatch]:
        """Yields the generations that these frames complete."""
        lanes, place = self._lanes, _Place(batch.mode, batch.run, batch.start)
        if self.unfinished and place != self._next:
            yield from self._break_off(batch.kind)
        number = batch.start
        if not self.unfinished and (orphans := min(-number % lanes, batch.size)):
            yield from self._keep(place, frames[:orphans], batch.kind)
            frames, number = frames[orphans:], number + orphans
        self._next = place._replace(number=batch.stop)
        while len(frames):
            at = self.count % len(self.frames) * lanes + self.unfinished
            taken = min(len(frames), self.room_to_the_end * lanes - self.unfinished)
            self._by_frame[at : at + taken] = frames[:taken]
            start = number // lanes
            whole, self.unfinished = divmod(self.unfinished + taken, lanes)
            frames, number = frames[taken:], number + taken
            self._arrived(whole)
            if whole:
                yield FrameBatch(start, start + whole, batch.mode, batch.run, self.count - whole, batch.kind)
        if self.unfinished and self._start_of_the_unfinished in self._broken_off:
            yield from self._break_off(batch.kind)

    @property
    def _start_of_the_unfinished(self) -> _Place:
        return self._next._replace(number=self._next.number - self.unfinished)

    def _break_off(self, kind: int) -> Iterator[FrameBatch]:
        place, at = self._start_of_the_unfinished, self.count % len(self.frames) * self._lanes
        frames, self.unfinished = self._by_frame[at : at + self.unfinished], 0
        return self._keep(place, frames, kind)

    def _keep(self, place: _Place, frames: Array, kind: int) -> Iterator[FrameBatch]:
        """Neighbouring frames of one generation. Yields it if it is now whole."""
        generation, lane = divmod(place.number, self._lanes)
        start = place._replace(number=place.number - lane)
        by_lane = self._broken_off.setdefault(start, {})
        by_lane.update(enumerate(frames.copy(), lane))
        self._dropped["lane_lost"] += len(frames)
        if len(by_lane) == self._lanes:
            del self._broken_off[start]
            self._dropped["lane_lost"] -= self._lanes
            self.rows(self.count, 1)[0] = np.concatenate([by_lane[each] for each in range(self._lanes)])
            self._arrived(1)
            yield FrameBatch(generation, generation + 1, place.mode, place.run, self.count - 1, kind)
        elif len(self._broken_off) > _MOST_BROKEN_OFF:
            del self._broken_off[next(iter(self._broken_off))]
