"""GF(q^m) as GF(q)[x] / modulus, for fields too large for tables, and linear algebra over it.

An element is its m coordinates over GF(q), constant first, along an array's last axis. So a matrix is indexed
[row, column, coordinate]. Eliminating it takes m times fewer operations than eliminating its `expand`ed form.
"""

from functools import cached_property

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array, Field


class ExtensionField:
    """`modulus` is a monic polynomial's lower coefficients. Dividing needs it to be irreducible."""

    def __init__(self, base: Field, modulus: Array) -> None:
        self.base, self.degree = base, len(modulus)
        self._x_to_the_degree = base.negate(modulus)
        self._one = np.eye(1, self.degree, dtype=np.int32)[0]

    def times_x(self, elements: Array) -> Array:
        shifted = np.zeros_like(elements)
        shifted[..., 1:] = elements[..., :-1]
        return self.base.add(shifted, self.base.multiply(elements[..., -1:], self._x_to_the_degree))

    def identity(self, rows: int, columns: int) -> Array:
        return np.eye(rows, columns, dtype=np.int32)[:, :, None] * self._one

    def expand(self, matrix: Array) -> Array:
        """The matrix over GF(q) that does the same to a row vector's coordinates."""
        rows, columns, degree = matrix.shape
        multiples = [matrix]
        while len(multiples) < degree:
            multiples.append(self.times_x(multiples[-1]))
        return np.stack(multiples, axis=1).reshape(rows * degree, columns * degree)

    def matmul(self, left: Array, right: Array) -> Array:
        rows, columns = len(left), right.shape[1]
        if rows < columns:  # the field is commutative, and the smaller factor is the cheaper to expand
            return self.matmul(right.swapaxes(0, 1), left.swapaxes(0, 1)).swapaxes(0, 1)
        coordinates = left.reshape(rows, len(right) * self.degree)
        return self.base.matmul(coordinates, self.expand(right)).reshape(rows, columns, self.degree)

    def frobenius(self, elements: Array) -> Array:
        """Each element to the power q."""
        return self.base.matmul(elements, self.frobenius_matrix)

    @cached_property
    def frobenius_matrix(self) -> Array:
        """Row k is x^(kq)."""
        one = self.identity(1, 1)
        x_to_the_q = self.times_x(one)
        for bit in f"{self.base.order:b}"[1:]:
            x_to_the_q = self.matmul(x_to_the_q, x_to_the_q)
            if bit == "1":
                x_to_the_q = self.times_x(x_to_the_q)
        step, powers = self.expand(x_to_the_q), [one[0]]
        while len(powers) < self.degree:
            powers.append(self.base.matmul(powers[-1], step))
        return np.vstack(powers)

    def row_basis(self, matrix: Array) -> Array:
        """The rows of the reduced echelon form that are not zero."""
        reduced, bound = self._eliminate(matrix, matrix.shape[1])
        return reduced[: len(bound)]

    def null_space(self, matrix: Array) -> Array:
        """A basis, as columns, of the x with matrix·x = 0."""
        width = matrix.shape[1]
        reduced, bound = self._eliminate(matrix, width)
        free = [column for column in range(width) if column not in bound]
        basis = self.identity(width, width)[:, free]
        basis[bound] = self.base.negate(reduced[: len(bound), free])
        return basis

    def solve(self, matrix: Array, target: Array) -> Array | None:
        """An X with matrix·X = target, using the earliest columns that will do; None if there is none."""
        width = matrix.shape[1]
        reduced, bound = self._eliminate(np.hstack([matrix, target]), width)
        if reduced[len(bound) :].any():
            return None
        solution = np.zeros((width, *target.shape[1:]), np.int32)
        solution[bound] = reduced[: len(bound), width:]
        return solution

    def _eliminate(self, matrix: Array, columns: int) -> tuple[Array, list[int]]:
        """Gauss-Jordan on the first `columns`. Returns the reduced matrix, and the column of each row's pivot."""
        reduced = np.array(matrix, np.int32)
        pivots: list[int] = []
        for column in range(columns):
            row = len(pivots)
            candidates = row + np.flatnonzero(reduced[row:, column].any(axis=1))
            if not len(candidates):
                continue
            reduced[[row, candidates[0]]] = reduced[[candidates[0], row]]
            rest = reduced[:, column:]
            scaled = self._divide(rest[row], rest[row, 0])
            rest[:] = self.base.subtract(rest, self.matmul(rest[:, :1], scaled[None]))
            rest[row] = scaled
            pivots.append(column)
        return reduced, pivots

    def _divide(self, elements: Array, divisor: Array) -> Array:
        quotients = linear.solve(self.base, self.expand(divisor[None, None]).T, elements.T)
        assert quotients is not None, "plans are verified, so the modulus is irreducible"
        return quotients.T
