"""GF(q) for any prime power q up to 2^16, on plain NumPy arrays.

An element is the integer whose base-p digits are its polynomial's coefficients, as in galois. Tables
stand in for galois because it takes seconds to import and an agent must start at once.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

MAX_ORDER = 2**16
RFC_5510_POLYNOMIALS = {2**8: 0x11D, 2**16: 0x1100B}


def prime_power(order: int) -> tuple[int, int] | None:
    """(p, m) with p^m = order, if there are such."""
    if order < 2:
        return None
    prime = next((p for p in range(2, math.isqrt(order) + 1) if order % p == 0), order)
    degree = round(math.log(order, prime))
    return (prime, degree) if prime**degree == order else None


class Field:
    """`polynomial` is primitive, and None for a prime field.

    >>> int(Field(256, 0x11D).multiply(2, 128))
    29
    """

    def __init__(self, order: int, polynomial: int | None = None) -> None:
        factors = prime_power(order) if order <= MAX_ORDER else None
        if factors is None:
            raise ValueError(f"a field's order must be a prime power up to {MAX_ORDER}, not {order}")
        self.order, self.polynomial = order, polynomial
        self.characteristic, self.degree = factors
        powers = self._powers_of_a_generator()
        period = order - 1
        # Zero's logarithm points past the powers, where every product reads as zero.
        self._log = np.full(order, 2 * period, np.int32)
        self._log[powers] = np.arange(period)
        self._exp = np.concatenate([powers, powers, np.zeros(2 * period + 1, np.int32)])
        self._inverse = np.zeros(order, np.int32)
        self._inverse[powers] = self._exp[period - np.arange(period)]

    def __str__(self) -> str:
        return f"GF({self.order})" if self.degree == 1 else f"GF({self.characteristic}^{self.degree})"

    def add(self, left: ArrayLike, right: ArrayLike) -> Array:
        prime = self.characteristic
        if prime == 2:
            return np.bitwise_xor(left, right)
        if self.degree == 1:
            return np.add(left, right) % prime
        # a + b = a·(1 + b/a), and adding 1 changes only the last digit.
        ratio = self.divide(right, left)
        return np.where(np.equal(left, 0), right, self.multiply(left, ratio - ratio % prime + (ratio + 1) % prime))

    def negate(self, value: ArrayLike) -> Array:
        return np.asarray(value) if self.characteristic == 2 else self.multiply(value, self.characteristic - 1)

    def subtract(self, left: ArrayLike, right: ArrayLike) -> Array:
        return self.add(left, self.negate(right))

    def multiply(self, left: ArrayLike, right: ArrayLike) -> Array:
        return self._exp.take(self._log.take(np.asarray(left)) + self._log.take(np.asarray(right)))

    def divide(self, left: ArrayLike, right: ArrayLike) -> Array:
        """left / right, and 0 where right is 0."""
        return self.multiply(left, self._inverse.take(np.asarray(right)))

    def matmul(self, left: Array, right: Array) -> Array:
        """The matrix product over the last two axes; leading axes broadcast."""
        leading = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
        total: Array = np.zeros((*leading, left.shape[-2], right.shape[-1]), np.int32)
        for inner in range(left.shape[-1]):
            total = self.add(total, self.multiply(left[..., :, inner, None], right[..., None, inner, :]))
        return total

    def dot(self, vectors: Array, vector: Array) -> Array:
        """Each row's inner product with the vector."""
        return self.matmul(vectors, vector[:, None])[..., 0]

    def _powers_of_a_generator(self) -> Array:
        prime, degree = self.characteristic, self.degree
        weights = prime ** np.arange(degree)
        if degree == 1 and self.polynomial is None:
            steps = (np.array([[candidate]]) for candidate in range(1, prime))
        elif degree > 1 and self.polynomial is not None and self.polynomial // self.order == 1:
            times_x = np.eye(degree, k=1, dtype=np.int64)
            times_x[-1] = -(self.polynomial // weights) % prime
            steps = (step for step in [times_x])
        else:
            raise ValueError(f"{self.polynomial} is not a polynomial for {self}")
        for step in steps:
            digits = np.eye(1, degree, dtype=np.uint16)
            while len(digits) < self.order - 1:
                digits = np.concatenate([digits, (digits @ step % prime).astype(np.uint16)])
                step = step @ step % prime
            powers = (digits[: self.order - 1] @ weights.astype(np.uint16)).astype(np.int32)
            if np.bincount(powers, minlength=self.order)[1:].all():
                return powers
        raise ValueError(f"{self.polynomial} is not a primitive polynomial for {self}")
