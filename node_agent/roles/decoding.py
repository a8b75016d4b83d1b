"""From frames' payloads back to packets and pieces of files, at a sink or at an eavesdropper.

`Decoders` finds the matrix for any mode and any set of edges. `Unpacker` takes the decoded blocks apart, and a lost
block costs only what was in it.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from slnc.algebra import acceleration, linear
from slnc.algebra.extension import ExtensionField
from slnc.algebra.field import Array
from slnc.algebra.integers import round_down
from slnc.algebra.mode import Mode
from slnc.algebra.regions import RegionMatrix
from slnc.algebra.symbols import Symbols
from slnc.node_agent.protocol import blocks
from slnc.node_agent.protocol.blocks import MAX_RECORD_BYTES, RECORD
from slnc.node_agent.protocol.wire import CodeFormat

Have = tuple[bool, ...]  # for each port or lane, whether its frame of a generation is there
Payloads = Sequence[Array | None]  # for each lane that has them, a row for each generation
# Multiplications in one turn of a sink's loop, each some tens of milliseconds' worth.
_NATIVE_PER_TURN, _NUMPY_PER_TURN = 2**27, 2**22
_MOST_ELIMINATIONS_PER_TURN = 128  # however small, each costs many calls of NumPy
_LEAST_POSITIONS = 32  # a shorter stripe multiplies no faster
_NOTHING: Array = np.empty(0, np.uint8)


def have_of(held: Sequence[object | None]) -> Have:
    return tuple([each is not None for each in held])


def rows_of(payloads: Payloads, rows: list[int]) -> Payloads:
    """A copy, which outlasts the rings' contents."""
    return [None if each is None else each[rows] for each in payloads]


class _Decoder(NamedTuple):
    ports: list[int]
    matrix: RegionMatrix


class Decoders:
    """Row i of `generator` says what an input symbol adds to each port; `rows` picks a mode's inputs."""

    def __init__(self, code: CodeFormat, generator: Array, rows: Mapping[Mode, Sequence[int]]) -> None:
        self._code, self._generator, self._rows = code, generator, rows
        self._solve = functools.lru_cache(maxsize=256)(self._solve_afresh)
        self._latest: dict[Mode, _Decoder] = {}

    def find(self, mode: Mode, have: Have) -> RegionMatrix | None:
        """The matrix from payloads to message, if the ports in `have` determine the message."""
        latest = self._latest.get(mode)
        if latest is None or not all(map(have.__getitem__, latest.ports)):
            if (latest := self._solve(mode, have)) is None:
                return None
            self._latest[mode] = latest
        return latest.matrix

    def dimension(self, mode: Mode) -> int:
        """The message symbols and the keys of a generation together."""
        return len(self._rows.get(mode, ())) // self._code.stripes

    def observed(self, mode: Mode, have: Have) -> Array:
        """A row for each of the mode's inputs, and a column for each stripe of each port; zero where it is absent."""
        return self._generator[list(self._rows[mode])] * np.repeat(have, self._code.stripes)

    def universal(self, times_x: Array) -> "UniversalDecoders":
        """The same decoders, found faster. `times_x` multiplies a position's stripes by x."""
        field = self._code.field
        extension = ExtensionField(field, modulus=field.negate(times_x[-1]))
        return UniversalDecoders(self._code, self._generator, self._rows, extension)

    def _solve_afresh(self, mode: Mode, have: Have) -> _Decoder | None:
        if sum(have) < mode.rate or mode not in self._rows:
            return None
        matrix = self._decoding_matrix(mode, have)
        if matrix is None:
            return None
        is_read = matrix.reshape(len(have), -1).any(axis=1)
        return _Decoder(np.flatnonzero(is_read).tolist(), RegionMatrix(self._code.field, matrix, self._code.stripes))

    def _decoding_matrix(self, mode: Mode, have: Have) -> Array | None:
        observed = self.observed(mode, have)
        message = np.eye(len(observed), mode.rate * self._code.stripes, dtype=np.int32)
        return linear.solve(self._code.field, observed, message)


