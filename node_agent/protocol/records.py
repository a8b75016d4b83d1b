"""Packets as they stand in stream 0: each behind its type and its length."""

import itertools
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...algebra.field import Array

RECORD = struct.Struct(">HI")
MAX_PACKET_BYTES = 2**16
# A packet's type is its pcap link type, or one of these.
FROM_TUN, GENERATED = 0xFFFE, 0xFFFF


class Records(NamedTuple):
    """Whole records. `starts` says where in `data` each begins, and last where the next one would."""

    data: bytes
    starts: Array

    @property
    def packets(self) -> int:
        return len(self.starts) - 1

    @property
    def packet_bytes(self) -> int:
        return len(self.data) - RECORD.size * self.packets

    @classmethod
    def of(cls, kind: int, packets: Sequence[bytes]) -> "Records":
        parts: list[bytes] = []
        starts: list[int] = []
        end = 0
        for length, alike in itertools.groupby(packets, len):
            parts.append(RECORD.pack(kind, length).join([b"", *alike]))
            starts += range(end, end + len(parts[-1]), RECORD.size + length)
            end += len(parts[-1])
        return cls(b"".join(parts), np.array([*starts, end]))

    @classmethod
    def repeated(cls, kind: int, packet: bytes, count: int) -> "Records":
        record = RECORD.pack(kind, len(packet)) + packet
        return cls(record * count, np.arange(count + 1) * len(record))

    @classmethod
    def from_a_user(cls, data: bytes) -> "Records | None":
        """None unless the data is whole records of link types, each within the limits."""
        starts, at = [], 0
        while at + RECORD.size <= len(data):
            kind, length = RECORD.unpack_from(data, at)
            if kind >= FROM_TUN or not 1 <= length <= MAX_PACKET_BYTES:
                return None
            starts.append(at)
            at += RECORD.size + length
        return cls(data, np.array([*starts, at])) if at == len(data) else None
