"""Is some combination of the keys an affine function of the message, or of what was sent just before?

A sample is one position of one generation: its keys, and as explanations its message, and the message and
keys one position and one generation earlier. Sound keys add their full rank to that of the explanations.
With n columns and n + m samples, chance alone falls short with probability below q^-m.

Samples are grouped in two ways. Those from all over a generation find a function that holds everywhere, even
in a single generation. Those from one position of many generations find one that holds only there.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from ....algebra import linear
from ....algebra.field import Array, Field
from ....algebra.mode import Mode

SPARE_BITS = 96  # q^m is at least 2 to this power
_EXPLANATIONS = 3  # a sample has this many symbols of each row
_MOST_DIGIT_COLUMNS = 128
_MOST_WORK = 2**22  # field operations, for one round over the positions
_GAP_GROWTH = 8


class Dependence:
    def __init__(self, own: Field) -> None:
        self._field = own
        self._tests: dict[Mode, list[_Test]] = {}
        self._found = False

    def add(self, mode: Mode, inputs: Array) -> None:
        """Symbols, indexed by generation, then by row with the message first, then by position."""
        if mode not in self._tests:
            self._tests[mode] = [kind(self._field, mode, inputs.shape[2]) for kind in (_Everywhere, _AtEachPosition)]
        self._found = self._found or any(test.finds_one(inputs) for test in self._tests[mode])

    def fault(self) -> str | None:
        return "the keys are a linear function of the message or of other keys" if self._found else None


class _Test(ABC):
    """Of one mode. It runs as soon as it has samples enough, and then less and less often."""

    longest_gap: int  # in generations, between two runs

    def __init__(self, field: Field, mode: Mode, length: int) -> None:
        self._field, self._mode, self._length = field, mode, length
        self._symbols = _EXPLANATIONS * sum(mode)
        self._random = np.random.default_rng(0)
        self._samples: list[Array] = []
        self._previous: Array = np.zeros((sum(mode), length), np.int32)
        self._skip, self._gap = 0, 1

    def finds_one(self, inputs: Array) -> bool:
        at = self._skip
        while at < len(inputs):
            found = self._take(inputs[at], inputs[at - 1] if at else self._previous)
            if found:
                return True
            if found is None:
                at += 1
            else:
                self._samples.clear()
                at += self._gap
                self._gap = min(_GAP_GROWTH * self._gap, self.longest_gap)
        self._skip, self._previous = at - len(inputs), inputs[-1].copy()
        return False

    @abstractmethod
    def _take(self, generation: Array, earlier: Array) -> bool | None:
        """Whether the keys are dependent; None while more samples are needed."""

    def _some_positions(self, count: int) -> Array:
        return 1 + self._random.choice(self._length - 1, min(count, self._length - 1), replace=False)


class _Everywhere(_Test):
    """Over the prime field where the matrix stays small, which also finds functions that are linear in the digits."""

    longest_gap = 2**12

    def _take(self, generation: Array, earlier: Array) -> bool | None:
        by_digit = self._symbols * self._field.degree <= _MOST_DIGIT_COLUMNS
        order, digits = (self._field.characteristic, self._field.degree) if by_digit else (self._field.order, 1)
        needed = _samples_needed(order, self._symbols * digits)
        self._samples.append(_sample(generation, earlier, self._some_positions(needed)))
        samples = np.vstack(self._samples)
        if len(samples) < needed:
            return None
        if digits == 1:
            return _any_falls_short(self._field, samples[None], self._mode.level)
        columns = self._field.digits(samples).reshape(len(samples), -1)
        return _any_falls_short(Field(order), columns[None], self._mode.level * digits)


class _AtEachPosition(_Test):
    """At all of them, or in a large mode at as many as the work allows."""

    longest_gap = 2**16

    def _take(self, generation: Array, earlier: Array) -> bool | None:
        needed = _samples_needed(self._field.order, self._symbols)
        if not self._samples:
            self._positions = self._some_positions(1 + _MOST_WORK // (needed * self._symbols**2))
        self._samples.append(_sample(generation, earlier, self._positions))
        if len(self._samples) < needed:
            return None
        return _any_falls_short(self._field, np.stack(self._samples, axis=1), self._mode.level)


def _samples_needed(order: int, columns: int) -> int:
    with_a_constant = columns + 1
    return with_a_constant + math.ceil(SPARE_BITS / math.log2(order))


def _sample(generation: Array, earlier: Array, positions: Array) -> Array:
    """A row for each position, with its keys last."""
    parts = earlier[:, positions], generation[:, positions - 1], generation[:, positions]
    return np.vstack(parts).T.astype(np.int32)


def _any_falls_short(field: Field, matrices: Array, key_columns: int) -> bool:
    with_a_constant = np.pad(matrices, ((0, 0), (0, 0), (1, 0)), constant_values=1)
    _, pivots = linear.eliminate(field, with_a_constant)
    return bool((pivots[:, -key_columns:] < 0).any())
