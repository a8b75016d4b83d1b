"""Matrices as users give them: lists, tuples, NumPy arrays or galois arrays. What comes out is a NumPy array."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from slnc.algebra import linear
from slnc.algebra.field import Array, Field
from slnc.controller.core.fields import as_field, is_galois_field, is_same_field
from slnc.controller.errors import InputError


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


def inverse(field: Any, matrix: ArrayLike) -> Array:
    """The inverse of a square matrix. The field and the matrix may be galois's.

    >>> from slnc.controller.core import make_field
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
