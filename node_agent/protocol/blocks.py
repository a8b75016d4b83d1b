"""The message of one generation, a block: a header, then a stretch of one stream.

Stream 0 is the packets, as `Records`, each behind its type and its length. Every file has a stream of its own.
Lengths, names and the checksum are all in here, so the code hides them with the rest.

NumPy is slow for a lone block, as a ping makes. So that case has a way of its own through `struct`, to the same bytes.
"""

import itertools
import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest

from slnc.algebra.field import Array

PACKETS = 0  # their stream
DESCRIPTOR = struct.Struct(">Q256p")  # a file's stream opens with its size and name
_CHECKSUM_BYTES = 8
_MOST_AHEAD_MICROSECONDS = 10**7
_STAMP_MASK = 2**32 - 1
# `position` is the body's in its stream, and `used` its size. A packet first begins at `first`, which is past
# the end if none does. `accepted` is a `stamp`.
HEADER = np.dtype(
    {
        "names": ["checksum", "position", "stream", "used", "first", "accepted"],
        "formats": [">u8", ">u8", ">u4", ">u4", ">u4", ">u4"],
    }
)
HEADER_BYTES = HEADER.itemsize
_LONE_HEADER, _CHECKSUM = struct.Struct(">2Q4I"), struct.Struct(">Q")

RECORD = struct.Struct(">HI")
_SNAP = struct.Struct(">HI")  # the link type, and the length on the wire
MAX_PACKET_BYTES = 2**18
MAX_RECORD_BYTES = MAX_PACKET_BYTES + _SNAP.size
# A packet's type is its pcap link type, or one of these.
SNAPPED, FROM_TUN, GENERATED = 0xFFFD, 0xFFFE, 0xFFFF


class Header(NamedTuple):
    """Of one block, with the fields of `HEADER`."""

    checksum: int
    position: int
    stream: int
    used: int
    first: int
    accepted: int

    @classmethod
    def of(cls, lone_block: Array) -> "Header":
        return cls._make(_LONE_HEADER.unpack_from(lone_block.data))


def stamp(seconds: float) -> int:
    """Microseconds modulo 2^32."""
    return int(seconds * 1e6) & _STAMP_MASK


def microseconds_since(earlier_stamp: int, now: float) -> int:
    """Between two machines' clocks, a stamp may seem to lie a little ahead. That counts as no time."""
    elapsed = (stamp(now) - earlier_stamp) & _STAMP_MASK
    return 0 if elapsed > _STAMP_MASK - _MOST_AHEAD_MICROSECONDS else elapsed


def headers_of(blocks: Array) -> Array:
    """A view, with a record for each block."""
    return blocks[:, :HEADER_BYTES].view(HEADER)[:, 0]


def pack(stream: int, bounds: Array, data: bytes | memoryview, block_bytes: int) -> Array:
    """A block from each position of the stream in `bounds` to the next, padded with zeros. `data` begins at the first.

    `first`, `accepted` and the checksum are left at zero.
    """
    count, room = len(bounds) - 1, block_bytes - HEADER_BYTES
    content, used = np.frombuffer(data, np.uint8), bounds[1:] - bounds[:-1]
    if len(content) == count * room:
        blocks = np.empty((count, block_bytes), np.uint8)
        blocks[:, :HEADER_BYTES] = 0
        blocks[:, HEADER_BYTES:] = content.reshape(count, room)
    else:
        blocks, taken = np.zeros((count, block_bytes), np.uint8), 0
        for block, size in zip(blocks, used.tolist(), strict=True):
            block[HEADER_BYTES : HEADER_BYTES + size] = content[taken : taken + size]
            taken += size
    headers = headers_of(blocks)
    headers["position"], headers["stream"], headers["used"] = bounds[:-1], stream, used
    return blocks


def pack_whole_records(position: int, data: bytes, accepted: int, block_bytes: int) -> Array:
    """A lone block of packets."""
    block = bytearray(block_bytes)
    _LONE_HEADER.pack_into(block, 0, 0, position, PACKETS, len(data), 0, accepted)
    block[HEADER_BYTES : HEADER_BYTES + len(data)] = data
    return np.ndarray((1, block_bytes), np.uint8, block)


def empty_block(block_bytes: int) -> Array:
    return np.zeros((1, block_bytes), np.uint8)


def checksums(blocks: Array, generations: Iterable[int]) -> list[int]:
    """Seeded with the generation, so that a block is valid in its own place only."""
    flat, size = blocks.ravel().data, blocks.shape[1]
    starts = range(0, len(flat), size)
    covered = [flat[start + _CHECKSUM_BYTES : start + size] for start in starts]  # cheaper than NumPy's rows
    return list(map(xxh3_64_intdigest, covered, generations))


def seal(blocks: Array, generations: range) -> None:
    if len(blocks) == 1:
        _CHECKSUM.pack_into(blocks.data, 0, *checksums(blocks, generations))
    else:
        headers_of(blocks)["checksum"] = checksums(blocks, generations)


def are_sound(blocks: Array, generations: Iterable[int]) -> Array:
    if len(blocks) == 1:
        return np.array([[Header.of(blocks).checksum] == checksums(blocks, generations)])
    return headers_of(blocks)["checksum"] == np.array(checksums(blocks, generations), np.uint64)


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
        if alike := cls._all_alike(data):
            return alike
        starts, at = [], 0
        while at + RECORD.size <= len(data):
            kind, length = RECORD.unpack_from(data, at)
            if not _may_come_from_a_user(kind, length):
                return None
            starts.append(at)
            at += RECORD.size + length
        return cls(data, np.array([*starts, at])) if at == len(data) else None

    @classmethod
    def _all_alike(cls, data: bytes) -> "Records | None":
        """The usual case, which needs no loop: every record has the first one's type and length."""
        kind, length = RECORD.unpack_from(data) if len(data) >= RECORD.size else (0, 0)
        stride = RECORD.size + length
        if len(data) % stride or not _may_come_from_a_user(kind, length):
            return None
        prefixes = np.frombuffer(data, np.uint8).reshape(-1, stride)[:, : RECORD.size]
        return cls(data, np.arange(0, len(data) + 1, stride)) if (prefixes == prefixes[0]).all() else None


def _may_come_from_a_user(kind: int, length: int) -> bool:
    return kind < FROM_TUN and 1 <= length <= MAX_RECORD_BYTES
