"""From decoded blocks back to packets and pieces of files. A lost block costs only what was in it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...algebra.field import Array
from ...algebra.integers import round_down
from ...algebra.mode import Mode
from ...algebra.symbols import Symbols
from ..protocol import blocks
from ..protocol.records import MAX_RECORD_BYTES, RECORD

_NOTHING: Array = np.empty(0, np.uint8)


class Packets(NamedTuple):
    """Neighbours of one type and length, a row for each."""

    kind: int
    rows: Array


class Piece(NamedTuple):
    """Of a file's stream."""

    stream: int
    position: int
    data: memoryview


class Checked(NamedTuple):
    """A block for each generation, and whether its checksum holds."""

    blocks: Array
    sound: Array


def check(symbols: Symbols, decoded: Array, generations: Sequence[int]) -> Checked:
    packed = symbols.to_message(decoded.reshape(len(decoded), -1))
    return Checked(packed, blocks.are_sound(packed, generations))


@dataclass
class Delivery:
    """Neighbouring generations of one mode, up to `generation`. `accepted` holds their blocks' stamps.

    `corrected` counts earlier generations, whose noise was found since the last delivery.
    """

    mode: Mode
    generation: int
    decoded: int = 0
    lost: int = 0
    corrupt: int = 0
    corrected: int = 0
    packets: list[Packets] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)
    accepted: list[int] = field(default_factory=list)

    @property
    def packet_count(self) -> int:
        return sum(len(rows) for _, rows in self.packets)


class Unpacker:
    """Takes the generations of one run of the source, in order."""

    def __init__(self) -> None:
        self._begun = _NOTHING  # a packet whose end is still to come
        self._expected: int | None = 0

    def unpack(self, mode: Mode, checked: Checked, last_generation: int) -> Delivery:
        """Sort out what is in the blocks that are sound."""
        packed, sound = checked
        headers, bodies = blocks.headers_of(packed), packed[:, blocks.HEADER_BYTES :]
        used = headers["used"] * sound  # a probe carries nothing either

        decoded_count = int(np.count_nonzero(sound))
        delivery = Delivery(mode, last_generation, decoded=decoded_count, corrupt=len(packed) - decoded_count)
        for rows in _stretches(headers, used, room=bodies.shape[1]):
            stream, position = int(headers["stream"][rows.start]), int(headers["position"][rows.start])
            data = bodies[rows].ravel()[: used[rows].sum()]
            delivery.accepted += headers["accepted"][rows].tolist()
            if stream == blocks.PACKETS:
                self._add_packets(delivery.packets, headers[rows], position, data)
            else:
                delivery.pieces.append(Piece(stream, position, data.data))
        return delivery

    def _add_packets(self, packets: list[Packets], headers: Array, position: int, data: Array) -> None:
        expected, self._expected = self._expected, position + len(data)
        if position != expected:
            self._begun = _NOTHING
            with_a_start = headers[headers["first"] < headers["used"]]
            if not len(with_a_start):
                self._expected = None
                return
            start = int(with_a_start[0]["position"]) + int(with_a_start[0]["first"])
            data = data[start - position :]
        # A packet begun earlier lacks its length, then its rest. Only those are copied.
        while len(self._begun) and len(data):
            missing = _record_bytes(self._begun) - len(self._begun)
            self._begun = _split(packets, np.concatenate([self._begun, data[:missing]]))
            data = data[missing:]
        if len(data):
            self._begun = _split(packets, data).copy()


def _stretches(headers: Array, used: Array, room: int) -> list[slice]:
    """The runs of blocks that carry something, and whose bodies continue one another without padding."""
    breaks = []
    if len(headers) > 1:
        position, stream = headers["position"], headers["stream"]
        follows = (position[1:] - position[:-1] == room) & (stream[1:] == stream[:-1])
        continues = follows & (used[:-1] == room) & (used[1:] > 0)
        breaks = (np.flatnonzero(~continues) + 1).tolist()
    return [slice(start, stop) for start, stop in itertools.pairwise([0, *breaks, len(headers)]) if used[start]]


def _record_bytes(data: Array) -> int:
    """The size of the record that the data begins with, as far as that is known."""
    if len(data) < RECORD.size:
        return RECORD.size
    _, length = RECORD.unpack_from(data.data)
    return RECORD.size + min(int(length), MAX_RECORD_BYTES)


def _split(packets: list[Packets], data: Array) -> Array:
    """Move whole records to `packets`, and return the rest."""
    while len(data) >= (stride := _record_bytes(data)):
        records = data[: round_down(len(data), stride)].reshape(-1, stride)
        count = _count_alike(records[:, : RECORD.size])
        kind, _ = RECORD.unpack_from(data.data)
        packets.append(Packets(kind, records[:count, RECORD.size :]))
        data = data[count * stride :]
    return data


def _count_alike(prefixes: Array) -> int:
    """How many rows, from the first on, equal the first."""
    if len(prefixes) == 1 or prefixes[1].data != prefixes[0].data:
        return 1
    first_difference = int((prefixes == prefixes[0]).argmin())
    return first_difference // RECORD.size or len(prefixes)
