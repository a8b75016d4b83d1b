"""GF(q) for any prime power q up to 2^16, on plain NumPy arrays.

An element is the integer whose base-p digits are its polynomial's coefficients, as in galois. Tables
replace galois, because it takes seconds to import and an agent must start at once.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

MAX_ORDER = 2**16
RFC_5510_POLYNOMIALS = {2**8: 0x11D, 2**16: 0x1100B}
_GENERATORS_TRIED = 100
_LEAST_TERMS_TO_PACK = 8  # a shorter sum does not repay the unpacking


def prime_power(order: int) -> tuple[int, int] | None:
    """(p, m) with p^m = order, if there are such."""
    if order < 2:
        return None
    prime = next((p for p in range(2, math.isqrt(order) + 1) if order % p == 0), order)
    degree = round(math.log(order, prime))
    return (prime, degree) if prime**degree == order else None


class Field:
    """The arithmetic of GF(q), q = p^m. Get one from `slnc.controller.core.make_field`.

    Elements are the integers from 0 to q - 1, whose base-p digits are a polynomial's coefficients. The methods take
    integers or arrays of them, broadcast as NumPy does, and return NumPy values. They do not check their arguments.
    `characteristic` is p, and `degree` is m.

    Args:
        order: q, a prime power up to 65536.
        polynomial: An irreducible polynomial of degree m, written as an integer likewise; None for a prime field.

    Raises:
        ValueError: The order is no such prime power, or the polynomial does not fit it.

    >>> int(Field(256, 0x11D).multiply(2, 128))
    29
    >>> Field(5).add([1, 2, 3], 3).tolist()
    [4, 0, 1]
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
        """left + right, element by element.

        Args:
            left: The first terms.
            right: The second terms.
        """
        prime = self.characteristic
        if prime == 2:
            return np.bitwise_xor(left, right)
        if self.degree == 1:
            return np.add(left, right) % prime
        # a + b = a·(1 + b/a), and adding 1 changes only the last digit.
        ratio = self.divide(right, left)
        last_digit = ratio % prime
        ratio_plus_one = ratio - last_digit + (last_digit + 1) % prime
        return np.where(np.equal(left, 0), right, self.multiply(left, ratio_plus_one))

    def negate(self, value: ArrayLike) -> Array:
        """-value, element by element.

        Args:
            value: The elements to negate.
        """
        return np.asarray(value) if self.characteristic == 2 else self.multiply(value, self.characteristic - 1)

    def subtract(self, left: ArrayLike, right: ArrayLike) -> Array:
        """left - right, element by element.

        Args:
            left: The elements to subtract from.
            right: The elements to subtract.
        """
        return self.add(left, self.negate(right))

    def multiply(self, left: ArrayLike, right: ArrayLike) -> Array:
        """left·right, element by element.

        Args:
            left: The first factors.
            right: The second factors.
        """
        logarithm = self._log.take(np.asarray(left)) + self._log.take(np.asarray(right))
        return self._exp.take(logarithm)

    def divide(self, left: ArrayLike, right: ArrayLike) -> Array:
        """left / right, element by element, and 0 where right is 0.

        Args:
            left: The dividends.
            right: The divisors.
        """
        return self.multiply(left, self._inverse.take(np.asarray(right)))

    def matmul(self, left: Array, right: Array) -> Array:
        """The matrix product, of shape (..., i, k). Leading axes broadcast.

        Args:
            left: A NumPy array of shape (..., i, j).
            right: A NumPy array of shape (..., j, k).
        """
        if self.degree == 1:  # products are below 2^32, so their sum needs reducing only once
            return np.asarray(np.matmul(left, right, dtype=np.int64) % self.order, np.int32)
        leading = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
        total: Array = np.zeros((*leading, left.shape[-2], right.shape[-1]), np.int32)
        if self.characteristic != 2 and left.shape[-1] >= _LEAST_TERMS_TO_PACK:
            return self._matmul_by_packed_digits(left, right, total.shape)
        for inner in range(left.shape[-1]):
            total = self.add(total, self.multiply(left[..., :, inner, None], right[..., None, inner, :]))
        return total

    def dot(self, vectors: Array, vector: Array) -> Array:
        """Each row's inner product with a vector.

        Args:
            vectors: A NumPy array of shape (..., i, j).
            vector: A NumPy array of length j.
        """
        return self.matmul(vectors, vector[:, None])[..., 0]

    def digits(self, elements: ArrayLike) -> Array:
        """Coordinates over the prime field, along a new last axis, the constant first.

        Args:
            elements: The elements to expand.

        >>> Field(256, 0x11D).digits(6).tolist()
        [0, 1, 1, 0, 0, 0, 0, 0]
        """
        weights = self.characteristic ** np.arange(self.degree)
        return np.asarray(elements)[..., None] // weights % self.characteristic

    def _matmul_by_packed_digits(self, left: Array, right: Array, shape: tuple[int, ...]) -> Array:
        """`add` is slow in an extension of odd characteristic. With each digit in bits of its own, integers add."""
        prime, bits = self.characteristic, 63 // self.degree
        terms_that_fit = (2**bits - 1) // (prime - 1)
        left_logs, right_logs, terms = self._log.take(left), self._log.take(right), left.shape[-1]
        total: Array = np.zeros(shape, np.int32)
        for start in range(0, terms, terms_that_fit):
            packed = np.zeros(shape, np.int64)
            for inner in range(start, min(start + terms_that_fit, terms)):
                packed += self._packed_exp.take(left_logs[..., :, inner, None] + right_logs[..., None, inner, :])
            digits = ((packed >> (bits * place)) % 2**bits % prime for place in range(self.degree))
            total = self.add(total, sum(digit * prime**place for place, digit in enumerate(digits)))
        return total.astype(np.int32)

    @cached_property
    def _packed_exp(self) -> Array:
        shifts = 63 // self.degree * np.arange(self.degree)
        packed = (self.digits(np.arange(self.order)) << shifts).sum(axis=1)
        return np.asarray(packed[self._exp])

    def _powers_of_a_generator(self) -> Array:
        for step in self._candidate_generators():
            powers = self._powers(step)
            occurrences = np.bincount(powers, minlength=self.order)
            if occurrences[1:].all():
                return powers
        raise ValueError(f"{self.polynomial} is not an irreducible polynomial for {self}")

    def _candidate_generators(self) -> Iterable[Array]:
        """Each as the matrix that multiplies an element's digits by it."""
        prime, degree = self.characteristic, self.degree
        if degree == 1 and self.polynomial is None:
            return (np.array([[candidate]]) for candidate in range(1, prime))
        if degree == 1 or self.polynomial is None or self.polynomial // self.order != 1:
            raise ValueError(f"{self.polynomial} is not a polynomial for {self}")
        times_x = np.eye(degree, k=1, dtype=np.int64)
        times_x[-1] = -self.digits(self.polynomial) % prime
        powers_of_x = [np.eye(degree, dtype=np.int64)]
        while len(powers_of_x) < degree:
            powers_of_x.append(powers_of_x[-1] @ times_x % prime)
        elements = range(prime, min(self.order, prime + _GENERATORS_TRIED))  # x first, which nearly always serves
        return (np.tensordot(self.digits(element), powers_of_x, 1) % prime for element in elements)

    def _powers(self, step: Array) -> Array:
        """The first q - 1 powers, doubling their number at each turn."""
        prime, period = self.characteristic, self.order - 1
        digits = np.eye(1, self.degree, dtype=np.uint16)
        while len(digits) < period:
            following = (digits @ step % prime).astype(np.uint16)
            digits = np.concatenate([digits, following])
            step = step @ step % prime
        weights = (prime ** np.arange(self.degree)).astype(np.uint16)
        return (digits[:period] @ weights).astype(np.int32)
