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
    """Frames as they arrived: one to a row of `data`, with their true sizes and their input ports."""

    data: Array
    sizes: Array
    ports: Array

    def of_port(self, port: int) -> list[bytes]:
        return [self.data[row, : self.sizes[row]].tobytes() for row in np.flatnonzero(self.ports == port)]


class Outgoing(NamedTuple):
    """Frames for one output port. `headers` begin with the Ethernet header."""

    port: int
    headers: Array
    payloads: Array


class Parsed(NamedTuple):
    """The frames that belong here. A mode is packed as 256·rate + level."""

    data: Array
    ports: Array
    runs: Array
    generations: Array
    modes: Array

    def only(self, keep: Array) -> "Parsed":
        return Parsed(*(column[keep] for column in self))


def unpack_mode(packed: int) -> Mode:
    return Mode(*divmod(int(packed), 256))


def header_words(frames: Array) -> Array:
    return frames[:, ETHERNET_BYTES:PAYLOAD_START].view(">u4").astype(np.int64)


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
        modes = words[:, _MODE] & 0xFFFF
        rates = modes >> 8
        faults = {
            "foreign": frames.ports < 0,
            "truncated": frames.sizes < PAYLOAD_START,
            "unknown_version": words[:, _MODE] >> 16 != VERSION << 8,
            "bad_header": (words[:, _CHECK] != header_check(words)) | (words[:, _GENERATION_HIGH] >= 2**30),
            "other_plan": words[:, _PLAN] != self.plan,
            "other_emulation": words[:, _EMULATION] != self.emulation,
            "unknown_mode": (rates == 0) | (rates + (modes & 255) > self.capacity),
            "wrong_size": frames.sizes != self.frame_bytes,
        }
        generations = words[:, _GENERATION_HIGH] << 32 | words[:, _GENERATION_LOW]
        parsed = Parsed(frames.data, frames.ports, words[:, _RUN], generations, modes)
        table = np.array(list(faults.values()))
        if not table.any():
            return parsed
        reasons, bad = list(faults), table.any(axis=0)
        for first, size in zip(table.argmax(axis=0)[bad], frames.sizes[bad], strict=True):
            cut_short = reasons[first] == "wrong_size" and size < self.frame_bytes
            dropped["truncated" if cut_short else reasons[first]] += 1
        return parsed.only(~bad)
