"""The latest frames that a node has received, kept in place so that coding them copies nothing.

Frames are numbered as they arrive, and frame n is row n modulo the ring's size. Those from `oldest` on
are intact; the rest of the ring is free for frames still to come.
"""

from collections.abc import Sequence

import numpy as np

from .code import CodeFormat
from .field import Array
from .wire import Received


def ring_frames(code: CodeFormat, ports: int) -> tuple[int, int]:
    """How many frames to keep, and how many to have room for besides.

    While a frame waits, the other ports may catch up a whole window and all may then run a window ahead.
    The extra sixteenth is for the source's probes, which go beyond its window.
    """
    window = code.window * 17 // 16 + 16
    return (2 * ports - 1) * window, ports * window


class Ring:
    def __init__(self, frames: Array, ports: int, kept: int) -> None:
        self.frames, self.ports, self._kept = frames, ports, kept
        self.count = 0

    @property
    def oldest(self) -> int:
        return self.count - self._kept


class MemoryRing(Ring):
    """For frames that come as bytes: from Scapy's sockets, or from a simulation."""

    def __init__(self, code: CodeFormat, ports: int) -> None:
        kept, _ = ring_frames(code, ports)
        super().__init__(np.zeros((kept, code.wire.frame_bytes), np.uint8), ports, kept)

    def put(self, arrivals: Sequence[tuple[int, bytes]]) -> Received:
        """Take (port, frame) pairs, at most a ring of them."""
        width = self.frames.shape[1]
        numbers = np.arange(self.count, self.count + len(arrivals))
        joined = b"".join(frame[:width].ljust(width, b"\0") for _, frame in arrivals)
        self.frames[numbers % len(self.frames)] = data = np.frombuffer(joined, np.uint8).reshape(-1, width)
        self.count += len(arrivals)
        sizes, ports = np.array([(len(frame), port) for port, frame in arrivals], np.int64).reshape(-1, 2).T
        return Received(data, sizes, ports, numbers)
