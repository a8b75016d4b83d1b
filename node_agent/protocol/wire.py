"""The frame format. docs/formats.md spells it out.

Nothing in a header depends on the message: its check covers the header alone, and every frame of an
emulation has the same size.
"""

import itertools
import operator
import struct
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...algebra.field import Array
from ...algebra.mode import Mode
from ...algebra.regions import RegionMatrix

VERSION = 1
ETHERTYPE = 0x88B5
DESTINATION_MAC, SOURCE_MAC = "ff:ff:ff:ff:ff:ff", "02:73:6c:6e:63:00"
ETHERNET_BYTES, HEADER_BYTES = 14, 28
PAYLOAD_START = ETHERNET_BYTES + HEADER_BYTES
WORDS = struct.Struct(">7I")  # version and mode, plan, emulation, run, the generation's two halves, check

_WORD_COUNT = WORDS.size // 4
_ETHERTYPE_AT = 12
_ETHERNET = bytes.fromhex(f"{DESTINATION_MAC}{SOURCE_MAC}{ETHERTYPE:x}".replace(":", ""))
_FIELDS = struct.Struct(">4B3IQI")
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


class Header(NamedTuple):
    """A header's fields, in the order of `_FIELDS`."""

    version: int
    reserved: int
    rate: int
    level: int
    plan: int
    emulation: int
    run: int
    generation: int
    check: int

    @classmethod
    def of(cls, frame: bytes | memoryview) -> "Header":
        return cls._make(_FIELDS.unpack_from(frame, ETHERNET_BYTES))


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

    @property
    def size(self) -> int:
        return self.stop - self.start

    def part(self, start: int, stop: int) -> "Train":
        return Train(start, stop, self.mode, self.run, self.number + start - self.start)


def header_check(words: Sequence[int]) -> int:
    """Keeps a damaged header from mixing two generations at a relay, which could expose the message."""
    return sum(map(operator.mul, words, _CHECK_WEIGHTS)) % _CHECK_MODULUS


def is_slnc(frame: bytes) -> bool:
    return frame[_ETHERTYPE_AT:ETHERNET_BYTES] == _ETHERNET[_ETHERTYPE_AT:]


def is_intact(frame: bytes | memoryview) -> bool:
    """Whether the header passes its check."""
    *words, check = WORDS.unpack_from(frame, ETHERNET_BYTES)
    return bool(check == header_check(words))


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
        head = _ETHERNET + struct.pack(">4I", *words)
        check_of_head = header_check(words)
        high_weight, low_weight = _CHECK_WEIGHTS[4:]
        tails = []
        for generation in generations:
            high, low = divmod(generation, 2**32)
            check = (check_of_head + high * high_weight + low * low_weight) % _CHECK_MODULUS
            tails.append(_TAIL.pack(generation, check))
        return np.frombuffer(head.join([b"", *tails]), np.uint8).reshape(-1, PAYLOAD_START)

    def trains(self, received: Received, dropped: Counter[str]) -> Iterator[Train]:
        """Sort out the frames that do not belong, and count each under its first fault."""
        for first, end in itertools.pairwise([0, *_breaks(received), len(received.frames)]):
            frame, count = received.frames[first].data, end - first
            header = Header.of(frame)
            if fault := self._fault(frame, header, int(received.sizes[first])):
                dropped[fault] += count
            else:
                mode = Mode(header.rate, header.level)
                yield Train(header.generation, header.generation + count, mode, header.run, received.number + first)

    def _fault(self, frame: memoryview, header: Header, size: int) -> str | None:
        if size < PAYLOAD_START:
            return "truncated"
        if header.version != VERSION or header.reserved:
            return "unknown_version"
        if not is_intact(frame):
            return "bad_header"
        if header.plan != self.plan:
            return "other_plan"
        if header.emulation != self.emulation:
            return "other_emulation"
        if not header.rate or header.rate + header.level > self.capacity:
            return "unknown_mode"
        if size != self.frame_bytes:
            return "truncated" if size < self.frame_bytes else "oversized"
        return None


def _breaks(received: Received) -> Iterable[int]:
    """The frames that are not one generation on from the one before. Those between share their faults, if any."""
    frames, sizes, _ = received
    if len(frames) == 1:
        return ()
    words = frames[:, ETHERNET_BYTES:PAYLOAD_START].view(">u4").astype(np.uint32)
    irregular = words[1:] - words[:-1] != _TO_NEXT_GENERATION
    irregular[:, 0] |= sizes[1:] != sizes[:-1]
    rows = irregular.ravel().nonzero()[0] // _WORD_COUNT + 1
    return dict.fromkeys(rows.tolist())


def coded_frames(headers: Array, matrix: RegionMatrix, payloads: Sequence[Array | None], length: int) -> Array:
    """Whole frames, indexed by the matrix's output and then by generation."""
    frames = np.empty((matrix.outputs, len(headers), PAYLOAD_START + length), np.uint8)
    frames[:, :, :PAYLOAD_START] = headers
    matrix.apply(payloads, frames[:, :, PAYLOAD_START:])
    return frames
