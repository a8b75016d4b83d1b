"""What a set of edges carries in a mode, and how much of the message that gives away."""

from collections.abc import Sequence

import numpy as np

from ...algebra import linear
from ...algebra.field import Array
from ...algebra.mode import Mode
from .constructions import Family
from .linear_code import LinearCode
from .universal import Universal


def carried(code: LinearCode, transformation: Array, edges: Sequence[int]) -> Array:
    """A row for each row of the transformation, and a column for each stripe of each edge."""
    inputs = transformation.reshape(len(transformation), code.dimension, -1)
    return code.field.matmul(code.global_kernels[list(edges)], inputs).reshape(len(transformation), -1)


def source_precoder(code: LinearCode, family: Family, mode: Mode) -> Array:
    """From the message and the keys to the source's outgoing edges."""
    return carried(code, family.transformation(mode), code.network.outgoing[code.network.source])


def leak(code: LinearCode, family: Family, mode: Mode, edges: Sequence[int]) -> int:
    """The message symbols in a generation that the edges determine. A sink needs all `rate` of them."""
    if isinstance(family, Universal):
        independent = linear.rank(code.field, code.global_kernels[list(edges)])
        return min(max(independent - mode.level, 0), mode.rate)
    observed = carried(code, family.transformation(mode), edges)
    return int(linear.exposed(code.field, observed[None], mode.rate)[0])


def generator(code: LinearCode, family: Family, edges: Sequence[int]) -> tuple[Array, dict[Mode, list[int]]]:
    """`carried` for all modes at once: the distinct rows, and which of them each mode uses."""
    numbers: dict[bytes, int] = {}
    rows = {}
    for mode in family.modes:
        transformation = family.transformation(mode).astype(np.int32)
        rows[mode] = [numbers.setdefault(row.tobytes(), len(numbers)) for row in transformation]
    distinct_rows = np.array([np.frombuffer(row, np.int32) for row in numbers])
    return carried(code, distinct_rows, edges), rows


def surviving_edges(code: LinearCode, down: set[int]) -> set[int]:
    """The edges that still carry frames. A relay sends nothing that depends on a missing input."""
    network, alive = code.network, set[int]()
    for name in filter(code.kernels.__contains__, network.order):
        fed: Array = np.ones(len(network.outgoing[name]), bool)
        if name != network.source:
            missing = [edge not in alive for edge in network.incoming[name]]
            fed = linear.awaited_inputs(code.kernels[name])[missing].sum(axis=0) == 0
        alive.update(edge for edge, is_fed in zip(network.outgoing[name], fed, strict=True) if is_fed)
        alive -= down
    return alive
