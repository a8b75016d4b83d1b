"""What a set of edges carries in a mode, and how much of the message that gives away."""

from collections.abc import Collection, Sequence

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array, Field
from slnc.algebra.integers import divide_up
from slnc.algebra.mode import Mode
from slnc.controller.core.constructions import Family, Given
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.universal import Universal
from slnc.topologies.flow import Flow


def carried(code: LinearCode, transformation: Array, edges: Sequence[int]) -> Array:
    """A row for each row of the transformation, and a column for each stripe of each edge."""
    return combined(code.field, transformation, code.global_kernels[list(edges)])


def combined(field: Field, transformation: Array, global_kernels: Array) -> Array:
    """`carried`, for frames with these global kernels."""
    inputs = transformation.reshape(len(transformation), global_kernels.shape[1], -1)
    return field.matmul(global_kernels, inputs).reshape(len(transformation), -1)


def source_precoder(code: LinearCode, family: Family, mode: Mode) -> Array:
    """From the message and the keys to the source's outgoing edges."""
    return carried(code, family.transformation(mode), code.network.outgoing[code.network.source])


def leak(code: LinearCode, family: Family, mode: Mode, edges: Sequence[int]) -> int:
    """The message symbols in a generation that the edges determine. Part of one counts as one."""
    if not len(edges):
        return 0
    if isinstance(family, Universal):
        return beyond_the_keys(family, mode, linear.rank(code.field, code.global_kernels[list(edges)]))
    observed = carried(code, family.transformation(mode), edges)
    (stripes_exposed,) = linear.exposed(code.field, observed[None], mode.rate * family.stripes)
    return divide_up(int(stripes_exposed), family.stripes)


def beyond_the_keys(family: Family, mode: Mode, independent: int) -> int:
    """What so many independent symbols give away under a universal precoder."""
    return min(max(independent - family.keys[mode], 0), mode.rate)


def rank_under_any_kernels(code: LinearCode, edges: Collection[int]) -> int:
    """The most independent symbols that relays could put on these edges: the min-cut from the source to them."""
    network, ends = code.network, dict.fromkeys(edges)
    arcs = [(edge.tail, ends.get(index, edge.head)) for index, edge in enumerate(network.edges)]
    return Flow(arcs, network.source, None, code.dimension).value


def decodes(code: LinearCode, family: Family, mode: Mode, edges: Sequence[int]) -> bool:
    """`leak` counts part of a symbol as one, so in a given code with stripes it may not say."""
    if isinstance(family, Universal) or family.stripes == 1:
        return leak(code, family, mode, edges) == mode.rate
    observed, wanted = carried(code, family.transformation(mode), edges), mode.rate * family.stripes
    return bool(linear.exposed(code.field, observed[None], wanted)[0] == wanted)


def rank_heard(code: LinearCode, family: Family, edges: Sequence[int]) -> int:
    """How many independent symbols of a generation the edges carry at (C, 0); in a given code, in any mode."""
    if not isinstance(family, Given):
        return linear.rank(code.field, code.global_kernels[list(edges)])
    ranks = (linear.rank(code.field, carried(code, family.transformation(mode), edges)) for mode in family.modes)
    return divide_up(max(ranks), family.stripes)


def noise_reaching(code: LinearCode, sink: str) -> Array:
    """A row for each edge: what one symbol that is added on it adds to each of the sink's inputs."""
    network = code.network
    reaching = np.zeros((len(network.edges), len(network.incoming[sink])), np.int32)
    for name in reversed(network.order):
        inputs = network.incoming[name]
        if name == sink:
            reaching[inputs] = np.eye(len(inputs), dtype=np.int32)
        elif name in code.kernels and name != network.source:
            reaching[inputs] = code.field.matmul(code.kernels[name], reaching[network.outgoing[name]])
    return reaching


def generator(code: LinearCode, family: Family, edges: Sequence[int] | None) -> tuple[Array, dict[Mode, list[int]]]:
    """`carried` for all modes at once: the distinct rows, and which of them each mode uses.

    Without edges, it is for the C symbols that the source's kernel takes.
    """
    numbers: dict[bytes, int] = {}
    rows = {}
    for mode in family.modes:
        transformation = family.transformation(mode).astype(np.int32)
        rows[mode] = [numbers.setdefault(row.tobytes(), len(numbers)) for row in transformation]
    distinct_rows = np.array([np.frombuffer(row, np.int32) for row in numbers])
    return distinct_rows if edges is None else carried(code, distinct_rows, edges), rows
