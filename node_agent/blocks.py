"""The message of one generation, a block: a header, then a stretch of one stream.

Stream 0 is the packets, each behind its type and length; every file has a stream of its own. Lengths,
names and the checksum are all in here, so the code hides them with the rest.
"""

import itertools
import struct
from collections.abc import Iterator

import numpy as np
from xxhash import xxh3_64_intdigest

from .field import Array

HEADER = np.dtype(
    [
        ("checksum", ">u8"),
        ("position", ">u8"),  # of the body, in its stream
        ("stream", ">u4"),
        ("used", ">u4"),  # bytes of the body; the rest is zeros
        ("first", ">u4"),  # where in the body a packet first begins; `used` or more if none does
        ("accepted", ">u4"),  # when, in microseconds modulo 2^32
    ]
)
PACKETS = 0

RECORD = struct.Struct(">HI")  # a packet's type and length
MAX_PACKET_BYTES = 2**16
# A packet's type is its pcap link type, or one of these.
FROM_TUN, GENERATED = 0xFFFE, 0xFFFF

DESCRIPTOR = struct.Struct(">Q256p")  # a file's stream opens with its size and name


def headers(blocks: Array) -> Array:
    return blocks[:, : HEADER.itemsize].view(HEADER)[:, 0]


def bodies(blocks: Array) -> Array:
    return blocks[:, HEADER.itemsize :]


def microseconds(seconds: float) -> int:
    return int(seconds * 1e6) & 0xFFFFFFFF


def pack(stream: int, position: int, data: bytes | memoryview, block_bytes: int) -> Array:
    """Cut a stretch of a stream into blocks. No data gives one empty block."""
    room = block_bytes - HEADER.itemsize
    whole, rest = divmod(len(data), room)
    blocks = np.empty((whole + (rest > 0 or not data), block_bytes), np.uint8)
    source = np.frombuffer(data, np.uint8)
    blocks[:, : HEADER.itemsize] = 0
    blocks[whole:] = 0
    bodies(blocks)[:whole] = source[: whole * room].reshape(whole, room)
    bodies(blocks)[whole:, :rest] = source[whole * room :]
    header = headers(blocks)
    header["position"] = np.arange(position, position + room * len(blocks), room)
    header["stream"] = stream
    header["used"][:whole], header["used"][whole:] = room, rest
    return blocks


def checksums(blocks: Array, generations: Array) -> Array:
    """Seeded with the generation, so that a block is valid in its own place only."""
    flat, size = blocks.ravel().data, blocks.shape[1]
    covered = [flat[start + 8 : start + size] for start in range(0, len(flat), size)]  # cheaper than NumPy's rows
    return np.fromiter(map(xxh3_64_intdigest, covered, generations.tolist()), np.uint64, len(blocks))


def stretches(blocks: Array) -> Iterator[tuple[int, int, Array, Array]]:
    """Join neighbouring blocks of one stream: (stream, position, their headers, their data)."""
    header, room = headers(blocks), bodies(blocks).shape[1]
    stream, position, used = header["stream"], header["position"], header["used"]
    breaks = (stream[1:] != stream[:-1]) | (position[1:] != position[:-1] + room) | (used[:-1] != room)
    for start, stop in itertools.pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(blocks)]):
        if stop > start and (length := (stop - start - 1) * room + int(used[stop - 1])):
            yield int(stream[start]), int(position[start]), header[start:stop], bodies(blocks)[start:stop].ravel()[:length]
