"""From decoded blocks back to packets and pieces of files. A lost block costs only what was in it."""

from dataclasses import dataclass, field

import numpy as np

from . import blocks
from .code import CodeFormat
from .field import Array
from .mode import Mode


@dataclass
class Delivery:
    """Neighbouring generations of one mode, up to `generation`. `accepted` holds their blocks' stamps."""

    mode: Mode
    generation: int
    decoded: int = 0
    lost: int = 0
    corrupt: int = 0
    packets: list[tuple[int, bytes]] = field(default_factory=list)  # (type, packet)
    pieces: list[tuple[int, int, bytes]] = field(default_factory=list)  # (stream, position, data)
    accepted: Array = field(default_factory=lambda: np.empty(0, np.int64))


class Unpacker:
    """Takes the generations of one run of the source, in order."""

    def __init__(self, code: CodeFormat) -> None:
        self._symbols = code.symbols
        self._begun = b""  # a packet whose end is still to come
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
                delivery.pieces.append((stream, position, data))

    def _add_packets(self, packets: list[tuple[int, bytes]], position: int, headers: Array, data: bytes) -> None:
        at = 0
        if position != self._expected:
            self._begun = b""
            starts = headers[headers["first"] < headers["used"]]
            if not len(starts):
                return
            at = int(starts["position"][0]) + int(starts["first"][0]) - position
        self._expected = position + len(data)
        data = self._begun + data
        read, size, length = blocks.RECORD.unpack_from, blocks.RECORD.size, len(data)
        while (start := at + size) <= length:
            kind, packet_bytes = read(data, at)
            if start + packet_bytes > length:
                break
            at = start + packet_bytes
            packets.append((kind, data[start:at]))
        self._begun = data[at : at + size + blocks.MAX_PACKET_BYTES]
