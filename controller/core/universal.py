"""Precoders that are secure against any linear observations, on any network, and so need no wiretap sets.

A payload's m stripes are the coordinates of an element of GF(q^m) = GF(q)[x] / modulus. Entry (i, j) of the Moore
matrix is g_j^(q^i), with g_j = x^j. Its first rows generate a Gabidulin code. Both schemes need only that the modulus
is irreducible.

`Universal` is Silva and Kschischang's, with m = C. The precoder is rows of the Moore matrix: the first k for the keys,
and the next ω for the message. An edge with global kernel f sees the keys through the Moore column of sum(f_j·g_j).
Independent kernels give independent such elements, whose Moore matrix is invertible, so the keys cover any k
observations.

`Strong` is Kurihara, Matsumoto and Uyematsu's, with m = 2C. The Gabidulin code of length 2C and dimension C is put in
the form [I | P], and the source sends (message, keys, zeros)·P. Any C independent combinations of a codeword's
coordinates are independent. So with n inputs and C - n zeros, t observations say nothing of any n - t inputs.
"""

from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from slnc.algebra import linear
from slnc.algebra.extension import ExtensionField
from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.controller.core.choices import Choose, element_outside
from slnc.controller.core.constructions import Family, Levels
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.progress import Progress


class Universal(Family):
    """It stores the monic modulus's lower coefficients, constant first."""

    name = "universal"
    stripes_a_symbol: ClassVar[int] = 1  # for each of the C symbols of a generation

    @classmethod
    def build(cls, code: LinearCode, levels: Levels, choose: Choose, progress: Progress) -> Self:
        keys = levels.modes(code.dimension)
        while True:  # about one polynomial in m is irreducible
            progress("choosing a modulus", 0, 1)
            modulus = [element_outside(code.field, [], choose) for _ in range(cls.stripes_a_symbol * code.dimension)]
            family = cls(code.field, code.dimension, {"modulus": modulus}, keys)
            if family.modulus_is_irreducible():
                return family

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"modulus": (self.stripes,)}

    @property
    def stripes(self) -> int:
        return self.stripes_a_symbol * self.capacity

    def jammed_edges(self, mode: Mode) -> int:
        """A mode is a Gabidulin code of length C and dimension n, so its rank distance is C - n + 1."""
        return (self.capacity - self.dimension(mode)) // 2

    def modulus_is_irreducible(self) -> bool:
        """Berlekamp: a -> a^q fixes GF(q) alone if there is one prime factor, and is a bijection if it is simple."""
        field, size, frobenius = self.field, self.stripes, self.extension.frobenius_matrix
        moved = field.subtract(frobenius, np.eye(size, dtype=np.int32))
        return linear.rank(field, moved) == size - 1 and linear.rank(field, frobenius) == size

    def transformation(self, mode: Mode) -> Array:
        return self._expanded[self._rows(mode)].reshape(-1, self.capacity * self.stripes)

    def elements(self, mode: Mode) -> Array:
        """`transformation` over GF(q^m)."""
        return self._matrix[self._rows(mode)]

    @cached_property
    def times_x(self) -> Array:
        """Elements are row vectors, so each GF(q)-linear map on them is a matrix on the right."""
        return linear.frozen(self.extension.times_x(np.eye(self.stripes, dtype=np.int32)))

    @cached_property
    def extension(self) -> ExtensionField:
        return ExtensionField(self.field, self.stored["modulus"])

    def _rows(self, mode: Mode) -> list[int]:
        keys = self.keys[mode]
        return [*range(keys, keys + mode.rate), *range(keys)]

    @cached_property
    def _matrix(self) -> Array:
        """The C x C matrix over GF(q^m) whose rows make up every mode's precoder."""
        return self._moore()

    @cached_property
    def _expanded(self) -> Array:
        """Indexed [row, input stripe, column and output stripe]."""
        return self.extension.expand(self._matrix).reshape(self.capacity, self.stripes, -1)

    def _moore(self) -> Array:
        """Its first C rows."""
        rows = [np.eye(self.stripes, dtype=np.int32)]
        while len(rows) < self.capacity:
            rows.append(self.extension.frobenius(rows[-1]))
        return np.array(rows)


class Strong(Universal):
    """With zeros for the last inputs the code is shortened, and still a Gabidulin code. So it corrects jamming too."""

    name = "strong"
    stripes_a_symbol = 2

    def _rows(self, mode: Mode) -> list[int]:
        return list(range(self.dimension(mode)))

    @cached_property
    def _matrix(self) -> Array:
        parity = self.extension.solve(*np.hsplit(self._moore(), 2))
        assert parity is not None, "a square Moore matrix of independent elements is invertible"
        return parity
