"""The frame format, which docs/formats.md spells out, and the `CodeFormat` that all nodes of an emulation share.

Nothing in a header depends on the message: its check covers the header alone, and every frame of an
emulation has the same size.
"""

import dataclasses
import functools
import itertools
import operator
import struct
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slnc.algebra.erasure import GROUP
from slnc.algebra.field import Array, Field
from slnc.algebra.mode import Mode
from slnc.algebra.regions import RegionMatrix
from slnc.algebra.symbols import Symbols
from slnc.node_agent.protocol.messages import Format

# A frame has the earliest version that can hold it.
VERSION, VERSION_WITH_KINDS, VERSION_WITH_LANES, VERSION_WITH_COEFFICIENTS = 1, 2, 3, 4
CODED, REPAIR, BACK = 0, 1, 2  # a frame's kind; REPAIR and BACK can be combined
_LANES_SHIFT = 2  # the kind's other bits hold the number of its link's lanes, less one
ETHERTYPE = 0x88B5
DESTINATION_MAC, SOURCE_MAC = "ff:ff:ff:ff:ff:ff", "02:73:6c:6e:63:00"
LOST_ADDRESS = b"\x02lost\0"  # the destination of a frame that its link loses: taps hear it, and no agent does
ETHERNET_BYTES, HEADER_BYTES = 14, 28
PAYLOAD_START = ETHERNET_BYTES + HEADER_BYTES
WORDS = struct.Struct(">7I")  # version and mode, plan, emulation, run, the generation's two halves, check
_WORD_COUNT = WORDS.size // 4
_ETHERTYPE_AT = 12
_LIFE_BITS = 20
_ETHERNET = bytes.fromhex(f"{DESTINATION_MAC}{SOURCE_MAC}{ETHERTYPE:x}".replace(":", ""))
_FIELDS = struct.Struct(">4B3IQI")
_TAIL = struct.Struct(">QI")
_IDENTITY_BYTES = ETHERNET_BYTES + np.r_[0, 1, 0, 1, 12:24]  # the version and the kind twice, the run, the generation
_IDENTITY = struct.Struct(">H10xIQ")  # the same fields, once each
_CHECK_WEIGHTS, _CHECK_MODULUS = (134217689, 16777213, 1048573, 251, 3, 65521), 2**32 - 5
_TO_NEXT_GENERATION = np.array([0, 0, 0, 0, 0, 1, _CHECK_WEIGHTS[5]], np.uint32)

shared_field = functools.cache(Field)

Pattern = Sequence[tuple[int, int, int]]  # of a frame's 32-bit words: each one's offset, a mask, and the value under it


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
    kind: int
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

    @classmethod
    def of_any(cls, frame: bytes) -> "Header":
        """Unchecked, and even of a frame that is too short."""
        return cls.of(frame.ljust(PAYLOAD_START, b"\0"))


class Outgoing(NamedTuple):
    """Frames for one output port. They are valid until more frames are received."""

    port: int
    frames: Array


class FrameBatch(NamedTuple):
    """Frames that arrived one behind the other, of generations `start` to `stop` - 1 in one mode.

    On a link with lanes, those are the frames' numbers in its sequence until the generations are reassembled.
    """

    start: int
    stop: int
    mode: Mode
    run: int
    number: int
    kind: int = CODED

    @property
    def size(self) -> int:
        return self.stop - self.start

    def part(self, start: int, stop: int) -> "FrameBatch":
        return FrameBatch(start, stop, self.mode, self.run, self.number + start - self.start, self.kind)


class RepairLabel(NamedTuple):
    """What a repair frame has in place of a generation: its group's first generation and size, and its own number."""

    start: int
    size: int
    number: int

    @classmethod
    def of(cls, generation: int) -> "RepairLabel":
        return cls(generation >> 16, generation >> 8 & 255, generation & 255)

    def as_generation(self) -> int:
        return self.start << 16 | self.size << 8 | self.number

    @property
    def stop(self) -> int:
        return self.start + self.size


def run_of_a_sink(sink: int, life: int) -> int:
    """A frame on the reverse path says in its run which sink it comes from."""
    return sink << _LIFE_BITS | life % 2**_LIFE_BITS


