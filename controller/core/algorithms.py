"""The paper's algorithms, which make a decodable code secure by changing only the source's kernel.

Cai and Yeung's construction serves one mode, and the fixed-dimension algorithm every mode with ω + r = n. Level
raising and rate reduction lead from one mode to its neighbour. Each public function checks its arguments; the planner
calls the `_unchecked` forms.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from slnc.algebra import linear
from slnc.algebra.field import Array, Field
from slnc.controller.core.choices import Choose, element_outside, seeded, vector_off_hyperplanes, vector_outside
from slnc.controller.core.fields import FieldLike, as_field, checked_inverse, checked_matrix, shape_of, whole_number
from slnc.controller.core.linear_code import LinearCode, require_code, require_decodable
from slnc.controller.core.primary_sets import given_or_listed, primary_sets
from slnc.controller.errors import InputError
from slnc.topologies.errors import listing


def cai_yeung(code: LinearCode, rate: int, choose: Choose | None = None) -> Array:
    """Cai and Yeung's construction: make a code secure in one mode, (ω, r) with r = n - ω.

    The span of b_1 ... b_ω meets no L_A = ⟨f_e : e ∈ A⟩ for A in A_r; the other columns only complete the basis.

    Args:
        code: A decodable code C, of dimension n.
        rate: ω, from 0 to n.
        choose: Makes each free choice. It gets the allowed field elements in rising order, and returns one of them.
            By default the choices look random, and are the same in every run.

    Returns:
        Q = [b_1 ... b_n], such that Q^-1·C is secure at (ω, r).

    Raises:
        InputError: A sink cannot decode the code, the rate is out of range, or the field is too small.

    >>> from slnc.controller import custom_plan, plan
    >>> from slnc.controller.core import inverse
    >>> code = plan("paper").code
    >>> custom_plan(code, {(2, 1): inverse(code.field, cai_yeung(code, 2))}).leak(2, 1, ["e9"])
    0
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


