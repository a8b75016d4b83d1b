"""Decoders for any mode and any set of edges: a sink's, or an eavesdropper's."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import acceleration, linear
from ...algebra.extension import ExtensionField
from ...algebra.field import Array
from ...algebra.mode import Mode
from ...algebra.regions import RegionMatrix
from ..protocol.code import CodeFormat

Have = tuple[bool, ...]  # for each port, whether its frame of a generation is there
Payloads = Sequence[Array | None]  # for each port that has them, a row for each generation

# Multiplications in one turn of a sink's loop, each some tens of milliseconds' worth.
_NATIVE_PER_TURN, _NUMPY_PER_TURN = 2**27, 2**22
_MOST_ELIMINATIONS_PER_TURN = 128  # however small, each costs many calls of NumPy
_LEAST_POSITIONS = 32  # a shorter stripe multiplies no faster


def have_of(held: Sequence[object | None]) -> Have:
    return tuple(each is not None for each in held)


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
        if latest is None or not all(have[port] for port in latest.ports):
            if (latest := self._solve(mode, have)) is None:
                return None
            self._latest[mode] = latest
        return latest.matrix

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

    def _decoding_matrix(self, mode: Mode, have: Have) -> Array | None:
        matrix = self._solve_for_message(mode, self.observed_elements(mode, have))
        return None if matrix is None else self.extension.expand(matrix)

    def _solve_for_message(self, mode: Mode, observed: Array) -> Array | None:
        return self.extension.solve(observed, self.extension.identity(len(observed), mode.rate))


class WorkLimit:
    """How much a sink with a universal plan may compute before it returns to its loop, where orders wait.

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
