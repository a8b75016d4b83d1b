"""What an adversary who knows the plan can compute from some ports' payloads."""

import functools
from collections.abc import Callable

import numpy as np

from ...algebra import linear
from ...algebra.field import Array
from ...algebra.integers import divide_up
from ...algebra.mode import Mode
from ...algebra.regions import RegionMatrix
from ...node_agent.protocol.code import CodeFormat
from ...node_agent.roles.decoding import Have

_KEPT = 512


class Scheme:
    """`carried(mode)` has a row for each message symbol, then each key, and a column for each port, in stripes.

    The first `tapped` ports are the attacker's. The rest are witnesses, which only the referee hears.
    """

    def __init__(self, code: CodeFormat, carried: Callable[[Mode], Array], ports: int, tapped: int) -> None:
        self.code, self.ports, self.tapped = code, ports, tapped
        self._carried = functools.lru_cache(_KEPT)(carried)
        self.leak = functools.lru_cache(_KEPT)(self._leak)
        self.solver = functools.lru_cache(_KEPT)(self._solver)
        self.encoder = functools.lru_cache(_KEPT)(self._encoder)

    def only_tapped(self, have: Have) -> Have:
        return have[: self.tapped] + (False,) * (self.ports - self.tapped)

    def predicted(self, mode: Mode) -> int:
        """The leak if every tapped frame is caught."""
        return self.leak(mode, self.only_tapped((True,) * self.ports))

    def _leak(self, mode: Mode, have: Have) -> int:
        """Message symbols that these ports determine. Part of a symbol counts as one."""
        stripes = self.code.stripes
        (exposed,) = linear.exposed(self.code.field, self._observed(mode, have)[None], mode.rate * stripes)
        return divide_up(int(exposed), stripes)

    def _solver(self, mode: Mode, have: Have, inputs: int) -> RegionMatrix | None:
        """From payloads to the source's first `inputs` inputs, if these ports determine them."""
        observed, stripes = self._observed(mode, have), self.code.stripes
        wanted = np.eye(len(observed), inputs * stripes, dtype=np.int32)
        matrix = linear.solve(self.code.field, observed, wanted)
        return None if matrix is None else RegionMatrix(self.code.field, matrix, stripes)

    def _encoder(self, mode: Mode) -> RegionMatrix:
        """From the source's inputs to every port's payload."""
        return RegionMatrix(self.code.field, self._carried(mode), self.code.stripes)

    def _observed(self, mode: Mode, have: Have) -> Array:
        return self._carried(mode) * np.repeat(have, self.code.stripes)
