"""Lower the rate by one and keep the level.

The paper takes this step from its Part I. Ours is derived: project along a vector v outside
B_(ω-1) + L_A for every primary A. If a combination of b_1 ... b_(ω-1) met L_A after the projection,
the two would differ by a multiple of v before it: a nonzero multiple contradicts the choice of v, and
zero contradicts the security of the code. v = b_ω always qualifies, since B_ω meets no L_A.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from slnc.algebra import linear
from slnc.algebra.field import Array
from slnc.controller.core.arguments import whole_number
from slnc.controller.core.fields import as_field
from slnc.controller.core.matrices import checked_matrix, shape_of
from slnc.controller.errors import InputError


def reduce_rate(field: Any, precoder: ArrayLike, rate: int, along: ArrayLike | None = None) -> Array:
    """From a precoder such as Q^-1 for (ω, r), the one for (ω - 1, r).

    `along` is v in the basis b_1 ... b_n. The default, b_ω, just deletes the last message row.
    Another v keeps the level only if it qualifies, which depends on the code: `custom_plan` checks the result.
    """
    field, rate = as_field(field), whole_number(rate, "the rate")
    precoder = checked_matrix(field, precoder, shape_of(precoder, "the precoder"), "the precoder")
    if not 1 <= rate <= len(precoder):
        raise InputError(f"the rate must be from 1 to the precoder's {len(precoder)} rows, not {rate}")
    if (rank := linear.rank(field, precoder)) < len(precoder):
        raise InputError(
            f"the precoder's {len(precoder)} rows must be independent, as Q^-1's are, but its rank is {rank}"
        )
    if along is None:
        return without_last_message_row(precoder, rate)
    direction = checked_matrix(field, along, (len(precoder),), "the direction")
    if not direction[rate - 1 :].any():
        raise InputError("the direction must lie outside the span of the message vectors that remain")
    pivot = rate - 1 + int(np.flatnonzero(direction[rate - 1 :])[0])
    shares = field.divide(direction, direction[pivot])
    return np.delete(field.subtract(precoder, field.multiply(shares[:, None], precoder[pivot])), pivot, axis=0)


def without_last_message_row(precoder: Array, rate: int) -> Array:
    """The reduction along b_ω, with no checks."""
    return np.delete(precoder, rate - 1, axis=0)
