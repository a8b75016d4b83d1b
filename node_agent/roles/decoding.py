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


class _Decoder(NamedTuple):
    ports: list[int]
    matrix: RegionMatrix


class Decoders:
    """Row i of `generator` says what an input symbol adds to each port; `rows` picks a mode's inputs."""

    def __init__(self, code: CodeFormat, generator: Array, rows: Mapping[Mode, Sequence[int]]) -> None:
        self._code, self._generator, self._rows = code, generator, rows
        self._solve = functools.lru_cache(maxsize=256)(self._solve_afresh)
        self._latest: dict[Mode, _Decoder] = {}

    def find(self, mode: Mode, have: tuple[bool, ...]) -> RegionMatrix | None:
        """The matrix from payloads to message, if the ports in `have` determine the message."""
        latest = self._latest.get(mode)
        if latest is None or not all(have[port] for port in latest.ports):
            if (latest := self._solve(mode, have)) is None:
                return None
            self._latest[mode] = latest
        return latest.matrix

    def _solve_afresh(self, mode: Mode, have: tuple[bool, ...]) -> _Decoder | None:
        if sum(have) < mode.rate or mode not in self._rows:
            return None
        field, stripes = self._code.field, self._code.stripes
        observed = self._generator[list(self._rows[mode])] * np.repeat(have, stripes)
        message = np.eye(len(observed), mode.rate * stripes, dtype=np.int32)
        matrix = linear.solve(field, observed, message)
        if matrix is None:
            return None
        is_read = matrix.reshape(len(have), -1).any(axis=1)
        return _Decoder(np.flatnonzero(is_read).tolist(), RegionMatrix(field, matrix, stripes))
