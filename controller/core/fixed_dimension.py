"""One code for every mode with rate + level = n (the paper's fixed-dimension algorithm, algo-3)."""

from collections.abc import Sequence

import numpy as np

from ...algebra.field import Array
from .choices import Choose, seeded, vector_outside
from .linear_code import LinearCode
from .primary_sets import primary_sets


def fixed_dimension(code: LinearCode, sets: Sequence[Array] | None = None, choose: Choose | None = None) -> Array:
    """Q = [b_1 ... b_n] such that Q^-1·C is secure at (n - r, r) for every r.

    b_i is chosen outside B_(i-1) + L_A for every A in A_(n-i), where B_j is the span of b_1 ... b_j.
    `sets` is the result of `primary_sets`, for a caller that has it already.
    """
    choose, n = choose or seeded(), code.dimension
    sets = sets or primary_sets(code.network, n - 1)
    basis = np.zeros((0, n), np.int32)
    for i in range(1, n + 1):
        basis = np.vstack([basis, vector_outside(code.field, basis, code.global_kernels, sets[n - i], choose)])
    return basis.T
