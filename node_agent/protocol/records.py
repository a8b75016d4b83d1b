"""Packets as they stand in stream 0: each behind its type and its length."""

import itertools
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...algebra.field import Array

RECORD = struct.Struct(">HI")
_SNAP = struct.Struct(">HI")  # the link type, and the length on the wire
MAX_PACKET_BYTES = 2**18
MAX_RECORD_BYTES = MAX_PACKET_BYTES + _SNAP.size
# A packet's type is its pcap link type, or one of these.
SNAPPED, FROM_TUN, GENERATED = 0xFFFD, 0xFFFE, 0xFFFF


def snapped(link_type: int, data: bytes, length: int) -> bytes:
    """A packet of which a capture has only `data`."""
    return _SNAP.pack(link_type, length) + data


def unsnapped(kind: int, packet: bytes) -> tuple[int, bytes, int]:
    """(link type, the bytes that there are, the length on the wire), for a packet of any kind."""
    if kind != SNAPPED or len(packet) < _SNAP.size:
        return kind, packet, len(packet)
    link_type, length = _SNAP.unpack_from(packet)
    return link_type, packet[_SNAP.size :], length


def counted_bytes(captured: int, length: int) -> int:
    """What a packet counts for in the accounts: a snapped one travels with its link type and length."""
    return captured if captured and captured == length else captured + _SNAP.size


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
            if kind >= FROM_TUN or not 1 <= length <= MAX_RECORD_BYTES:
                return None
            starts.append(at)
            at += RECORD.size + length
        return cls(data, np.array([*starts, at])) if at == len(data) else None
