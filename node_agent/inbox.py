"""Frames waiting for the rest of their generation, in a ring of fixed size.

A slot holds frames of one generation of one run of the source, and nothing else.
"""

from collections import Counter

import numpy as np

from .code import CodeFormat
from .field import Array
from .wire import PAYLOAD_START, Parsed, Received


class Inbox:
    def __init__(self, code: CodeFormat, ports: int, dropped: Counter[str], run: int = 0) -> None:
        self._wire, self.dropped = code.wire, dropped
        self.slots = 2 * code.window
        self.run = run
        self.opened = 0  # generations of which any frame arrived, over all runs
        self.generation = np.full(self.slots, -1)
        self.mode = np.zeros(self.slots, np.int64)
        self.have = np.zeros((self.slots, ports), bool)
        self.headers = np.zeros((self.slots, PAYLOAD_START), np.uint8)
        self.payloads = np.zeros((self.slots, ports, code.wire.payload_bytes), np.uint8)
        self.reached = np.zeros(ports, np.int64)  # for each port, one past its highest generation
        self._claimed_by = np.zeros(self.have.size, np.int64)

    def add(self, received: Received) -> Array:
        """File the frames, and return the generations that gained one, in order."""
        frames = self._wire.parse(received, self.dropped)
        if not len(frames.runs):
            return frames.generations
        if (newest_run := int(frames.runs.max())) > self.run:
            self.run = newest_run
            self.generation[:], self.reached[:] = -1, 0
        frames = self._without(frames, frames.runs < self.run, "earlier_run")
        np.maximum.at(self.reached, frames.ports, frames.generations + 1)
        frames = self._without(frames, frames.generations < self.reached.max() - self.slots, "late")

        touched, first = np.unique(frames.generations, return_index=True)
        new = first[self.generation[touched % self.slots] != touched]
        slots = frames.generations[new] % self.slots
        self.opened += len(new)
        self.generation[slots], self.mode[slots] = frames.generations[new], frames.modes[new]
        self.have[slots] = False
        self.headers[slots] = frames.data[new, :PAYLOAD_START]

        cells, numbers = self._cells(frames), np.arange(len(frames.ports))
        self._claimed_by[cells] = numbers
        have = self.have.reshape(-1)
        repeated = have[cells] | (self._claimed_by[cells] != numbers)
        if repeated.any():
            frames, cells = self._without(frames, repeated, "duplicate"), cells[~repeated]
        have[cells] = True
        self.payloads.reshape(have.size, -1)[cells] = frames.data[:, PAYLOAD_START : self._wire.frame_bytes]
        return touched

    def _cells(self, frames: Parsed) -> Array:
        return frames.generations % self.slots * len(self.reached) + frames.ports

    def _without(self, frames: Parsed, unwanted: Array, reason: str) -> Parsed:
        if count := int(np.count_nonzero(unwanted)):
            self.dropped[reason] += count
            return frames.only(~unwanted)
        return frames
