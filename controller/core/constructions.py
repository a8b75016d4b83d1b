"""Families of precoders: the paper's three constructions, and matrices that a user gave.

A family answers one question: which matrix the source puts before the base code in each mode.
"""

import bisect
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from frozendict import frozendict

from slnc.algebra import linear
from slnc.algebra.field import Array, Field
from slnc.algebra.mode import Mode, carrying_modes
from slnc.controller.core.algorithms import (
    RaisedLevel,
    bordered,
    fixed_dimension_unchecked,
    raise_level_unchecked,
)
from slnc.controller.core.choices import Choose
from slnc.controller.core.fields import checked_matrix
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.errors import InputError
from slnc.controller.progress import Progress

ModeKeys = Mapping[Mode, int]  # how many key symbols each mode has in a generation


class Levels(NamedTuple):
    """For each level from 0 on: the `keys` that it takes, and the `sets` of edges that must learn nothing at it.

    A set is a row of indices into the code's edges. A universal family needs no sets.
    """

    keys: Sequence[int]
    sets: Sequence[Array] = ()

    def modes(self, capacity: int) -> dict[Mode, int]:
        return {
            Mode(rate, level): keys for level, keys in enumerate(self.keys) for rate in range(1, capacity - keys + 1)
        }

    def highest_with(self, keys: int) -> int:
        """The highest level that takes no more than so many keys."""
        return bisect.bisect_right(self.keys, keys) - 1

    def sets_by_keys(self, capacity: int) -> list[Array]:
        """For 0, 1, ... keys, the sets of the highest level that takes no more. They stand in for A_0, A_1, ..."""
        return [self.sets[self.highest_with(keys)] for keys in range(capacity)]


class Family(ABC):
    """`stored` is all that the source keeps beside the base code: named arrays of field elements.

    A family never changes, so a check of it stays true.
    """

    name: ClassVar[str]
    field: Field
    capacity: int
    stored: Mapping[str, Array]
    keys: ModeKeys

    def __init__(self, field: Field, capacity: int, stored: Mapping[str, object], keys: ModeKeys | None = None) -> None:
        """Without `keys` it has the paper's modes, in which level r takes r keys."""
        keys = keys or {mode: mode.level for mode in carrying_modes(capacity)}
        vars(self).update(field=field, capacity=capacity, keys=frozendict(sorted(keys.items())))
        shapes = self.shapes()
        if stored.keys() != shapes.keys():
            raise InputError(f"construction {self.name} stores {list(shapes)}, not {list(stored)}")
        checked = {key: checked_matrix(field, stored[key], shape, key) for key, shape in shapes.items()}
        vars(self).update(stored=frozendict(checked))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a family cannot be changed; make another with the {name} that you want")

    @classmethod
    @abstractmethod
    def build(cls, code: LinearCode, levels: Levels, choose: Choose, progress: Progress) -> Self: ...

    @abstractmethod
    def shapes(self) -> dict[str, tuple[int, ...]]: ...

    @abstractmethod
    def transformation(self, mode: Mode) -> Array:
        """A row for each message symbol, then each key, and a column for each input of the base code."""

    @property
    def modes(self) -> list[Mode]:
        return list(self.keys)

    def dimension(self, mode: Mode) -> int:
        """n, the message symbols and the keys of a generation together."""
        return mode.rate + self.keys[mode]

    @property
    def stripes(self) -> int:
        return 1

    def jammed_edges(self, mode: Mode) -> int:
        """How many edges of noise the sinks correct."""
        return 0

    def _inverse_after_truncation(self, basis: Array) -> Array:
        """Q^-1·[I_n 0]"""
        return np.pad(linear.inverse(self.field, basis), ((0, 0), (0, self.capacity - len(basis))))


class Construction1(Family):
    """The fixed-dimension algorithm once, at n = C; then rate reduction. It stores one matrix."""

    name = "1"

    @classmethod
    def build(cls, code: LinearCode, levels: Levels, choose: Choose, progress: Progress) -> Self:
        progress("choosing Q", 0, 1)
        basis = fixed_dimension_unchecked(code, levels.sets_by_keys(code.dimension), choose)
        return cls(code.field, code.dimension, {"Q": basis}, levels.modes(code.dimension))

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"Q": (self.capacity, self.capacity)}

    def transformation(self, mode: Mode) -> Array:
        """Each step of rate reduction deletes the last message row, so the keys keep the last rows of Q^-1."""
        return np.delete(self._full_precoder, range(mode.rate, self.capacity - self.keys[mode]), axis=0)

    @cached_property
    def _full_precoder(self) -> Array:
        return linear.frozen(linear.inverse(self.field, self.stored["Q"]))


