"""What the source has accepted and not yet sent.

Every byte remembers the precoder that was in force when it was accepted. It leaves under the current
one unless that has a lower level; then it leaves under its own.
"""

import bisect
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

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
        return self.block_bytes - blocks.HEADER.size

    def at_least(self, accepted_under: "Precoder") -> "Precoder":
        return self if self.mode.level >= accepted_under.mode.level else accepted_under


class _Run(NamedTuple):
    """Packets of one type and length that were accepted together. `record` goes before each."""

    position: int
    record: bytes
    packets: list[bytes]
    precoder: Precoder
    time: float

    @property
    def stride(self) -> int:
        return len(self.record) + len(self.packets[0])

    @property
    def end(self) -> int:
        return self.position + self.stride * len(self.packets)


class PacketBacklog:
    """Packets are not copied until their generation is about to leave."""

    def __init__(self) -> None:
        self._runs: deque[_Run] = deque()
        self._position = self._end = 0  # in the stream

    def __len__(self) -> int:
        return self._end - self._position

    @property
    def oldest(self) -> float:
        return self._runs[0].time

    def accept(self, kind: int, packets: Sequence[bytes], precoder: Precoder, now: float) -> None:
        for length, group in itertools.groupby(packets, len):
            self._runs.append(_Run(self._end, blocks.RECORD.pack(kind, length), list(group), precoder, now))
            self._end = self._runs[-1].end

    def take(self, current: Precoder, most: int) -> tuple[Precoder, Array]:
        """Up to `most` blocks. The last is padded only if it is the only one."""
        precoder, start = current.at_least(self._runs[0].precoder), self._position
        limit, runs = start + most * precoder.room, []
        for run in self._runs:
            if run.position >= limit or current.at_least(run.precoder) is not precoder:
                break
            runs.append(run)
        length = min(runs[-1].end, limit) - start
        self._position = stop = start + (length // precoder.room * precoder.room or length)

        parts, marks = [], list[tuple[int, int]]()
        for run in itertools.takewhile(lambda run: run.position < stop, runs):
            begin, stride, accepted = run.position, run.stride, blocks.microseconds(run.time)
            parts.append(
                run.record.join([b"", *run.packets[max(start - begin, 0) // stride : -((begin - stop) // stride)]])
            )
            positions = range(start + len(marks) * precoder.room, min(run.end, stop), precoder.room)
            marks += [((begin - position) % stride, accepted) for position in positions]
        skipped = (start - runs[0].position) % runs[0].stride
        data = memoryview(b"".join(parts))[skipped : skipped + stop - start]
        packed = blocks.pack(blocks.PACKETS, start, data, precoder.block_bytes, marks)
        while self._runs and self._runs[0].end <= stop:
            self._runs.popleft()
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
        marks = itertools.repeat((0, blocks.microseconds(now)))
        return precoder, blocks.pack(self.stream, start, self._read(start, stop - start), precoder.block_bytes, marks)
