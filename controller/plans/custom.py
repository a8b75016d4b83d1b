"""Plans from other people's matrices."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from slnc.algebra.mode import Mode
from slnc.controller.core.fields import is_galois_field
from slnc.controller.core.given import Given, name_of
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.matrices import checked_matrix
from slnc.controller.core.observations import carried
from slnc.controller.core.plan import Plan
from slnc.controller.errors import InputError
from slnc.controller.modes import resolve_mode
from slnc.controller.progress import Progress, silent
from slnc.topologies.limits import MAX_CAPACITY


def custom_plan(code: LinearCode, precoders: Mapping[tuple[int, int], Any], progress: Progress = silent) -> Plan:
    """A verified plan from a code and a matrix for each of some modes, as lists, NumPy or galois arrays.

    A matrix has a row for each message symbol and then each key, and a column for each row of the source's kernel:
    the source sends (message, keys)·matrix·K_s. Where the source has another number of edges than that, a matrix
    with a column for each edge stands for that whole product.
    """
    if not isinstance(code, LinearCode) or not isinstance(precoders, Mapping) or not precoders:
        raise InputError("give a LinearCode and a matrix for each of some modes, such as {(1, 1): [[1, 0], [1, 1]]}")
    network, capacity = code.network, capacity_of(code)
    outputs = network.outgoing[network.source]
    matrices = {}
    for pair, given in precoders.items():
        mode = carrying_mode(capacity, pair)
        columns = len(outputs) if _has_shape(given, (sum(mode), len(outputs))) else code.dimension
        shape = sum(mode), columns
        matrices[mode] = checked_matrix(code.field, as_matrix(given, shape), shape, name_of(mode))
    if any(matrix.shape[1] != code.dimension for matrix in matrices.values()):
        for mode, matrix in matrices.items():
            matrices[mode] = carried(code, matrix, outputs) if matrix.shape[1] == code.dimension else matrix
        code = LinearCode(network, code.field, {**code.kernels, network.source: np.eye(len(outputs), dtype=np.int32)})
    plan = given_plan(code, matrices, stripes=1)
    plan.verify(progress)
    return plan


def given_plan(code: LinearCode, matrices: Mapping[Mode, Any], stripes: int) -> Plan:
    """Not yet verified."""
    family = Given(code.field, capacity_of(code), matrices, code.dimension, stripes)
    return Plan(code.network, code, family, seed=0, reason="its matrices were given")


def capacity_of(code: LinearCode) -> int:
    return min(code.network.capacity, MAX_CAPACITY)


def carrying_mode(capacity: int, pair: Any) -> Mode:
    if not isinstance(pair, tuple | list) or len(pair) != 2 or None in pair:
        raise InputError(f"a mode is a pair of rate and level, such as (1, 1), not {pair!r}")
    mode = resolve_mode(capacity, *pair)
    if mode.rate == 0:
        raise InputError(f"mode {mode} sends nothing, so it has no precoder; leave it out")
    return mode


def as_matrix(given: Any, shape: tuple[int, int]) -> Any:
    """Undo what other tools do to a matrix: whole numbers as floats, and a single row or column without brackets."""
    with contextlib.suppress(ValueError, OverflowError):
        matrix = given if is_galois_field(type(given)) else np.array(given)
        if matrix.dtype.kind == "f" and np.all(np.abs(matrix) < 2**31) and np.all(matrix == matrix.round()):
            matrix = matrix.astype(np.int64)
        is_flat = matrix.ndim < 2 and 1 in shape and matrix.size == shape[0] * shape[1]
        return matrix.reshape(shape) if is_flat else matrix
    return given


def _has_shape(given: Any, shape: tuple[int, int]) -> bool:
    return getattr(as_matrix(given, shape), "shape", None) == shape
