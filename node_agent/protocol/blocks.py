"""The message of one generation, a block: a header, then a stretch of one stream.

Stream 0 is the packets, as `Records`; every file has a stream of its own. Lengths, names and the checksum
are all in here, so the code hides them with the rest.
"""

import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest

from ...algebra.field import Array

HEADER = struct.Struct(">QQIIII")
PACKETS = 0  # their stream
DESCRIPTOR = struct.Struct(">Q256p")  # a file's stream opens with its size and name

_CHECKSUM_BYTES = 8
_STAMP_MASK = 2**32 - 1


class Header(NamedTuple):
    """`position` is the body's in its stream, and `used` its size. A packet first begins at `first`, which
    is past the end if none does. `accepted` is a `stamp`."""

    checksum: int
    position: int
    stream: int
    used: int
    first: int
    accepted: int


Body = tuple[int, int, int]  # used, first, accepted: a plain tuple, since there is one for every generation


def stamp(seconds: float) -> int:
    """Microseconds modulo 2^32."""
    return int(seconds * 1e6) & _STAMP_MASK


def microseconds_since(earlier_stamp: int, now: float) -> int:
    return (stamp(now) - earlier_stamp) & _STAMP_MASK


def pack(stream: int, position: int, data: bytes | memoryview, block_bytes: int, bodies: Sequence[Body]) -> Array:
    """A row for each body, cut from the data in turn and padded with zeros. Checksums are left to `seal`."""
    blocks = np.empty((len(bodies), block_bytes), np.uint8)
    flat, data = blocks.ravel().data, memoryview(data)
    taken = start = 0
    for used, first, accepted in bodies:
        HEADER.pack_into(flat, start, 0, position + taken, stream, used, first, accepted)
        body_start = start + HEADER.size
        body_end = body_start + used
        flat[body_start:body_end] = data[taken : taken + used]
        taken += used
        start += block_bytes
        if body_end < start:
            flat[body_end:start] = bytes(start - body_end)
    return blocks


def empty_block(block_bytes: int) -> Array:
    return pack(PACKETS, 0, b"", block_bytes, [(0, 0, 0)])


def checksums(blocks: Array, generations: Iterable[int]) -> list[int]:
    """Seeded with the generation, so that a block is valid in its own place only."""
    flat, size = blocks.ravel().data, blocks.shape[1]
    starts = range(0, len(flat), size)
    covered = [flat[start + _CHECKSUM_BYTES : start + size] for start in starts]  # cheaper than NumPy's rows
    return list(map(xxh3_64_intdigest, covered, generations))


def seal(blocks: Array, generations: range) -> None:
    blocks[:, :_CHECKSUM_BYTES].view(">u8")[:, 0] = checksums(blocks, generations)


def read_headers(blocks: Array) -> list[Header]:
    header_then_body = f"{HEADER.format}{blocks.shape[1] - HEADER.size}x"
    return list(map(Header._make, struct.iter_unpack(header_then_body, blocks.ravel().data)))
