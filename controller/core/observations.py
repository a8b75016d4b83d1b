"""What a set of edges carries in a mode, and how much of the message that gives away."""

from collections.abc import Sequence

import numpy as np

from ...node_agent import linear
from ...node_agent.field import Array
from ...node_agent.mode import Mode
from ...node_agent.relay import awaited_inputs
from ..modes import carrying_modes
from .constructions import Family
from .linear_code import LinearCode
from .universal import Universal


def carried(code: LinearCode, transformation: Array, edges: Sequence[int]) -> Array:
    """A row for each row of the transformation, and a column for each stripe of each edge."""
    inputs = transformation.reshape(len(transformation), code.dimension, -1)
    return code.field.matmul(code.global_kernels[list(edges)], inputs).reshape(len(transformation), -1)


def leak(code: LinearCode, family: Family, mode: Mode, edges: Sequence[int]) -> int:
    """The message symbols in a generation that the edges determine. A sink needs all `rate` of them."""
    if isinstance(family, Universal):
        independent = linear.rank(code.field, code.global_kernels[list(edges)])
        return min(max(independent - mode.level, 0), mode.rate)
    return int(linear.exposed(code.field, carried(code, family.transformation(mode), edges)[None], mode.rate)[0])


def generator(code: LinearCode, family: Family, edges: Sequence[int]) -> tuple[Array, dict[Mode, list[int]]]:
    """`carried` for all modes at once: the distinct rows, and which of them each mode uses."""
    numbers: dict[bytes, int] = {}
    rows = {
        mode: [numbers.setdefault(row.tobytes(), len(numbers)) for row in family.transformation(mode).astype("i4")]
        for mode in carrying_modes(code.dimension)
    }
    return carried(code, np.array([np.frombuffer(row, "i4") for row in numbers]), edges), rows


def surviving_edges(code: LinearCode, down: set[int]) -> set[int]:
    """The edges that still carry frames. A relay sends nothing that depends on a missing input."""
    network, alive = code.network, set[int]()
    for name in filter(code.kernels.__contains__, network.order):
        fed: Array = np.ones(len(network.outgoing[name]), bool)
        if name != network.source:
            missing = [edge not in alive for edge in network.incoming[name]]
            fed = awaited_inputs(code.kernels[name])[missing].sum(axis=0) == 0
        alive.update(edge for edge, is_fed in zip(network.outgoing[name], fed, strict=True) if is_fed)
        alive -= down
    return alive
