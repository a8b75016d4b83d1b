"""The frame format, for whole batches at once. docs/formats.md spells it out.

Nothing in a header depends on the message: its check covers the header alone, and every frame of an
emulation has the same size.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .field import Array
from .mode import Mode
from .regions import RegionMatrix

VERSION = 1
ETHERTYPE = 0x88B5
DESTINATION_MAC, SOURCE_MAC = "ff:ff:ff:ff:ff:ff", "02:73:6c:6e:63:00"
ETHERNET_BYTES, HEADER_BYTES = 14, 28
PAYLOAD_START = ETHERNET_BYTES + HEADER_BYTES

_ETHERNET = np.frombuffer(bytes.fromhex(f"{DESTINATION_MAC}{SOURCE_MAC}{ETHERTYPE:x}".replace(":", "")), "u1")
_CHECK_WEIGHTS = np.array([3, 251, 65521, 1048573, 16777213, 134217689], np.int64)
_CHECK_MODULUS = 2**32 - 5
_MODE, _PLAN, _EMULATION, _RUN, _GENERATION_HIGH, _GENERATION_LOW, _CHECK = range(7)


class Received(NamedTuple):
    """Frames as they arrived: one to a row of `data`, with their true sizes, input ports and numbers."""

    data: Array
    sizes: Array
    ports: Array
    numbers: Array

    def of_port(self, port: int) -> list[bytes]:
        return [self.data[row, : self.sizes[row]].tobytes() for row in np.flatnonzero(self.ports == port)]


class Outgoing(NamedTuple):
    """For one output port: these rows of `frames`. They are valid until more frames are received."""

    port: int
    frames: Array
    rows: Array


class Parsed(NamedTuple):
    """The frames that belong here. A mode is packed as 256·rate + level."""

    numbers: Array
    ports: Array
    runs: Array
    generations: Array
    modes: Array

    def only(self, keep: Array) -> "Parsed":
        return Parsed(*(column[keep] for column in self))


def unpack_mode(packed: int) -> Mode:
    return Mode(*divmod(int(packed), 256))


def header_words(frames: Array) -> Array:
    # One pass over the ring, where each header is a cache miss; all later passes are over this copy.
    return frames[:, ETHERNET_BYTES:PAYLOAD_START].copy().view(">u4").astype(np.int64)


def emulations(frames: Array) -> Array:
    return header_words(frames)[:, _EMULATION]


def header_check(words: Array) -> Array:
    """Keeps a damaged header from mixing two generations at a relay, which could expose the message."""
    return words[..., :_CHECK] @ _CHECK_WEIGHTS % _CHECK_MODULUS


@dataclass(frozen=True)
class Wire:
    """What all frames of one emulation have in common."""

    plan: int
    emulation: int
    capacity: int
    payload_bytes: int

    @property
    def frame_bytes(self) -> int:
        return PAYLOAD_START + self.payload_bytes

    def headers(self, mode: Mode, run: int, generations: Array) -> Array:
        words = np.empty((len(generations), 7), np.int64)
        words[:, :_GENERATION_HIGH] = VERSION << 24 | mode.rate << 8 | mode.level, self.plan, self.emulation, run
        words[:, _GENERATION_HIGH], words[:, _GENERATION_LOW] = np.divmod(generations, 2**32)
        words[:, _CHECK] = header_check(words)
        headers = np.empty((len(generations), PAYLOAD_START), np.uint8)
        headers[:, :ETHERNET_BYTES] = _ETHERNET
        headers[:, ETHERNET_BYTES:] = words.astype(">u4").view(np.uint8)
        return headers

    def parse(self, frames: Received, dropped: Counter[str]) -> Parsed:
        """Sort out the frames that do not belong, and count each under its first fault."""
        words = header_words(frames.data)
        columns = words.T.copy()
        modes = columns[_MODE] & 0xFFFF
        rates = modes >> 8
        faults = {
            "foreign": frames.ports < 0,
            "truncated": frames.sizes < self.frame_bytes,
            "unknown_version": columns[_MODE] >> 16 != VERSION << 8,
            "bad_header": (columns[_CHECK] != header_check(words)) | (columns[_GENERATION_HIGH] >= 2**30),
            "other_plan": columns[_PLAN] != self.plan,
            "other_emulation": columns[_EMULATION] != self.emulation,
            "unknown_mode": (rates == 0) | (rates + (modes & 255) > self.capacity),
            "oversized": frames.sizes > self.frame_bytes,
        }
        generations = columns[_GENERATION_HIGH] << 32 | columns[_GENERATION_LOW]
        parsed = Parsed(frames.numbers, frames.ports, columns[_RUN], generations, modes)
        table = np.array(list(faults.values()))
        if not np.count_nonzero(table):
            return parsed
        reasons, bad = list(faults), table.any(axis=0)
        dropped.update(reasons[first] for first in table.argmax(axis=0)[bad])
        return parsed.only(~bad)


def coded_frames(headers: Array, matrix: RegionMatrix, payloads: Array, rows: Array) -> Array:
    """Whole frames, indexed by generation and then by the matrix's output."""
    frames = np.empty((len(rows), matrix.outputs, PAYLOAD_START + payloads.shape[1]), np.uint8)
    frames[:, :, :PAYLOAD_START] = headers[:, None]
    matrix.apply(payloads, rows, frames[:, :, PAYLOAD_START:])
    return frames
