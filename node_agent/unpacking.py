"""From decoded blocks back to packets and pieces of files. A lost block costs only what was in it."""

from dataclasses import dataclass, field

import numpy as np

from . import blocks
from .code import CodeFormat
from .field import Array
from .mode import Mode

_NOTHING: Array = np.empty(0, np.uint8)


@dataclass
class Delivery:
    """Neighbouring generations of one mode, up to `generation`. `accepted` holds their blocks' stamps."""

    mode: Mode
    generation: int
    decoded: int = 0
    lost: int = 0
    corrupt: int = 0
    packets: list[tuple[int, Array]] = field(default_factory=list)  # (type, a row for each packet)
    pieces: list[tuple[int, int, memoryview]] = field(default_factory=list)  # (stream, position, data)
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

    def unpack(self, mode: Mode, decoded: Array, generations: range) -> Delivery:
        """Check the decoded symbols of these generations, and sort out what is in them."""
        packed = self._symbols.to_message(decoded.reshape(len(decoded), -1))
        headers, bodies = blocks.read_headers(packed), packed[:, blocks.HEADER.size :]
        delivery, room = Delivery(mode, generations[-1]), bodies.shape[1]
        stretches: list[list[int]] = []  # [first row, last row] of blocks that continue one another
        follows = None
        for row, checksum in enumerate(blocks.checksums(packed, generations)):
            claimed, position, stream, used, _, accepted = headers[row]
            if claimed != checksum:
                delivery.corrupt += 1
            elif used:
                if follows == (row, stream, position):
                    stretches[-1][1] = row
                else:
                    stretches.append([row, row])
                follows = (row + 1, stream, position + room) if used == room else None
                delivery.accepted.append(accepted)
        delivery.decoded = len(headers) - delivery.corrupt
        for first, last in stretches:
            _, position, stream, *_ = headers[first]
            data = bodies[first : last + 1].ravel()[: (last - first) * room + headers[last][3]]
            if stream == blocks.PACKETS:
                self._add_packets(delivery.packets, headers[first : last + 1], data)
            else:
                delivery.pieces.append((stream, position, data.data))
        return delivery

    def _add_packets(self, packets: list[tuple[int, Array]], headers: list[tuple[int, ...]], data: Array) -> None:
        position = headers[0][1]
        expected, self._expected = self._expected, position + len(data)
        if position != expected:
            self._begun = _NOTHING
            start = next((at + first for _, at, _, used, first, _ in headers if first < used), None)
            if start is None:
                self._expected = None
                return
            data = data[start - position :]
        # A packet begun earlier lacks its length, then its rest. Only those are copied.
        while len(self._begun) and len(data):
            missing = _record_bytes(self._begun) - len(self._begun)
            self._begun, data = _split(packets, np.concatenate([self._begun, data[:missing]])), data[missing:]
        if len(data):
            self._begun = _split(packets, data).copy()


def _record_bytes(data: Array) -> int:
    """The size of the record that the data begins with, as far as that is known."""
    size = blocks.RECORD.size
    return size if len(data) < size else size + min(blocks.RECORD.unpack_from(data.data)[1], blocks.MAX_PACKET_BYTES)


def _split(packets: list[tuple[int, Array]], data: Array) -> Array:
    """Move whole records to `packets`, neighbours of one type and length together, and return the rest."""
    size = blocks.RECORD.size
    while len(data) >= (stride := _record_bytes(data)):
        records = data[: len(data) // stride * stride].reshape(-1, stride)
        alike = 1
        if len(records) > 1 and records[1, :size].data == records[0, :size].data:
            alike = int((records[:, :size] == records[0, :size]).argmin()) // size or len(records)
        packets.append((blocks.RECORD.unpack_from(data.data)[0], records[:alike, size:]))
        data = data[alike * stride :]
    return data