def fixed_dimension(code: LinearCode, sets: Sequence[ArrayLike] | None = None, choose: Choose | None = None) -> Array:
    """The paper's fixed-dimension algorithm (algo-3): one matrix for every mode with ω + r = n.

    b_i is chosen outside B_(i-1) + L_A for every A in A_(n-i), where B_j is the span of b_1 ... b_j.

    Args:
        code: A decodable code C, of dimension n.
        sets: The result of `primary_sets`, for a caller that has it already.
        choose: Makes each free choice. It gets the allowed field elements in rising order, and returns one of them.
            By default the choices look random, and are the same in every run.

    Returns:
        Q = [b_1 ... b_n], such that Q^-1·C is secure at (n - r, r) for every r.

    Raises:
        InputError: A sink cannot decode the code, `sets` is malformed, or the field is too small.

    >>> from slnc.controller import custom_plan, plan
    >>> from slnc.controller.core import inverse
    >>> code = plan("paper").code
    >>> precoder = inverse(code.field, fixed_dimension(code))
    >>> len(custom_plan(code, {(3, 0): precoder, (2, 1): precoder, (1, 2): precoder}).modes)
    3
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


# Level raising (algo-2). Line numbers are the paper's.


@dataclass(frozen=True, eq=False)
class RaisedLevel:
    """One run of the algorithm. Only `c` needs storing; `basis` is Q^(n+1).

    `sets` is Ã″_(r+1), and `alpha`, `beta`, `lambdas` and `tau` have a row for each of its sets.
    `xi` lists the ξ of every update of c*.
    """

    sets: Array
    alpha: Array
    beta: Array
    lambdas: Array
    xi: list[int]
    c_star: Array
    tau: Array
    theta: int
    c: Array
    basis: Array


def raise_level(
    code: LinearCode,
    basis: ArrayLike,
    rate: int,
    sets: Sequence[ArrayLike] | None = None,
    choose: Choose | None = None,
) -> RaisedLevel:
    """The paper's algo-2: raise the level by one, and keep the rate.

    C_n and C_(n+1) are truncations of the code. It always succeeds when q > |Ã″_(r+1)|.

    Args:
        code: A decodable code of dimension above n.
        basis: Q^(n), an n x n matrix that secures C_n at (ω, r) with r = n - ω.
        rate: ω, from 1 to n.
        sets: The result of `primary_sets`, for a caller that has it already.
        choose: Makes each free choice. It gets the allowed field elements in rising order, and returns one of them.
            By default the choices look random, and are the same in every run.

    Returns:
        The algorithm's working. Its `basis` is Q^(n+1), which secures C_(n+1) at (ω, r + 1).

    Raises:
        InputError: Q^(n) is singular or does not secure C_n, an argument is out of range, or the field is too small.

    >>> from slnc.controller import custom_plan, plan
    >>> from slnc.controller.core import inverse
    >>> code = plan("paper").code
    >>> raised = raise_level(code, [[1, 0], [0, 1]], rate=2)
    >>> custom_plan(code, {(2, 1): inverse(code.field, raised.basis)}).leak(2, 1, ["e9"])
    0
    """
    require_code(code)
    rate = whole_number(rate, "the rate")
    n, _ = shape_of(basis, "Q")
    if not 1 <= rate <= n < code.dimension:
        raise InputError(f"it takes 1 <= rate <= n < {code.dimension}, but the rate is {rate} and n is {n}")
    basis = checked_matrix(code.field, basis, (n, n), "Q")
    precoder = checked_inverse(code.field, basis, "Q")
    require_decodable(code.truncate(n + 1))
    level = n - rate
    wiretap_sets = given_or_listed(code.network, level + 1, sets)
    _require_secure(code.truncate(n).transform(precoder), rate, wiretap_sets[level])
    return raise_level_unchecked(code, basis, rate, wiretap_sets, choose or seeded())


def _require_secure(code: LinearCode, rate: int, sets: Array) -> None:
    observations = code.global_kernels[sets].transpose(0, 2, 1)
    leaked = linear.exposed(code.field, observations, rate)
    if leaked.any():
        level = code.dimension - rate
        edge_ids = [code.network.edges[edge].id for edge in sets[leaked.argmax()]]
        raise InputError(
            f"Q is insecure at ({rate}, {level}): tapping {listing(edge_ids, level)} leaks {leaked.max()} of {rate} "
            f"message symbols; start from a secure one, such as cai_yeung(code.truncate({code.dimension}), {rate})"
        )


def raise_level_unchecked(
    code: LinearCode, basis: Array, rate: int, sets: Sequence[Array], choose: Choose
) -> RaisedLevel:
    """For the planner, whose Q is the identity at level 0 or the result of the step before."""
    field, n = code.field, len(basis)
    candidates = sets[n - rate + 1]
    kernels = code.global_kernels[candidates]

    # Line 3, for all sets at once: solve sum(α_i·b_i) = sum(β_e·f_e).
    message_vectors = np.broadcast_to(basis[:, :rate], (len(candidates), n, rate))
    edge_vectors = field.negate(kernels[:, :, :n]).transpose(0, 2, 1)
    solutions = linear.null_vectors(field, np.concatenate([message_vectors, edge_vectors], axis=2))
    # Line 4: α is nonzero exactly for the sets of Ã″. Scale each solution so that α leads with a 1.
    exposed = solutions[:, :rate].any(axis=1)
    solutions = solutions[exposed]
    leading = np.take_along_axis(solutions, (solutions != 0).argmax(axis=1)[:, None], axis=1)
    alpha, beta = np.hsplit(field.divide(solutions, leading), [rate])
    # Line 5
    lambdas = field.matmul(beta[:, None, :], kernels[exposed][:, :, n:][:, :, :1])[:, 0, 0]

    c_star, tau, xi = _make_every_tau_nonzero(field, alpha, choose)
    # Lines 16 and 17
    theta = element_outside(field, field.divide(lambdas, tau), choose)
    c = field.multiply(theta, c_star)
    return RaisedLevel(candidates[exposed], alpha, beta, lambdas, xi, c_star, tau, theta, c, bordered(basis, c))


def _make_every_tau_nonzero(field: Field, alpha: Array, choose: Choose) -> tuple[Array, Array, list[int]]:
    """Lines 7 to 15. The sets whose τ is nonzero already change nothing, so go to the next that is zero."""
    c_star, tau = np.zeros(alpha.shape[1], np.int32), np.zeros(len(alpha), np.int32)
    chosen_xi = []
    while not tau.all():
        current = int((tau == 0).argmax())
        h = vector_off_hyperplanes(field, alpha[current][None], choose)  # line 9
        pi = field.dot(alpha, h)
        xi = 0
        if current:
            xi = element_outside(field, field.negate(field.divide(pi[:current], tau[:current])), choose)  # line 13
            chosen_xi.append(xi)
        c_star = field.add(field.multiply(xi, c_star), h)  # lines 11 and 14
        tau = field.add(field.multiply(xi, tau), pi)
    return c_star, tau, chosen_xi


def bordered(basis: Array, c: Array) -> Array:
    """Lines 18 and 19: Q^(n+1) is Q^(n) with the row (c, 0) below it and a unit column beside it."""
    grown = np.eye(len(basis) + 1, dtype=np.int32)
    grown[:-1, :-1], grown[-1, : len(c)] = basis, c
    return grown


# Rate reduction. The paper takes this step from its Part I. Ours is derived: project along a vector v outside B_(ω-1) +
# L_A for every primary A. If a combination of b_1 ... b_(ω-1) met L_A after the projection, the two would differ by a
# multiple of v before it: a nonzero multiple contradicts the choice of v, and zero contradicts the security of the
# code. v = b_ω always qualifies, since B_ω meets no L_A.


def reduce_rate(field: FieldLike, precoder: ArrayLike, rate: int, along: ArrayLike | None = None) -> Array:
    """Lower the rate by one, and keep the level.

    Args:
        field: From `make_field` or `galois.GF`.
        precoder: A matrix such as Q^-1 for (ω, r), with a row for each message symbol and then each key.
        rate: ω.
        along: The vector v to project along, in the basis b_1 ... b_n. The default, b_ω, deletes the last message row.
            Whether another v keeps the level depends on the code, so check the result with `custom_plan`.

    Returns:
        The precoder for (ω - 1, r), which has one row fewer.

    Raises:
        InputError: The rows are dependent, the rate is out of range, or v lies in the span of b_1 ... b_(ω-1).

    >>> from slnc.controller.core import make_field
    >>> reduce_rate(make_field(5), [[1, 0, 0], [0, 1, 0], [1, 1, 1]], rate=2).tolist()
    [[1, 0, 0], [1, 1, 1]]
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
