"""What waits at the source: the packets and files that it has accepted, and programs' packets before that.

Every byte remembers the precoder that was in force when it was accepted. It leaves under the current one unless
that has a lower level; then it leaves under its own.

Programs do not know the network's pace, and cannot be told to wait. So `ProgramQueue` drops packets that have waited
too long, as a router does. Otherwise TCP would not slow down, and a flood would delay every later packet by seconds.
"""

import bisect
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slnc.algebra.field import Array
from slnc.algebra.integers import divide_up
from slnc.algebra.mode import Mode
from slnc.algebra.regions import RegionMatrix
from slnc.node_agent.protocol import blocks
from slnc.node_agent.protocol.blocks import FROM_TUN, RECORD, Records
from slnc.node_agent.protocol.messages import Precoding, Range
from slnc.node_agent.protocol.wire import CodeFormat

LONGEST_WAIT = 0.1


@dataclass(frozen=True, eq=False)
class Precoder:
    mode: Mode
    matrix: RegionMatrix
    block_bytes: int
    keys: int  # in a generation

    @classmethod
    def of(cls, code: CodeFormat, precoding: Precoding) -> "Precoder":
        matrix = RegionMatrix(code.field, np.array(precoding.matrix), code.stripes)
        rate = precoding.mode.rate
        return cls(precoding.mode, matrix, code.block_bytes(rate), len(precoding.matrix) // code.stripes - rate)

    @property
    def room(self) -> int:
        """Bytes of a stream in one block."""
        return self.block_bytes - blocks.HEADER_BYTES

    def at_least(self, accepted_under: "Precoder") -> "Precoder":
        return self if self.mode.level >= accepted_under.mode.level else accepted_under


class _Batch(NamedTuple):
    """Packets that were accepted together, from `position` to `end` of the stream."""

    position: int
    end: int
    records: Records
    precoder: Precoder
    time: float

    def between(self, start: int, stop: int) -> memoryview:
        return memoryview(self.records.data)[max(start - self.position, 0) : stop - self.position]

    def starts_from(self, positions: Array) -> Array:
        """For each position in the batch, where the next record begins."""
        starts = self.records.starts
        return self.position + starts[starts.searchsorted(positions - self.position)]

    def starts_around(self, start: int, stop: int) -> Array:
        """The bounds of every record that touches this part of the stream."""
        starts = self.records.starts
        first, last = starts.searchsorted([start - self.position, stop - self.position], "right")
        return self.position + starts[max(first - 1, 0) : last + 1]

    def packet_bytes_before(self, position: int) -> int:
        """Of the packets that end at this position, which is inside the batch, or earlier."""
        whole = int(self.records.starts.searchsorted(position - self.position, "right")) - 1
        return int(self.records.starts[whole]) - whole * RECORD.size


class PacketBacklog:
    """Stream 0. Its length is the bytes of the stream that have yet to leave."""

    def __init__(self) -> None:
        self._batches: deque[_Batch] = deque()
        self._position = self._end = 0
        self._bytes_of_sent_batches = 0

    def __len__(self) -> int:
        return self._end - self._position

    @property
    def oldest(self) -> float:
        return self._batches[0].time

    @property
    def sent_bytes(self) -> int:
        """Of the packets that have left whole."""
        begun = self._batches[0].packet_bytes_before(self._position) if self._batches else 0
        return self._bytes_of_sent_batches + begun

    def accept(self, records: Records, precoder: Precoder, now: float) -> None:
        if records.data:
            position, self._end = self._end, self._end + len(records.data)
            self._batches.append(_Batch(position, self._end, records, precoder, now))

    def take(self, current: Precoder, most: int, aligned: bool) -> tuple[Precoder, Array]:
        """Up to `most` blocks, all under one precoder. If `aligned`, no packet lies in more of them than it must."""
        precoder = current.at_least(self._batches[0].precoder)
        start, first = self._position, self._batches[0]
        if (first.position, first.end) == (start, self._end) and len(self) <= precoder.room:
            self._advance_to(self._end)
            accepted = blocks.stamp(first.time)
            return precoder, blocks.pack_whole_records(start, first.records.data, accepted, precoder.block_bytes)
        limit = start + most * precoder.room
        batches = self._batches_under(precoder, current, limit)
        available = min(batches[-1].end, limit)
        if aligned and available - start >= precoder.room:
            bounds = _aligned_bounds(start, available, precoder.room, batches)[: most + 1]
        else:
            bounds = _block_bounds(start, available, precoder.room)
        stop = int(bounds[-1])
        batches = [batch for batch in batches if batch.position < stop]

        parts = [batch.between(start, stop) for batch in batches]
        data = parts[0] if len(parts) == 1 else b"".join(parts)
        packed = blocks.pack(blocks.PACKETS, bounds, data, precoder.block_bytes)
        _note_packets(blocks.headers_of(packed), bounds[:-1], batches)
        self._advance_to(stop)
        return precoder, packed

    def _batches_under(self, precoder: Precoder, current: Precoder, limit: int) -> list[_Batch]:
        def belongs(batch: _Batch) -> bool:
            return batch.position < limit and current.at_least(batch.precoder) is precoder

        return list(itertools.takewhile(belongs, self._batches))

    def _advance_to(self, position: int) -> None:
        self._position = position
        while self._batches and self._batches[0].end <= position:
            self._bytes_of_sent_batches += self._batches.popleft().records.packet_bytes


def _block_bounds(start: int, stop: int, room: int) -> Array:
    """Where blocks begin, and where the last ends. What would not fill one waits, unless it is all there is."""
    return np.arange(start, stop + 1, room) if stop - start >= room else np.array([start, stop])


def _aligned_bounds(start: int, stop: int, room: int, batches: list[_Batch]) -> Array:
    """The same, but a block ends early where the next packet would otherwise lie in one block more than it must."""
    starts = [at for batch in batches for at in batch.starts_around(start, stop).tolist()]
    bounds = [start]
    while (end := bounds[-1] + room) <= stop:
        index = bisect.bisect_right(starts, end) - 1
        if bounds[-1] < starts[index] < end:
            length, fitting = starts[index + 1] - starts[index], end - starts[index]
            if 1 + divide_up(length - fitting, room) > divide_up(length, room):
                end = starts[index]
        bounds.append(end)
    return np.array(bounds)


def _note_packets(headers: Array, begins: Array, batches: list[_Batch]) -> None:
    """Say in each header where its block's first packet begins, and when its oldest byte was accepted."""
    positions, first_row = begins.tolist(), 0
    for batch in batches:
        rows = slice(first_row, first_row := bisect.bisect_left(positions, batch.end, first_row))
        if rows.start < rows.stop:
            headers["first"][rows] = batch.starts_from(begins[rows]) - begins[rows]
            headers["accepted"][rows] = blocks.stamp(batch.time)


class FileBacklog:
    """A file's stream, accepted piece by piece as it is first read.

    `read(position, length)` gives the stream's bytes. `floor` stands for everything that an earlier
    run of the source may have accepted.
    """

    def __init__(self, stream: int, read: Callable[[int, int], bytes], floor: Precoder | None = None) -> None:
        self.stream, self._read, self._floor = stream, read, floor
        self.wanted: deque[Range] = deque()
        self.sent_before = 0  # a generation
        self.error: str | None = None
        self._read_up_to: list[int] = []  # the ends of the pieces that were first read under one precoder
        self._read_under: list[Precoder] = []

    def want(self, ranges: Iterable[Range]) -> None:
        self.wanted.extend((start, stop) for start, stop in ranges if start < stop)

    def take(self, current: Precoder, most: int, now: float) -> tuple[Precoder, Array]:
        start, wanted_stop = self.wanted.popleft()
        stop = wanted_stop
        precoder = current.at_least(self._floor or current)
        piece = bisect.bisect_right(self._read_up_to, start)
        is_resend = piece < len(self._read_up_to)
        if is_resend:
            stop = min(stop, self._read_up_to[piece])
            precoder = precoder.at_least(self._read_under[piece])
        stop = min(stop, start + most * precoder.room)
        if stop < wanted_stop:
            self.wanted.appendleft((stop, wanted_stop))
        if not is_resend:
            self._note_first_reading(stop, precoder)

        bounds = np.append(np.arange(start, stop, precoder.room), stop)
        packed = blocks.pack(self.stream, bounds, self._read(start, stop - start), precoder.block_bytes)
        blocks.headers_of(packed)["accepted"] = blocks.stamp(now)
        return precoder, packed

    def _note_first_reading(self, stop: int, precoder: Precoder) -> None:
        if self._read_under and self._read_under[-1] is precoder:
            self._read_up_to[-1] = stop
        else:
            self._read_up_to.append(stop)
            self._read_under.append(precoder)


class Arrival(NamedTuple):
    """Packets that were read together, with the precoder that was then in force."""

    packets: list[bytes]
    precoder: Precoder
    time: float

    @property
    def records(self) -> Records:
        return Records.of(FROM_TUN, self.packets)

    @property
    def size(self) -> int:
        return sum(map(len, self.packets))


class ProgramQueue:
    """`size` is the bytes that wait."""

    def __init__(self) -> None:
        self._arrivals: deque[Arrival] = deque()
        self.size = 0

    def add(self, arrival: Arrival) -> None:
        self._arrivals.append(arrival)
        self.size += arrival.size

    def drop_overdue(self, now: float) -> Iterator[Arrival]:
        while self._arrivals and now - self._arrivals[0].time > LONGEST_WAIT:
            yield self._removed(self._arrivals.popleft())

    def take(self, most_bytes: float) -> Iterator[Arrival]:
        """The oldest packets, until their records take `most_bytes` or just over."""
        while self._arrivals and most_bytes > 0:
            arrival = self._arrivals.popleft()
            count = 0
            while count < len(arrival.packets) and most_bytes > 0:
                most_bytes -= RECORD.size + len(arrival.packets[count])
                count += 1
            if rest := arrival.packets[count:]:
                self._arrivals.appendleft(arrival._replace(packets=rest))
            yield self._removed(arrival._replace(packets=arrival.packets[:count]))

    def _removed(self, arrival: Arrival) -> Arrival:
        self.size -= arrival.size
        return arrival
