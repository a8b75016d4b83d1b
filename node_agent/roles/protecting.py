"""An edge's tail, with repair: after each group of frames come repair frames, made from that group alone.

A tap on the edge could have computed them itself, so they tell it nothing. A group is up to 100 neighbouring
generations of one mode.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...algebra import erasure
from ...algebra.field import Array
from ...algebra.mode import Mode
from ..protocol.wire import PAYLOAD_START, REPAIR, Header, RepairLabel, Wire

_QUIET_SECONDS, _OLDEST_SECONDS = 0.01, 0.1


def repairs_for(size: int, percent: int) -> int:
    """A short group gets more than its share, since its losses stray further from their mean."""
    return math.ceil(percent * math.sqrt(size / erasure.GROUP))


class Protector:
    def __init__(self, wire: Wire, percent: int) -> None:
        self._wire, self._percent = wire, percent
        self._payloads = np.empty((erasure.GROUP, wire.payload_bytes), np.uint8)
        self._first: Header | None = None
        self._size = self.made = 0
        self._begun_at = self._added_at = 0.0

    @property
    def due(self) -> float | None:
        """When to `close` the open group, if no more frames come."""
        return min(self._added_at + _QUIET_SECONDS, self._begun_at + _OLDEST_SECONDS) if self._first else None

    def add(self, frames: Array, now: float) -> Iterator[Array]:
        """Takes a train's frames, and yields them with repair frames wherever a group ends."""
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
