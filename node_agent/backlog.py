"""What the source has accepted and not yet sent.

Every byte remembers the precoder that was in force when it was accepted. It leaves under the current
one unless that has a lower level; then it leaves under its own.
"""

import array
import bisect
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from . import blocks
from .field import Array
from .mode import Mode
from .regions import RegionMatrix


@dataclass(frozen=True, eq=False)
class Precoder:
    mode: Mode
    matrix: RegionMatrix
    block_bytes: int

    @property
    def room(self) -> int:
        return self.block_bytes - blocks.HEADER.itemsize

    def at_least(self, accepted_under: "Precoder") -> "Precoder":
        return self if self.mode.level >= accepted_under.mode.level else accepted_under


class PacketBacklog:
    def __init__(self) -> None:
        self._data = bytearray()
        self._position = 0  # of `_data`, in the stream
        self._starts = array.array("q")
        self._arrivals: deque[tuple[int, Precoder, float]] = deque()  # (end position, precoder, time)

    def __len__(self) -> int:
        return len(self._data)

    @property
    def oldest(self) -> float:
        return self._arrivals[0][2]

    def accept(self, kind: int, packets: Sequence[bytes], precoder: Precoder, now: float) -> None:
        if not packets:
            return
        lengths = list(map(len, packets))
        sizes = [blocks.RECORD.size + length for length in lengths]
        self._starts.extend(itertools.accumulate(sizes[:-1], initial=self._position + len(self._data)))
        records = map(blocks.RECORD.pack, itertools.repeat(kind), lengths)
        self._data += b"".join(itertools.chain.from_iterable(zip(records, packets, strict=True)))
        self._arrivals.append((self._position + len(self._data), precoder, now))

    def take(self, current: Precoder, most: int) -> tuple[Precoder, Array]:
        """Up to `most` blocks. The last is padded only if it is the only one."""
        precoder = current.at_least(self._arrivals[0][1])
        limit = self._position + most * precoder.room
        ends, times = [], []
        for end, accepted_under, time in self._arrivals:
            if current.at_least(accepted_under) is not precoder:
                break
            ends.append(end)
            times.append(time)
            if end >= limit:
                break
        length = min(ends[-1], limit) - self._position
        length = length // precoder.room * precoder.room or length
        packed = blocks.pack(blocks.PACKETS, self._position, self._data[:length], precoder.block_bytes)

        positions = np.arange(self._position, self._position + length, precoder.room)
        self._position += length
        begun = bisect.bisect_left(self._starts, self._position)
        starts = np.append(np.frombuffer(self._starts[:begun], np.int64), self._position)
        header = blocks.headers(packed)
        header["first"] = starts[starts.searchsorted(positions)] - positions
        header["accepted"] = blocks.microseconds(np.array(times)[np.searchsorted(ends, positions, "right")])

        del self._data[:length], self._starts[:begun]
        while self._arrivals and self._arrivals[0][0] <= self._position:
            self._arrivals.popleft()
        return precoder, packed


class FileBacklog:
    """A file's stream, accepted piece by piece as it is first read.

    `read(position, length)` gives the stream's bytes. `floor` stands for everything that an earlier
    run of the source may have accepted.
    """

    def __init__(self, stream: int, read: Callable[[int, int], bytes], floor: Precoder | None = None) -> None:
        self.stream, self._read, self._floor = stream, read, floor
        self.wanted: deque[tuple[int, int]] = deque()
        self.sent_before = 0  # a generation
        self.error: str | None = None
        self._read_up_to: list[int] = []
        self._read_under: list[Precoder] = []

    def want(self, ranges: Iterable[Sequence[int]]) -> None:
        self.wanted.extend((start, stop) for start, stop in ranges if start < stop)

    def take(self, current: Precoder, most: int, now: float) -> tuple[Precoder, Array]:
        start, wanted_stop = self.wanted.popleft()
        stop, precoder = wanted_stop, current.at_least(self._floor or current)
        piece = bisect.bisect_right(self._read_up_to, start)
        resend = piece < len(self._read_up_to)
        if resend:
            stop, precoder = min(stop, self._read_up_to[piece]), precoder.at_least(self._read_under[piece])
        stop = min(stop, start + most * precoder.room)
        if stop < wanted_stop:
            self.wanted.appendleft((stop, wanted_stop))
        if not resend and self._read_under[-1:] == [precoder]:
            self._read_up_to[-1] = stop
        elif not resend:
            self._read_up_to.append(stop)
            self._read_under.append(precoder)
        packed = blocks.pack(self.stream, start, self._read(start, stop - start), precoder.block_bytes)
        blocks.headers(packed)["accepted"] = blocks.microseconds(now)
        return precoder, packed
