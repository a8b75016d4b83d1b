"""Cai and Yeung's construction of a secure code for one mode."""

import numpy as np

from slnc.algebra.field import Array
from slnc.controller.core.arguments import whole_number
from slnc.controller.core.choices import Choose, seeded, vector_outside
from slnc.controller.core.linear_code import LinearCode, require_code, require_decodable
from slnc.controller.core.primary_sets import primary_sets
from slnc.controller.errors import InputError


def cai_yeung(code: LinearCode, rate: int, choose: Choose | None = None) -> Array:
    """Q = [b_1 ... b_n] such that Q^-1·C has this rate ω and level r = n - ω.

    The span of b_1 ... b_ω meets no L_A for A in A_r; the other columns only complete the basis.
    """
    require_code(code)
    rate = whole_number(rate, "the rate")
    if not 0 <= rate <= code.dimension:
        raise InputError(f"the rate must be from 0 to the code's dimension, {code.dimension}, not {rate}")
    require_decodable(code)
    choose, level = choose or seeded(), code.dimension - rate
    sets = primary_sets(code.network, level)
    basis = np.zeros((0, code.dimension), np.int32)
    for avoided in [sets[level]] * rate + [sets[0]] * level:
        basis = np.vstack([basis, vector_outside(code.field, basis, code.global_kernels, avoided, choose)])
    return basis.T
