"""The message of one generation, a block: a header, then a stretch of one stream.

Stream 0 is the packets, each behind its type and length; every file has a stream of its own. Lengths,
names and the checksum are all in here, so the code hides them with the rest.
"""

import struct
from collections.abc import Iterable

import numpy as np
from xxhash import xxh3_64_intdigest

from .field import Array

# checksum; position of the body in its stream; stream; bytes of the body in use; where in the body a
# packet first begins (past its end if none does); when it was accepted, in microseconds modulo 2^32
HEADER = struct.Struct(">QQIIII")
PACKETS = 0

RECORD = struct.Struct(">HI")  # a packet's type and length
MAX_PACKET_BYTES = 2**16
# A packet's type is its pcap link type, or one of these.
FROM_TUN, GENERATED = 0xFFFE, 0xFFFF

DESCRIPTOR = struct.Struct(">Q256p")  # a file's stream opens with its size and name


def microseconds(seconds: float) -> int:
    return int(seconds * 1e6) & 0xFFFFFFFF


def pack(
    stream: int, position: int, data: bytes | memoryview, block_bytes: int, marks: Iterable[tuple[int, int]]
) -> Array:
    """Cut a stretch of a stream into blocks, each with its (first, accepted). No data gives one empty block."""
    room = block_bytes - HEADER.size
    whole, rest = divmod(len(data), room)
    blocks = np.empty((whole + (rest > 0 or not data), block_bytes), np.uint8)
    if whole:
        blocks[:whole, HEADER.size :] = np.frombuffer(data, np.uint8, whole * room).reshape(whole, room)
    flat = blocks.ravel().data
    if len(blocks) > whole:
        flat[len(flat) - room :] = bytes(data[whole * room :]).ljust(room, b"\0")
    for number, (first, accepted) in zip(range(len(blocks)), marks, strict=False):
        used = room if number < whole else rest
        HEADER.pack_into(flat, number * block_bytes, 0, position + number * room, stream, used, first, accepted)
    return blocks


def checksums(blocks: Array, generations: range) -> list[int]:
    """Seeded with the generation, so that a block is valid in its own place only."""
    flat, size = blocks.ravel().data, blocks.shape[1]
    covered = [flat[start + 8 : start + size] for start in range(0, len(flat), size)]  # cheaper than NumPy's rows
    return list(map(xxh3_64_intdigest, covered, generations))


def seal(blocks: Array, generations: range) -> None:
    blocks[:, :8].view(">u8")[:, 0] = checksums(blocks, generations)


def read_headers(blocks: Array) -> list[tuple[int, ...]]:
    return list(struct.iter_unpack(f"{HEADER.format}{blocks.shape[1] - HEADER.size}x", blocks.ravel().data))