def sink_of_a_run(run: int) -> int:
    return run >> _LIFE_BITS


def identities(frames: Array) -> Array:
    """Two numbers for each frame that tell it from all others on its edge, and are the same in every emulation."""
    return np.ascontiguousarray(frames[:, _IDENTITY_BYTES]).view(">u8").astype(np.uint64)


def identity(frame: bytes | memoryview) -> tuple[int, int]:
    """`identities` for one frame."""
    version_and_kind, run, generation = _IDENTITY.unpack_from(frame, ETHERNET_BYTES)
    return version_and_kind << 48 | version_and_kind << 32 | run, generation


def kind_with_lanes(kind: int, lanes: int) -> int:
    return kind | lanes - 1 << _LANES_SHIFT


def lanes_of(kind: int) -> int:
    return (kind >> _LANES_SHIFT) + 1


def header_check(words: Sequence[int]) -> int:
    """Keeps a damaged header from mixing two generations at a relay, which could expose the message."""
    return sum(map(operator.mul, words, _CHECK_WEIGHTS)) % _CHECK_MODULUS


def is_slnc(frame: bytes) -> bool:
    return frame[_ETHERTYPE_AT:ETHERNET_BYTES] == _ETHERNET[_ETHERTYPE_AT:]


def is_intact(frame: bytes | memoryview) -> bool:
    """Whether the header passes its check."""
    words = WORDS.unpack_from(frame, ETHERNET_BYTES)
    return bool(words[-1] == header_check(words))  # which has no weight for the check itself


@dataclass(frozen=True)
class Wire:
    """What all frames of one emulation have in common.

    `top_rates` has the highest rate at each level, where the modes are not those with rate + level <= capacity.
    Where relays recode, each frame has `coefficient_bytes` between its header and its payload.
    """

    plan: int
    emulation: int
    capacity: int
    payload_bytes: int
    top_rates: tuple[int, ...] = ()
    coefficient_bytes: int = 0

    @functools.cached_property
    def body_bytes(self) -> int:
        """All that follows the header."""
        return self.coefficient_bytes + self.payload_bytes

    @functools.cached_property
    def frame_bytes(self) -> int:
        return PAYLOAD_START + self.body_bytes

    def top_rate(self, level: int) -> int:
        if not self.top_rates:
            return self.capacity - level
        return self.top_rates[level] if level < len(self.top_rates) else 0

    def version_of(self, kind: int) -> int:
        if self.coefficient_bytes and not kind & BACK:
            return VERSION_WITH_COEFFICIENTS
        return VERSION if kind == CODED else VERSION_WITH_LANES if kind >> _LANES_SHIFT else VERSION_WITH_KINDS

    def headers(self, mode: Mode, run: int, generations: range, kind: int = CODED) -> Array:
        """With the Ethernet header in front."""
        words = int.from_bytes([self.version_of(kind), kind, *mode]), self.plan, self.emulation, run
        head = _ETHERNET + struct.pack(">4I", *words)
        check_of_head = header_check(words)
        high_weight, low_weight = _CHECK_WEIGHTS[4:]
        tails = []
        for generation in generations:
            high, low = divmod(generation, 2**32)
            check = (check_of_head + high * high_weight + low * low_weight) % _CHECK_MODULUS
            tails.append(_TAIL.pack(generation, check))
        return np.frombuffer(head.join([b"", *tails]), np.uint8).reshape(-1, PAYLOAD_START)

    def pattern(self, kind: int, from_sink: int | None = None) -> Pattern:
        """What a whole frame of this kind and this emulation has, unless its link is going to lose it."""
        all_bits, sink_bits = 2**32 - 1, 2**32 - 2**_LIFE_BITS
        words = [
            (0, all_bits, int.from_bytes(_ETHERNET[:4])),
            (ETHERNET_BYTES, 0xFFFF0000, self.version_of(kind) << 24 | kind << 16),
            (ETHERNET_BYTES + 4, all_bits, self.plan),
            (ETHERNET_BYTES + 8, all_bits, self.emulation),
            (self.frame_bytes - 4, 0, 0),  # which a frame that is too short lacks
        ]
        if from_sink is not None:
            words.append((ETHERNET_BYTES + 12, sink_bits, run_of_a_sink(from_sink, life=0)))
        return tuple(words)

    def batches(self, received: Received, dropped: Counter[str]) -> Iterator[FrameBatch]:
        """Sort out the frames that do not belong, and count each under its first fault."""
        total = len(received.frames)
        for first, end in itertools.pairwise([0, *_breaks(received), total]) if total > 1 else [(0, total)]:
            frame, count = received.frames[first].data, end - first
            header = Header.of(frame)
            if fault := self._fault(frame, header, int(received.sizes[first])):
                dropped[fault] += count
            else:
                mode, start = Mode(header.rate, header.level), header.generation
                yield FrameBatch(start, start + count, mode, header.run, received.number + first, header.kind)

    def _fault(self, frame: memoryview, header: Header, size: int) -> str | None:
        if size < PAYLOAD_START:
            return "truncated"
        if header.version != self.version_of(header.kind):
            return "unknown_version"
        if not is_intact(frame):
            return "bad_header"
        if header.plan != self.plan:
            return "other_plan"
        if header.emulation != self.emulation:
            return "other_emulation"
        if not 0 < header.rate <= (self.capacity - header.level if header.kind & BACK else self.top_rate(header.level)):
            return "unknown_mode"
        if header.kind & REPAIR and not 1 <= RepairLabel.of(header.generation).size <= GROUP:
            return "bad_header"
        if size != self.frame_bytes:
            return "truncated" if size < self.frame_bytes else "oversized"
        return None


