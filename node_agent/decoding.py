"""Decoders for any mode and any set of edges: a sink's, or an eavesdropper's."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from . import linear
from .code import CodeFormat
from .field import Array
from .mode import Mode
from .regions import RegionMatrix


class Decoders:
    """Row i of `generator` says what an input symbol adds to each port; `rows` picks a mode's inputs."""

    def __init__(self, code: CodeFormat, generator: Array, rows: Mapping[Mode, Sequence[int]]) -> None:
        self._code, self._generator, self._rows = code, generator, rows
        self._solve = functools.lru_cache(maxsize=256)(self._solve_afresh)
        self._latest: dict[Mode, tuple[list[int], RegionMatrix]] = {}

    def find(self, mode: Mode, have: tuple[bool, ...]) -> RegionMatrix | None:
        """The matrix from payloads to message, if the ports in `have` determine the message."""
        latest = self._latest.get(mode)
        if latest is None or not all(have[port] for port in latest[0]):
            if (latest := self._solve(mode, have)) is None:
                return None
            self._latest[mode] = latest
        return latest[1]

    def _solve_afresh(self, mode: Mode, have: tuple[bool, ...]) -> tuple[list[int], RegionMatrix] | None:
        stripes = self._code.stripes
        # The universal construction, the only one with stripes, needs an observation for each input.
        if sum(have) < (mode.rate if stripes == 1 else sum(mode)):
            return None
        observed = self._generator[list(self._rows[mode])] * np.repeat(have, stripes)
        message = np.eye(len(observed), mode.rate * stripes, dtype=np.int32)
        matrix = linear.solve(self._code.field, observed, message)
        if matrix is None:
            return None
        ports = np.flatnonzero(matrix.reshape(len(have), -1).any(axis=1)).tolist()
        return ports, RegionMatrix(self._code.field, matrix, stripes)
