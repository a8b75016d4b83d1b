"""Decoders for any mode and any set of edges: a sink's, or an eavesdropper's."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import linear
from ...algebra.field import Array
from ...algebra.mode import Mode
from ...algebra.regions import RegionMatrix
from ..protocol.code import CodeFormat

Have = tuple[bool, ...]  # for each port, whether its frame of a generation is there
Payloads = Sequence[Array | None]  # for each port that has them, a row for each generation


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

    def _solve_afresh(self, mode: Mode, have: Have) -> _Decoder | None:
        if sum(have) < mode.rate or mode not in self._rows:
            return None
        field, stripes = self._code.field, self._code.stripes
        observed = self.observed(mode, have)
        message = np.eye(len(observed), mode.rate * stripes, dtype=np.int32)
        matrix = linear.solve(field, observed, message)
        if matrix is None:
            return None
        is_read = matrix.reshape(len(have), -1).any(axis=1)
        return _Decoder(np.flatnonzero(is_read).tolist(), RegionMatrix(field, matrix, stripes))
