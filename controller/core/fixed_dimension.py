"""One code for every mode with rate + level = n (the paper's fixed-dimension algorithm, algo-3)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from slnc.algebra.field import Array
from slnc.controller.core.choices import Choose, seeded, vector_outside
from slnc.controller.core.linear_code import LinearCode, require_code, require_decodable
from slnc.controller.core.primary_sets import given_or_listed


def fixed_dimension(code: LinearCode, sets: Sequence[ArrayLike] | None = None, choose: Choose | None = None) -> Array:
    """Q = [b_1 ... b_n] such that Q^-1·C is secure at (n - r, r) for every r.

    b_i is chosen outside B_(i-1) + L_A for every A in A_(n-i), where B_j is the span of b_1 ... b_j.
    `sets` is the result of `primary_sets`, for a caller that has it already.
    """
    require_code(code)
    require_decodable(code)
    return fixed_dimension_unchecked(code, given_or_listed(code.network, code.dimension - 1, sets), choose or seeded())


def fixed_dimension_unchecked(code: LinearCode, sets: Sequence[Array], choose: Choose) -> Array:
    """For the planner, which knows that its code is decodable."""
    n = code.dimension
    basis = np.zeros((0, n), np.int32)
    for i in range(1, n + 1):
        basis = np.vstack([basis, vector_outside(code.field, basis, code.global_kernels, sets[n - i], choose)])
    return basis.T
