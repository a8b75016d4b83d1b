"""The frame format. docs/formats.md spells it out.

Nothing in a header depends on the message: its check covers the header alone, and every frame of an
emulation has the same size.
"""

import itertools
import operator
import struct
from collections import Counter
from collections.abc import Iterator, Sequence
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
WORDS = struct.Struct(">7I")  # version and mode, plan, emulation, run, the generation's two halves, check

_ETHERNET = bytes.fromhex(f"{DESTINATION_MAC}{SOURCE_MAC}{ETHERTYPE:x}".replace(":", ""))
_TAIL = struct.Struct(">QI")
_CHECK_WEIGHTS, _CHECK_MODULUS = (134217689, 16777213, 1048573, 251, 3, 65521), 2**32 - 5
_TO_NEXT_GENERATION = np.array([0, 0, 0, 0, 0, 1, _CHECK_WEIGHTS[5]], np.uint32)


class Received(NamedTuple):
    """Frames as they arrived on one port, with their true sizes. The first is that port's `number`th."""

    frames: Array
    sizes: Array
    number: int

    def as_bytes(self) -> list[bytes]:
        return [frame[:size].tobytes() for frame, size in zip(self.frames, self.sizes.tolist(), strict=True)]


class Outgoing(NamedTuple):
    """Frames for one output port. They are valid until more frames are received."""

    port: int
    frames: Array


class Train(NamedTuple):
    """Frames that arrived one behind the other, of generations `start` to `stop` - 1 in one mode."""

    start: int
    stop: int
    mode: Mode
    run: int
    number: int

    def part(self, start: int, stop: int) -> "Train":
        return Train(start, stop, self.mode, self.run, self.number + start - self.start)


def header_check(words: Sequence[int]) -> int:
    """Keeps a damaged header from mixing two generations at a relay, which could expose the message."""
    return sum(map(operator.mul, words, _CHECK_WEIGHTS)) % _CHECK_MODULUS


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

    def headers(self, mode: Mode, run: int, generations: range) -> Array:
        """With the Ethernet header in front."""
        words = VERSION << 24 | mode.rate << 8 | mode.level, self.plan, self.emulation, run
        head, base = _ETHERNET + struct.pack(">4I", *words), header_check(words)
        high, low = _CHECK_WEIGHTS[4:]
        tails = [
            _TAIL.pack(g, (base + (g >> 32) * high + (g & 0xFFFFFFFF) * low) % _CHECK_MODULUS) for g in generations
        ]
        return np.frombuffer(head.join([b"", *tails]), np.uint8).reshape(-1, PAYLOAD_START)

    def trains(self, received: Received, dropped: Counter[str]) -> Iterator[Train]:
        """Sort out the frames that do not belong, and count each under its first fault.

        A header that is the step of one generation on from its neighbour's has the same faults, if any.
        """
        frames, sizes, number = received
        breaks = []
        if len(frames) > 1:
            words = frames[:, ETHERNET_BYTES:PAYLOAD_START].copy().view(">u4").astype(np.uint32)
            irregular = words[1:] - words[:-1] != _TO_NEXT_GENERATION
            irregular[:, 0] |= sizes[1:] != sizes[:-1]
            breaks = [*dict.fromkeys((irregular.ravel().nonzero()[0] // 7 + 1).tolist())]
        for first, end in itertools.pairwise([0, *breaks, len(frames)]):
            header = WORDS.unpack_from(frames[first].data, ETHERNET_BYTES)
            mode, generation = Mode(header[0] >> 8 & 255, header[0] & 255), header[4] << 32 | header[5]
            if fault := self._fault(header, mode, int(sizes[first])):
                dropped[fault] += end - first
            else:
                yield Train(generation, generation + end - first, mode, header[3], number + first)

    def _fault(self, header: Sequence[int], mode: Mode, size: int) -> str | None:
        if size < PAYLOAD_START:
            return "truncated"
        if header[0] >> 16 != VERSION << 8:
            return "unknown_version"
        if header[6] != header_check(header):
            return "bad_header"
        if header[1] != self.plan:
            return "other_plan"
        if header[2] != self.emulation:
            return "other_emulation"
        if not mode.rate or sum(mode) > self.capacity:
            return "unknown_mode"
        if size != self.frame_bytes:
            return "truncated" if size < self.frame_bytes else "oversized"
        return None


def coded_frames(headers: Array, matrix: RegionMatrix, payloads: Sequence[Array | None], length: int) -> Array:
    """Whole frames, indexed by the matrix's output and then by generation."""
    frames = np.empty((matrix.outputs, len(headers), PAYLOAD_START + length), np.uint8)
    frames[:, :, :PAYLOAD_START] = headers
    matrix.apply(payloads, frames[:, :, PAYLOAD_START:])
    return frames
