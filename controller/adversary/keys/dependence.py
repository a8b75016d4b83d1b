"""Is some combination of the keys an affine function of the message, or of what was sent just before?

A sample is one position of one generation: its keys, and as explanations its message, and the message and
keys one position and one generation earlier. Sound keys add their full rank to that of the explanations.
With n columns and n + m samples, chance alone falls short with probability below q^-m. Where the matrix
stays small it is taken over the prime field, which also finds functions that are linear only in the digits.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ....algebra import linear
from ....algebra.field import Array, Field
from ....algebra.mode import Mode

SPARE_BITS = 96  # q^m is at least 2 to this power
_MOST_DIGIT_COLUMNS = 128
_GAP_GROWTH, _LONGEST_GAP = 8, 4096  # in generations, between two tests of one mode


@dataclass
class _Sampling:
    """One mode's. `previous` is its latest generation."""

    previous: Array
    samples: list[Array] = field(default_factory=list)
    skip: int = 0
    gap: int = 1


class Dependence:
    def __init__(self, own: Field) -> None:
        self._field, self._prime_field = own, Field(own.characteristic)
        self._modes: dict[Mode, _Sampling] = {}
        self._positions = np.random.default_rng(0)
        self._found = False

    def add(self, mode: Mode, inputs: Array) -> None:
        """Symbols, indexed by generation, then by row with the message first, then by position."""
        sampling = self._modes.setdefault(mode, _Sampling(np.zeros_like(inputs[0])))
        at = sampling.skip
        while at < len(inputs) and not self._found:
            earlier = inputs[at - 1] if at else sampling.previous
            if self._sample_and_test(mode, sampling, inputs[at], earlier):
                at += sampling.gap
                sampling.gap = min(_GAP_GROWTH * sampling.gap, _LONGEST_GAP)
            else:
                at += 1
        sampling.skip = max(at - len(inputs), 0)
        sampling.previous = inputs[-1].copy()

    def fault(self) -> str | None:
        return "the keys are a linear function of the message or of other keys" if self._found else None

    def _sample_and_test(self, mode: Mode, sampling: _Sampling, generation: Array, earlier: Array) -> bool:
        """Returns whether there were samples enough for a test."""
        rows, length = generation.shape
        symbols = 3 * rows
        by_digit = symbols * self._field.degree <= _MOST_DIGIT_COLUMNS
        over, digits = (self._prime_field, self._field.degree) if by_digit else (self._field, 1)
        needed = 1 + symbols * digits + math.ceil(SPARE_BITS / math.log2(over.order))

        positions = 1 + self._positions.choice(length - 1, min(needed, length - 1), replace=False)
        parts = earlier[:, positions], generation[:, positions - 1], generation[:, positions]  # its keys come last
        sampling.samples.append(np.vstack(parts).T.astype(np.int32))
        samples = np.vstack(sampling.samples)
        if len(samples) < needed:
            return False
        sampling.samples.clear()

        columns = self._field.digits(samples).reshape(len(samples), -1) if by_digit else samples
        with_a_constant = np.column_stack([np.ones(len(columns), np.int32), columns])
        _, (pivots,) = linear.eliminate(over, with_a_constant[None])
        self._found = bool((pivots[-mode.level * digits :] < 0).any())
        return True
