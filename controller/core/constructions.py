"""Families of precoders: the paper's three constructions, and matrices that a user gave.

A family answers one question: which matrix the source puts before the base code in each mode.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, Self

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
    without_last_message_row,
)
from slnc.controller.core.choices import Choose
from slnc.controller.core.fields import checked_matrix
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.errors import InputError
from slnc.controller.progress import Progress


class Family(ABC):
    """`stored` is all that the source keeps beside the base code: named arrays of field elements.

    A family never changes, so a check of it stays true.
    """

    name: ClassVar[str]
    field: Field
    capacity: int
    stored: Mapping[str, Array]
    _modes: tuple[Mode, ...]

    def __init__(self, field: Field, capacity: int, stored: Mapping[str, object], modes: Iterable[Mode] = ()) -> None:
        """Without `modes`, it has all."""
        vars(self).update(field=field, capacity=capacity, _modes=tuple(sorted(modes) or carrying_modes(capacity)))
        shapes = self.shapes()
        if stored.keys() != shapes.keys():
            raise InputError(f"construction {self.name} stores {list(shapes)}, not {list(stored)}")
        checked = {key: checked_matrix(field, stored[key], shape, key) for key, shape in shapes.items()}
        vars(self).update(stored=frozendict(checked))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a family cannot be changed; make another with the {name} that you want")

    @classmethod
    @abstractmethod
    def build(cls, code: LinearCode, sets: Sequence[Array], choose: Choose, progress: Progress) -> Self: ...

    @abstractmethod
    def shapes(self) -> dict[str, tuple[int, ...]]: ...

    @abstractmethod
    def transformation(self, mode: Mode) -> Array:
        """A row for each message symbol, then each key, and a column for each input of the base code."""

    @property
    def modes(self) -> list[Mode]:
        return list(self._modes)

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
    def build(cls, code: LinearCode, sets: Sequence[Array], choose: Choose, progress: Progress) -> Self:
        progress("choosing Q", 0, 1)
        return cls(code.field, code.dimension, {"Q": fixed_dimension_unchecked(code, sets, choose)})

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"Q": (self.capacity, self.capacity)}

    def transformation(self, mode: Mode) -> Array:
        precoder = self._full_precoder
        for rate in range(self.capacity - mode.level, mode.rate, -1):
            precoder = without_last_message_row(precoder, rate)
        return precoder

    @cached_property
    def _full_precoder(self) -> Array:
        return linear.frozen(linear.inverse(self.field, self.stored["Q"]))


class Construction2(Family):
    """Truncate to each rate, then raise the level step by step. It stores each step's vector c."""

    name = "2"
    steps: Mapping[Mode, RaisedLevel] | None = None  # the working, on a family that was built and not loaded

    @classmethod
    def build(cls, code: LinearCode, sets: Sequence[Array], choose: Choose, progress: Progress) -> Self:
        steps: dict[Mode, RaisedLevel] = {}
        modes = carrying_modes(code.dimension)
        for done, mode in enumerate(modes):
            progress("raising levels", done, len(modes))
            if mode.level == 0:
                basis: Array = np.eye(mode.rate, dtype=np.int32)
            else:
                steps[mode] = raise_level_unchecked(code, basis, mode.rate, sets, choose)
                basis = steps[mode].basis
        family = cls(code.field, code.dimension, {f"c{mode}": step.c for mode, step in steps.items()})
        vars(family).update(steps=frozendict(steps))
        return family

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {f"c{mode}": (mode.rate,) for mode in carrying_modes(self.capacity) if mode.level}

    def transformation(self, mode: Mode) -> Array:
        basis: Array = np.eye(mode.rate, dtype=np.int32)
        for level in range(1, mode.level + 1):
            basis = bordered(basis, self.stored[f"c{Mode(mode.rate, level)}"])
        return self._inverse_after_truncation(basis)


class Construction3(Family):
    """Truncate to each dimension n, then run the fixed-dimension algorithm. It stores a matrix for each n."""

    name = "3"

    @classmethod
    def build(cls, code: LinearCode, sets: Sequence[Array], choose: Choose, progress: Progress) -> Self:
        stored = {}
        for n in range(1, code.dimension + 1):
            progress("choosing each Q", n - 1, code.dimension)
            stored[f"Q({n})"] = fixed_dimension_unchecked(code.truncate(n), sets, choose)
        return cls(code.field, code.dimension, stored)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {f"Q({n})": (n, n) for n in range(1, self.capacity + 1)}

    def transformation(self, mode: Mode) -> Array:
        return self._inverse_after_truncation(self.stored[f"Q({sum(mode)})"])


class Given(Family):
    """Someone else's matrix for each of some modes. No theorem covers it, so only verification speaks for it.

    `inputs` is the number of rows of the source's kernel.
    """

    name = "given"
    _inputs: int
    _stripes: int

    def __init__(self, field: Field, capacity: int, matrices: Mapping[Mode, object], inputs: int, stripes: int) -> None:
        if stripes < 1:
            raise InputError(f"there must be a stripe or more, not {stripes}")
        vars(self).update(_inputs=inputs, _stripes=stripes)
        super().__init__(field, capacity, {name_of(mode): matrix for mode, matrix in matrices.items()}, matrices)

    @classmethod
    def build(cls, code: LinearCode, sets: Sequence[Array], choose: Choose, progress: Progress) -> Self:
        raise InputError("a given family is not computed; hand its matrices to custom_plan")

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name_of(mode): (sum(mode) * self._stripes, self._inputs * self._stripes) for mode in self.modes}

    @property
    def stripes(self) -> int:
        return self._stripes

    def transformation(self, mode: Mode) -> Array:
        return self.stored[name_of(mode)]


def name_of(mode: Mode) -> str:
    return f"the precoder of mode {mode}"