class Construction2(Family):
    """Truncate to each rate, then raise the level step by step. It stores each step's vector c."""

    name = "2"
    steps: Mapping[Mode, RaisedLevel] | None = None  # the working, on a family that was built and not loaded

    @classmethod
    def build(cls, code: LinearCode, levels: Levels, choose: Choose, progress: Progress) -> Self:
        """Each step adds one key, so `levels.sets` must have the sets of 0, 1, 2, ... edges."""
        steps: dict[Mode, RaisedLevel] = {}
        keys = levels.modes(code.dimension)
        pairs = _rates_and_keys(keys)
        for done, pair in enumerate(pairs):
            progress("raising levels", done, len(pairs))
            if pair.level == 0:
                basis: Array = np.eye(pair.rate, dtype=np.int32)
            else:
                steps[pair] = raise_level_unchecked(code, basis, pair.rate, levels.sets, choose)
                basis = steps[pair].basis
        family = cls(code.field, code.dimension, {f"c{pair}": step.c for pair, step in steps.items()}, keys)
        vars(family).update(steps=frozendict(steps))
        return family

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {f"c{pair}": (pair.rate,) for pair in _rates_and_keys(self.keys) if pair.level}

    def transformation(self, mode: Mode) -> Array:
        basis: Array = np.eye(mode.rate, dtype=np.int32)
        for keys in range(1, self.keys[mode] + 1):
            basis = bordered(basis, self.stored[f"c{Mode(mode.rate, keys)}"])
        return self._inverse_after_truncation(basis)


def _rates_and_keys(keys: ModeKeys) -> list[Mode]:
    """The steps that lead to these modes, each written as the paper's mode with that rate and that many keys."""
    return sorted({Mode(mode.rate, fewer) for mode, count in keys.items() for fewer in range(count + 1)})


class Construction3(Family):
    """Truncate to each dimension n, then run the fixed-dimension algorithm. It stores a matrix for each n."""

    name = "3"

    @classmethod
    def build(cls, code: LinearCode, levels: Levels, choose: Choose, progress: Progress) -> Self:
        stored, sets = {}, levels.sets_by_keys(code.dimension)
        for n in range(1, code.dimension + 1):
            progress("choosing each Q", n - 1, code.dimension)
            stored[f"Q({n})"] = fixed_dimension_unchecked(code.truncate(n), sets, choose)
        return cls(code.field, code.dimension, stored, levels.modes(code.dimension))

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {f"Q({n})": (n, n) for n in range(1, self.capacity + 1)}

    def transformation(self, mode: Mode) -> Array:
        return self._inverse_after_truncation(self.stored[f"Q({self.dimension(mode)})"])


class Given(Family):
    """Someone else's matrix for each of some modes. No theorem covers it, so only verification speaks for it.

    `inputs` is the number of rows of the source's kernel.
    """

    name = "given"
    _inputs: int
    _stripes: int

    def __init__(
        self, field: Field, capacity: int, matrices: Mapping[Mode, object], keys: ModeKeys, inputs: int, stripes: int
    ) -> None:
        if stripes < 1:
            raise InputError(f"there must be a stripe or more, not {stripes}")
        vars(self).update(_inputs=inputs, _stripes=stripes)
        super().__init__(field, capacity, {name_of(mode): matrix for mode, matrix in matrices.items()}, keys)

    @classmethod
    def build(cls, code: LinearCode, levels: Levels, choose: Choose, progress: Progress) -> Self:
        raise InputError("a given family is not computed; hand its matrices to custom_plan")

    def shapes(self) -> dict[str, tuple[int, ...]]:
        columns = self._inputs * self._stripes
        return {name_of(mode): (self.dimension(mode) * self._stripes, columns) for mode in self.modes}

    @property
    def stripes(self) -> int:
        return self._stripes

    def transformation(self, mode: Mode) -> Array:
        return self.stored[name_of(mode)]


def name_of(mode: Mode) -> str:
    return f"the precoder of mode {mode}"
