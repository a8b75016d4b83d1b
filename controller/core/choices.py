"""Every "choose" of the paper: pick an element, or a vector, that avoids some forbidden ones.

Each forbidden hyperplane rules out one value of one coordinate, so more than as many field elements
as hyperplanes always suffice. With fewer, a choice may still exist, and is looked for.
"""

import random
from collections.abc import Callable

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array, Field
from slnc.controller.core.fields import whole_number
from slnc.controller.errors import InputError

Choose = Callable[[Array], int]  # picks one of the allowed field elements, which come in rising order

_TRIES = 16


class NoChoiceError(InputError):
    def __init__(self, field: Field) -> None:
        super().__init__(f"every element of {field} is ruled out; use a larger field")


def smallest(allowed: Array) -> int:
    return int(allowed[0])


def seeded(seed: int = 0) -> Choose:
    """Choices that look random and are the same for the same seed. Keys never come from here."""
    generator = random.Random(seed)
    return lambda allowed: int(allowed[int(generator.random() * len(allowed))])


def element_outside(field: Field, forbidden: Array | list[int], choose: Choose) -> int:
    allowed = np.ones(field.order, bool)
    allowed[forbidden] = False
    if not allowed.any():
        raise NoChoiceError(field)
    chosen = whole_number(choose(np.flatnonzero(allowed)), "what `choose` returns")
    if not (0 <= chosen < field.order and allowed[chosen]):
        raise InputError(f"`choose` returned {chosen}, which is ruled out; return one of the elements that it is given")
    return chosen


def vector_off_hyperplanes(field: Field, normals: Array, choose: Choose) -> Array:
    """A vector whose inner product with every row of `normals` is nonzero."""
    length = normals.shape[1]
    settled_by = length - 1 - (normals[:, ::-1] != 0).argmax(axis=1)  # each row's last nonzero coordinate
    for _ in range(_TRIES):
        vector, products = np.zeros(length, np.int32), np.zeros(len(normals), np.int32)
        try:
            for place, column in enumerate(normals.T):
                rows = settled_by == place
                forbidden = field.negate(field.divide(products[rows], column[rows]))
                vector[place] = element_outside(field, forbidden, choose)
                products = field.add(products, field.multiply(column, vector[place]))
        except NoChoiceError:
            continue
        return vector
    raise NoChoiceError(field)


def vector_outside(field: Field, basis: Array, kernels: Array, sets: Array, choose: Choose) -> Array:
    """A vector outside B + L_A for every A in `sets`, each such sum being a proper subspace.

    B is spanned by the rows of `basis`, and L_A by the rows of `kernels` that A lists.
    """
    spans = np.concatenate([np.broadcast_to(basis, (len(sets), *basis.shape)), kernels[sets]], axis=1)
    return vector_off_hyperplanes(field, linear.null_vectors(field, spans), choose)
