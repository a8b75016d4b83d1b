"""Where each generation's frames are, while they wait for the rest. The frames stay in their ring.

A slot lists frames of one generation of one run of the source, and nothing else.
"""

from collections import Counter

import numpy as np

from .code import CodeFormat
from .field import Array
from .ring import Ring
from .wire import PAYLOAD_START, Parsed, Received

_NEVER = -(2**62)


class Inbox:
    def __init__(self, code: CodeFormat, ring: Ring, dropped: Counter[str], run: int = 0) -> None:
        self._wire, self._ring, self.dropped = code.wire, ring, dropped
        self.frames, self.payloads = ring.frames, ring.frames[:, PAYLOAD_START:]
        self.slots = 2 * code.window
        self.run = run
        self.opened = 0  # generations of which any frame arrived, over all runs
        self.generation = np.full(self.slots, -1)
        self.mode = np.zeros(self.slots, np.int64)
        self.reached = np.zeros(ring.ports, np.int64)  # for each port, one past its highest generation
        self._numbers = np.full((self.slots, ring.ports), _NEVER)

    def have(self, slots: Array) -> Array:
        """For each slot and port, whether its frame has arrived and is still in the ring."""
        return self._numbers.take(slots, axis=0) >= self._ring.oldest

    def rows(self, slots: Array) -> Array:
        """For each slot and port, the row of `frames` and `payloads`; meaningless unless `have` says so."""
        return self._numbers.take(slots, axis=0) % len(self.frames)

    def add(self, received: Received) -> Array:
        """File the frames, and return the generations that gained one, in order."""
        frames = self._wire.parse(received, self.dropped)
        if (frames.runs != self.run).any():
            if (newest_run := int(frames.runs.max())) > self.run:
                self.run = newest_run
                self.generation[:], self.reached[:] = -1, 0
            frames = self._without(frames, frames.runs < self.run, "earlier_run")
        np.maximum.at(self.reached, frames.ports, frames.generations + 1)
        oldest = max(self.reached.tolist()) - self.slots
        frames = self._without(frames, frames.generations < oldest, "late")

        touched = np.bincount(frames.generations - oldest).nonzero()[0] + oldest
        new = touched[self.generation[touched % self.slots] != touched]
        self.opened += len(new)
        new_slots, slots = new % self.slots, frames.generations % self.slots
        self.generation[new_slots], self._numbers[new_slots], self.mode[slots] = new, _NEVER, frames.modes

        cells, numbers = slots * len(self.reached) + frames.ports, self._numbers.reshape(-1)
        earlier = numbers[cells]
        numbers[cells] = frames.numbers
        if repeated := np.count_nonzero((earlier != _NEVER) | (numbers[cells] != frames.numbers)):
            self.dropped["duplicate"] += int(repeated)
            numbers[cells] = np.where(earlier >= self._ring.oldest, earlier, numbers[cells])
        return touched

    def _without(self, frames: Parsed, unwanted: Array, reason: str) -> Parsed:
        if count := int(np.count_nonzero(unwanted)):
            self.dropped[reason] += count
            return frames.only(~unwanted)
        return frames
