"""The latest frames that a port has received, kept in place so that coding them copies nothing.

Frames are numbered as they arrive, and frame n is row n modulo the ring's size. Those from `oldest` on
are intact; the rest of the ring is free for frames still to come.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from slnc.algebra.field import Array
from slnc.node_agent.protocol.wire import Received


def spare_frames(kept: int) -> int:
    """The room beyond what is kept. Frames can be acknowledged before they are released, so no more
    than this may be read between two releases."""
    return kept // 4


class Ring:
    """It keeps at most `kept` frames, and fewer once it is told that they are no longer needed.

    Frames still needed and frames not yet read are all in the source's window, so together they fit.
    """

    def __init__(self, frames: Array, kept: int) -> None:
        self.frames, self.kept = frames, kept
        self.count = self.oldest = 0

    def release(self, number: int) -> None:
        """Let go of the frames before this one."""
        self.oldest = max(self.oldest, number)

    def _arrived(self, frames: int) -> None:
        self.count += frames
        self.release(self.count - self.kept)

    @property
    def room_to_the_end(self) -> int:
        """The most frames that can be received as one batch."""
        return min(len(self.frames) - self.count % len(self.frames), self.kept)

    def rows(self, number: int, count: int) -> Array:
        start = number % len(self.frames)
        return self.frames[start : start + count]


class MemoryRing(Ring):
    """For frames that come as bytes: from Scapy's sockets, from a capture, or from a simulation."""

    def __init__(self, frame_bytes: int, kept: int) -> None:
        super().__init__(np.zeros((kept, frame_bytes), np.uint8), kept)

    def put(self, frames: Sequence[bytes]) -> Received:
        """At most `room_to_the_end` of them."""
        rows, width = self.rows(self.count, len(frames)), self.frames.shape[1]
        joined = b"".join(frame[:width].ljust(width, b"\0") for frame in frames)
        rows.data.cast("B")[:] = joined
        self._arrived(len(frames))
        return Received(rows, np.array([len(frame) for frame in frames]), self.count - len(frames))

    def put_all(self, frames: Sequence[bytes]) -> Iterator[Received]:
        """Each batch must be dealt with before the next is asked for."""
        while frames:
            count = min(self.room_to_the_end, spare_frames(self.kept))
            yield self.put(frames[:count])
            frames = frames[count:]
