"""Finite fields, and matrices over them, as users give them: slnc's own or galois's, lists or arrays.

What comes out is a `Field` or a NumPy array. galois takes seconds to import, so it is imported only for one of its
own objects or for a Conway polynomial.
"""

import functools
from numbers import Integral
from typing import Protocol, SupportsInt, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from slnc.algebra import linear
from slnc.algebra.field import MAX_ORDER, RFC_5510_POLYNOMIALS, Array, Field, prime_power
from slnc.controller.errors import InputError


class GaloisField(Protocol):
    """What `galois.GF` returns: a class, whose instances are the arrays over that field."""

    order: int
    degree: int
    irreducible_poly: SupportsInt

    def __call__(self, elements: ArrayLike) -> Array: ...

    def Zeros(self, shape: tuple[int, ...]) -> Array: ...


FieldLike: TypeAlias = Field | GaloisField


def make_field(order: int) -> Field:
    """GF(order). GF(2^8) and GF(2^16) use RFC 5510's polynomials, and other extensions Conway's.

    Args:
        order: A prime power from 2 to 65536.

    Returns:
        A `Field`, whose methods do arithmetic on integers and NumPy arrays.

    Raises:
        InputError: There is no field of this order, or it is too large.

    >>> str(make_field(256)), int(make_field(5).multiply(2, 4))
    ('GF(2^8)', 3)
    """
    return _standard_field(whole_number(order, "a field's order"))


@functools.lru_cache(maxsize=16)
def _standard_field(order: int) -> Field:
    factors = prime_power(order) if order <= MAX_ORDER else None
    if factors is None:
        raise InputError(
            f"a field's order is a prime power from 2 to {MAX_ORDER}, and {order} is not; "
            f"try {order_above(order) or MAX_ORDER}"
        )
    if factors[1] == 1 or order in RFC_5510_POLYNOMIALS:
        return Field(order, RFC_5510_POLYNOMIALS.get(order))
    import galois

    return Field(order, int(galois.conway_poly(*factors)))


def as_field(field: object) -> Field:
    """From slnc's own field or a galois one, whose polynomial is kept."""
    if isinstance(field, Field):
        return field
    if not is_galois_field(field):
        raise InputError(f"a field is make_field(q) or galois.GF(q), not {field!r}")
    if field.order > MAX_ORDER or field.degree == 1:
        return make_field(field.order)
    return Field(field.order, int(field.irreducible_poly))


def is_galois_field(candidate: object) -> TypeGuard[GaloisField]:
    """The type of a galois array is its field."""
    return isinstance(candidate, type) and hasattr(candidate, "irreducible_poly")


def is_same_field(own: Field, theirs: GaloisField) -> bool:
    return theirs.order == own.order and (own.degree == 1 or int(theirs.irreducible_poly) == own.polynomial)


def galois_field(order: int, polynomial: int | None) -> GaloisField:
    import galois

    return galois.GF(order, irreducible_poly=polynomial)


def order_above(bound: int) -> int | None:
    """The smallest usable order greater than the bound."""
    return next((order for order in range(max(bound, 1) + 1, MAX_ORDER + 1) if prime_power(order)), None)


# Matrices and numbers


def checked_matrix(field: Field, value: object, shape: tuple[int, ...], what: str) -> Array:
    """A read-only array of field elements of this shape, from whatever a file or a user gave."""
    rows = value if isinstance(value, list | tuple) else ()
    for kind in {type(value), *map(type, rows)}:
        if is_galois_field(kind) and not is_same_field(field, kind):
            raise InputError(
                f"{what} is over another field than {field} with its polynomial; build both from one galois.GF"
            )
    matrix = as_array(value)
    if matrix.shape != shape:
        wanted, found = (" x ".join(map(str, sizes)) for sizes in (shape, matrix.shape))
        raise InputError(f"{what} must be {wanted}, but it is {found or 'not a matrix'}")
    if matrix.size and not _holds_elements_of(field, matrix):
        raise InputError(f"{what} must hold whole numbers from 0 to {field.order - 1}, the elements of {field}")
    return linear.frozen(matrix)


def shape_of(value: object, what: str) -> tuple[int, int]:
    """The rows and columns of a matrix whose size is the user's to choose."""
    matrix = as_array(value)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{what} must be a matrix, with rows of one length, such as [[1, 0], [1, 1]]")
    return matrix.shape[0], matrix.shape[1]


def as_array(value: object) -> Array:
    """Rows of unequal lengths give an array with no axes."""
    try:
        return np.array(value)
    except (ValueError, OverflowError):
        return np.array(None)


def inverse(field: FieldLike, matrix: ArrayLike) -> Array:
    """The inverse of a square matrix over a field.

    Args:
        field: From `make_field` or `galois.GF`.
        matrix: Field elements, as lists, a NumPy array or a galois array.

    Returns:
        A NumPy array.

    Raises:
        InputError: The matrix is not square, is singular, or holds something that is not in the field.

    >>> inverse(make_field(5), [[1, 1], [1, 2]]).tolist()
    [[2, 4], [4, 1]]
    """
    return checked_inverse(as_field(field), matrix, "the matrix")


def checked_inverse(field: Field, value: object, what: str) -> Array:
    size, _ = shape_of(value, what)
    matrix = checked_matrix(field, value, (size, size), what)
    if (rank := linear.rank(field, matrix)) < size:
        raise InputError(f"{what} must be invertible, but it is singular: its rank over {field} is {rank}, not {size}")
    return linear.inverse(field, matrix)


def _holds_elements_of(field: Field, matrix: Array) -> bool:
    """Whole numbers may be floats, as np.eye makes them."""
    kind = matrix.dtype.kind
    is_whole = kind in "iu" or (kind == "f" and np.array_equal(matrix, np.floor(matrix)))
    return bool(is_whole and matrix.min() >= 0 and matrix.max() < field.order)


def whole_number(value: object, what: str) -> int:
    """From Python's or NumPy's integers."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{what} must be a whole number, not {repr(value)[:40]}")
    return int(value)