def _breaks(received: Received) -> Iterable[int]:
    """The frames that are not one generation on from the one before. Those between share their faults, if any."""
    frames, sizes, _ = received
    words = frames[:, ETHERNET_BYTES:PAYLOAD_START].view(">u4").astype(np.uint32)
    irregular = words[1:] - words[:-1] != _TO_NEXT_GENERATION
    irregular[:, 0] |= sizes[1:] != sizes[:-1]
    rows = irregular.ravel().nonzero()[0] // _WORD_COUNT + 1
    return dict.fromkeys(rows.tolist())


def coded_frames(headers: Array, matrix: RegionMatrix, payloads: Sequence[Array | None], length: int) -> Array:
    """Whole frames, indexed by the matrix's output and then by generation. The matrix fills their last `length` bytes.

    `headers` has a row for each generation, or such rows for each output.
    """
    *_, generations, front = headers.shape
    frames = np.empty((matrix.outputs, generations, front + length), np.uint8)
    frames[:, :, :front] = headers
    matrix.apply(payloads, frames[:, :, front:])
    return frames


@dataclass(frozen=True)
class CodeFormat:
    """`window` is the most generations that the source may have in flight, and `repair` the highest percentage
    of repair frames that any edge may get. `kind` is that of the frames that it codes."""

    field: Field
    stripes: int
    wire: Wire
    window: int
    repair: int = 0
    kind: int = CODED

    @classmethod
    def of(cls, spec: Format) -> "CodeFormat":
        wire = Wire(
            spec.plan, spec.emulation, spec.capacity, spec.payload_bytes, spec.top_rates, spec.coefficient_bytes
        )
        return cls(shared_field(spec.order, spec.polynomial), spec.stripes, wire, spec.window, spec.repair)

    def as_message(self) -> Format:
        field, wire = self.field, dataclasses.asdict(self.wire)
        return Format(field.order, field.polynomial, self.stripes, self.window, self.repair, **wire)

    def reverse_path(self, window: int) -> "CodeFormat":
        """Its frames are as long, and have no coefficients."""
        wire = dataclasses.replace(self.wire, payload_bytes=self.wire.body_bytes, coefficient_bytes=0)
        return dataclasses.replace(self, stripes=1, wire=wire, window=window, kind=BACK)

    @functools.cached_property
    def coefficient_counts(self) -> Array:
        """The two bytes before a frame's coefficients: how many there are, and how many bytes each has."""
        return np.array([self.wire.capacity, self.symbols.width], np.uint8)

    @functools.cached_property
    def symbols(self) -> Symbols:
        return Symbols(self.field)

    def block_bytes(self, rate: int) -> int:
        """The size of one generation's message."""
        return self.symbols.message_bytes(rate * self.wire.payload_bytes)
