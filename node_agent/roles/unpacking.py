"""From decoded blocks back to packets and pieces of files. A lost block costs only what was in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...algebra.field import Array
from ...algebra.integers import round_down
from ...algebra.mode import Mode
from ..protocol import blocks
from ..protocol.code import CodeFormat
from ..protocol.records import MAX_PACKET_BYTES, RECORD

_NOTHING: Array = np.empty(0, np.uint8)


class Packets(NamedTuple):
    """Neighbours of one type and length, a row for each."""

    kind: int
    rows: Array


class Piece(NamedTuple):
    """Of a file's stream."""

    stream: int
    position: int
    data: memoryview


@dataclass
class Delivery:
    """Neighbouring generations of one mode, up to `generation`. `accepted` holds their blocks' stamps."""

    mode: Mode
    generation: int
    decoded: int = 0
    lost: int = 0
    corrupt: int = 0
    packets: list[Packets] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)
    accepted: list[int] = field(default_factory=list)

    @property
    def packet_count(self) -> int:
        return sum(len(rows) for _, rows in self.packets)


class Unpacker:
    """Takes the generations of one run of the source, in order."""

    def __init__(self, code: CodeFormat) -> None:
        self._symbols = code.symbols
        self._begun = _NOTHING  # a packet whose end is still to come
        self._expected: int | None = 0

    def unpack(self, mode: Mode, decoded: Array, generations: Sequence[int]) -> Delivery:
        """Check the decoded symbols of these generations, and sort out what is in them."""
        packed = self._symbols.to_message(decoded.reshape(len(decoded), -1))
        headers, bodies = blocks.read_headers(packed), packed[:, blocks.HEADER.size :]
        checksums = blocks.checksums(packed, generations)
        sound = [row for row, header in enumerate(headers) if header.checksum == checksums[row]]
        carrying = [row for row in sound if headers[row].used]  # a probe carries nothing

        delivery = Delivery(mode, generations[-1], decoded=len(sound), corrupt=len(headers) - len(sound))
        delivery.accepted = [headers[row].accepted for row in carrying]
        for start, stop in _stretches(headers, carrying, room=bodies.shape[1]):
            first, last = headers[start], headers[stop - 1]
            length = last.position + last.used - first.position
            data = bodies[start:stop].ravel()[:length]
            if first.stream == blocks.PACKETS:
                self._add_packets(delivery.packets, headers[start:stop], data)
            else:
                delivery.pieces.append(Piece(first.stream, first.position, data.data))
        return delivery

    def _add_packets(self, packets: list[Packets], headers: list[blocks.Header], data: Array) -> None:
        position = headers[0].position
        expected, self._expected = self._expected, position + len(data)
        if position != expected:
            self._begun = _NOTHING
            start = next((each.position + each.first for each in headers if each.first < each.used), None)
            if start is None:
                self._expected = None
                return
            data = data[start - position :]
        # A packet begun earlier lacks its length, then its rest. Only those are copied.
        while len(self._begun) and len(data):
            missing = _record_bytes(self._begun) - len(self._begun)
            self._begun = _split(packets, np.concatenate([self._begun, data[:missing]]))
            data = data[missing:]
        if len(data):
            self._begun = _split(packets, data).copy()


def _stretches(headers: list[blocks.Header], rows: list[int], room: int) -> list[list[int]]:
    """[start, stop] for each run of rows whose bodies continue one another without padding."""
    stretches: list[list[int]] = []
    continuation = None
    for row in rows:
        _, position, stream, used, _, _ = headers[row]
        if continuation == (row, stream, position):
            stretches[-1][1] = row + 1
        else:
            stretches.append([row, row + 1])
        continuation = (row + 1, stream, position + room) if used == room else None
    return stretches


def _record_bytes(data: Array) -> int:
    """The size of the record that the data begins with, as far as that is known."""
    if len(data) < RECORD.size:
        return RECORD.size
    _, length = RECORD.unpack_from(data.data)
    return RECORD.size + min(int(length), MAX_PACKET_BYTES)


def _split(packets: list[Packets], data: Array) -> Array:
    """Move whole records to `packets`, and return the rest."""
    while len(data) >= (stride := _record_bytes(data)):
        records = data[: round_down(len(data), stride)].reshape(-1, stride)
        count = _count_alike(records[:, : RECORD.size])
        kind, _ = RECORD.unpack_from(data.data)
        packets.append(Packets(kind, records[:count, RECORD.size :]))
        data = data[count * stride :]
    return data


def _count_alike(prefixes: Array) -> int:
    """How many rows, from the first on, equal the first."""
    if len(prefixes) == 1 or prefixes[1].data != prefixes[0].data:
        return 1
    first_difference = int((prefixes == prefixes[0]).argmin())
    return first_difference // RECORD.size or len(prefixes)
