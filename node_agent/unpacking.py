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
    accepted: Array = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def packet_count(self) -> int:
        return sum(len(rows) for _, rows in self.packets)


class Unpacker:
    """Takes the generations of one run of the source, in order."""

    def __init__(self, code: CodeFormat) -> None:
        self._symbols = code.symbols
        self._begun = _NOTHING  # a packet whose end is still to come
        self._expected: int | None = None

    def unpack(self, delivery: Delivery, decoded: Array, generations: Array) -> None:
        """Check the decoded symbols of these generations, and add what is in them to the delivery."""
        packed = self._symbols.to_message(decoded.reshape(len(decoded), -1))
        intact = blocks.headers(packed)["checksum"] == blocks.checksums(packed, generations)
        if not intact.all():
            packed = packed[intact]
        delivery.decoded, delivery.corrupt = len(packed), len(intact) - len(packed)
        header = blocks.headers(packed)
        delivery.accepted = header["accepted"][header["used"] > 0].astype(np.int64)
        for stream, position, headers, data in blocks.stretches(packed):
            if stream == blocks.PACKETS:
                self._add_packets(delivery.packets, position, headers, data)
            else:
                delivery.pieces.append((stream, position, data.data))

    def _add_packets(self, packets: list[tuple[int, Array]], position: int, headers: Array, data: Array) -> None:
        expected, self._expected = self._expected, position + len(data)
        if position != expected:
            self._begun = _NOTHING
            starts = headers[headers["first"] < headers["used"]]
            if not len(starts):
                self._expected = None
                return
            data = data[int(starts["position"][0]) + int(starts["first"][0]) - position :]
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
