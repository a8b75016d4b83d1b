"""Silva and Kschischang's universal scheme: secure against any r linear observations, on any network.

A payload's C stripes are the coordinates of an element of GF(q^C) = GF(q)[x] / modulus. The precoder
is rows of the Moore matrix, entry (i, j) = g_j^(q^i) with g_j = x^j: rows 0 to r-1 for the keys, and
the next ω for the message. An edge with global kernel f sees the keys through the Moore column of
sum(f_j·g_j). Independent kernels give independent such elements, whose Moore matrix is invertible, so
the keys cover any r observations. All of that needs only that the modulus is irreducible.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from slnc.algebra import linear
from slnc.algebra.extension import ExtensionField
from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.controller.core.choices import Choose, element_outside
from slnc.controller.core.constructions import Family
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.progress import Progress


class Universal(Family):
    """It stores the monic modulus's lower coefficients, constant first."""

    name = "universal"

    @classmethod
    def build(cls, code: LinearCode, sets: Sequence[Array], choose: Choose, progress: Progress) -> Self:
        while True:  # about one polynomial in C is irreducible
            progress("choosing a modulus", 0, 1)
            modulus = [element_outside(code.field, [], choose) for _ in range(code.dimension)]
            family = cls(code.field, code.dimension, {"modulus": modulus})
            if family.modulus_is_irreducible():
                return family

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"modulus": (self.capacity,)}

    @property
    def stripes(self) -> int:
        return self.capacity

    def jammed_edges(self, mode: Mode) -> int:
        """A mode is a Gabidulin code of length C and dimension ω + r, so its rank distance is C - ω - r + 1."""
        return (self.capacity - sum(mode)) // 2

    def modulus_is_irreducible(self) -> bool:
        """Berlekamp: a -> a^q fixes GF(q) alone if there is one prime factor, and is a bijection if it is simple."""
        field, size, frobenius = self.field, self.capacity, self._extension.frobenius_matrix
        moved = field.subtract(frobenius, np.eye(size, dtype=np.int32))
        return linear.rank(field, moved) == size - 1 and linear.rank(field, frobenius) == size

    def transformation(self, mode: Mode) -> Array:
        rows = [*range(mode.level, mode.level + mode.rate), *range(mode.level)]
        return self._moore[rows].reshape(-1, self.capacity**2)

    @cached_property
    def times_x(self) -> Array:
        """Elements are row vectors, so each GF(q)-linear map on them is a matrix on the right."""
        return linear.frozen(self._extension.times_x(np.eye(self.capacity, dtype=np.int32)))

    @cached_property
    def _extension(self) -> ExtensionField:
        return ExtensionField(self.field, self.stored["modulus"])

    @cached_property
    def _moore(self) -> Array:
        """Indexed [i, input stripe, j, output stripe]: multiplication by g_j^(q^i)."""
        rows = [np.eye(self.capacity, dtype=np.int32)]
        while len(rows) < self.capacity:
            rows.append(self._extension.frobenius(rows[-1]))
        return self._extension.expand(np.array(rows)).reshape((self.capacity,) * 4)
