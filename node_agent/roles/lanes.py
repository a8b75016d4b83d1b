"""A link with several lanes carries a frame for each of them in every generation, one after the other.

Those frames are numbered in one sequence, generation · lanes + lane. So FEC, the link model and captures treat the link
as they do any other, and a batch covers all of its lanes. `multiplexed` numbers them at the link's tail, and a
`Reassembler` joins them at its head. A generation crosses a link whole or not at all.
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.node_agent.protocol.wire import CODED, PAYLOAD_START, FrameBatch, Wire, kind_with_lanes
from slnc.node_agent.roles.ring import Ring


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
    """A ring whose rows are whole generations: all of a link's frames, side by side. The last row may be unfinished."""

    def __init__(self, lanes: int, frame_bytes: int, kept: int, dropped: Counter[str]) -> None:
        super().__init__(np.zeros((kept + 1, lanes * frame_bytes), np.uint8), kept)
        self._lanes, self._dropped = lanes, dropped
        self._by_frame = self.frames.reshape(-1, frame_bytes)
        self.unfinished = 0  # frames of the generation that is being joined
        self._next: tuple[Mode, int, int] | None = None  # the mode, run and number that would continue it

    def add(self, batch: FrameBatch, frames: Array) -> Iterator[FrameBatch]:
        """Yields the generations that these frames complete."""
        lanes, number = self._lanes, batch.start
        if self.unfinished and (batch.mode, batch.run, number) != self._next:
            self._dropped["lane_lost"] += self.unfinished
            self.unfinished = 0
        if not self.unfinished and (orphans := min(-number % lanes, batch.size)):
            self._dropped["lane_lost"] += orphans
            frames, number = frames[orphans:], number + orphans
        self._next = batch.mode, batch.run, batch.stop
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