class UniversalDecoders(Decoders):
    """The universal construction is linear over GF(q^C), where its matrices have C rows and not C²."""

    def __init__(
        self, code: CodeFormat, generator: Array, rows: Mapping[Mode, Sequence[int]], extension: ExtensionField
    ) -> None:
        super().__init__(code, generator, rows)
        self.extension = extension

    def observed_elements(self, mode: Mode, have: Have) -> Array:
        """`observed` over GF(q^C): a row for each message symbol and then each key, and a column for each port."""
        stripes = self._code.stripes
        return self.observed(mode, have)[::stripes].reshape(-1, len(have), stripes)

    def avoiding(self, mode: Mode, have: Have, directions: Array) -> RegionMatrix | None:
        """A decoder that noise along these rows does not reach, if enough is left to determine the message."""
        field = self._code.field
        unreached = linear.null_space(field, directions)
        if unreached.shape[1] < mode.rate:
            return None
        matrix = self._solve_for_message(mode, field.matmul(unreached.T, self.observed_elements(mode, have)))
        if matrix is None:
            return None
        from_ports = field.matmul(unreached, matrix.swapaxes(0, 1)).swapaxes(0, 1)
        return RegionMatrix(field, self.extension.expand(from_ports), self._code.stripes)

    def from_combinations(self, mode: Mode, coefficients: Array) -> RegionMatrix | None:
        """A decoder for frames that are these combinations of the ports, with a row for each frame."""
        field = self._code.field
        if mode not in self._rows:
            return None
        elements = self.observed_elements(mode, (True,) * coefficients.shape[1])
        matrix = self._solve_for_message(mode, field.matmul(coefficients, elements))
        return None if matrix is None else RegionMatrix(field, self.extension.expand(matrix), self._code.stripes)

    def _decoding_matrix(self, mode: Mode, have: Have) -> Array | None:
        matrix = self._solve_for_message(mode, self.observed_elements(mode, have))
        return None if matrix is None else self.extension.expand(matrix)

    def _solve_for_message(self, mode: Mode, observed: Array) -> Array | None:
        return self.extension.solve(observed, self.extension.identity(len(observed), mode.rate))


class WorkLimit:
    """How much a sink with a universal plan may compute before it returns to its loop, where requests wait.

    Roles have no clock, so the work is estimated from the sizes of the matrices.
    """

    def __init__(self, code: CodeFormat, ports: int) -> None:
        is_native = code.symbols.are_plain_bytes and acceleration.paths()[0] != "numpy"
        entries = (ports * code.stripes) ** 2
        positions = max(code.wire.payload_bytes // (code.stripes * code.symbols.width), _LEAST_POSITIONS)
        per_turn = _NATIVE_PER_TURN if is_native else _NUMPY_PER_TURN
        self.most_generations = max(per_turn // (entries * positions), 1)
        self._elimination_share = max(entries * ports / _NUMPY_PER_TURN, 1 / _MOST_ELIMINATIONS_PER_TURN)
        self._share_used = 0.0

    @property
    def is_reached(self) -> bool:
        return self._share_used >= 1

    def begin_turn(self) -> None:
        self._share_used = 0.0

    def add_elimination(self) -> None:
        self._share_used += self._elimination_share

    def add_batch(self, generations: int) -> None:
        """Its set of ports may be new, and need matrices of its own."""
        self.add_elimination()
        self._share_used += generations / self.most_generations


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
        if len(packed) == 1 and sound[0]:
            return self._unpack_one(mode, packed, last_generation)
        headers, bodies = blocks.headers_of(packed), packed[:, blocks.HEADER_BYTES :]
        used = headers["used"] * sound  # a probe carries nothing either

        decoded_count = int(np.count_nonzero(sound))
        delivery = Delivery(mode, last_generation, decoded=decoded_count, corrupt=len(packed) - decoded_count)
        for rows in _stretches(headers, used, room=bodies.shape[1]):
            stream, position = int(headers["stream"][rows.start]), int(headers["position"][rows.start])
            data = bodies[rows].ravel()[: used[rows].sum()]
            delivery.accepted += headers["accepted"][rows].tolist()
            if stream == blocks.PACKETS:
                first_start = position if position == self._expected else _first_start(headers[rows])
                self._add_packets(delivery.packets, position, data, first_start)
            else:
                delivery.pieces.append(Piece(stream, position, data.data))
        return delivery

    def _unpack_one(self, mode: Mode, packed: Array, generation: int) -> Delivery:
        header, delivery = blocks.Header.of(packed), Delivery(mode, generation, decoded=1)
        if not header.used:
            return delivery
        data = packed[0, blocks.HEADER_BYTES : blocks.HEADER_BYTES + header.used]
        delivery.accepted.append(header.accepted)
        if header.stream == blocks.PACKETS:
            first_start = header.position + header.first if header.first < header.used else None
            self._add_packets(delivery.packets, header.position, data, first_start)
        else:
            delivery.pieces.append(Piece(header.stream, header.position, data.data))
        return delivery

    def _add_packets(self, packets: list[Packets], position: int, data: Array, first_start: int | None) -> None:
        """After a gap it goes on from `first_start`, the position at which a packet first begins in the data."""
        expected, self._expected = self._expected, position + len(data)
        if position != expected:
            self._begun = _NOTHING
            if first_start is None:
                self._expected = None
                return
            data = data[first_start - position :]
        # A packet begun earlier lacks its length, then its rest. Only those are copied.
        while len(self._begun) and len(data):
            missing = _record_bytes(self._begun) - len(self._begun)
            self._begun = _split(packets, np.concatenate([self._begun, data[:missing]]))
            data = data[missing:]
        if len(data):
            self._begun = _split(packets, data).copy()


def _first_start(headers: Array) -> int | None:
    with_a_start = headers[headers["first"] < headers["used"]]
    return int(with_a_start[0]["position"]) + int(with_a_start[0]["first"]) if len(with_a_start) else None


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
