"""A decodable C-dimensional code, by the algorithm of Jaggi, Sanders and others (2005).

Each sink has C disjoint paths. Going downstream, the current edges of a sink's paths always carry a
basis; `duals[sink]` is its dual basis, which turns "still a basis" into one inner product.
"""

from collections import defaultdict

import numpy as np

from slnc.algebra.field import Array, Field
from slnc.controller.core.choices import Choose, element_outside, seeded, smallest, vector_off_hyperplanes
from slnc.controller.core.fields import FieldLike, as_field
from slnc.controller.core.linear_code import LinearCode, require_network, unchecked_code
from slnc.topologies import Network


def jaggi_sanders(network: Network, field: FieldLike, choose: Choose | None = None) -> LinearCode:
    """A code of dimension C that every sink can decode, by the algorithm of Jaggi, Sanders and others.

    Args:
        network: From `slnc.topologies.load`.
        field: From `make_field` or `galois.GF`. A code always exists when its order exceeds the number of sinks.
        choose: Makes each free choice. It gets the allowed field elements in rising order, and returns one of them.
            By default the choices look random, and are the same in every run.

    Returns:
        The code, on only the edges that the sinks need. It is not yet secure.

    Raises:
        InputError: No code was found in this field.

    >>> from slnc.controller.core import make_field
    >>> from slnc.topologies import load
    >>> jaggi_sanders(load("butterfly"), make_field(3)).kernels["v3"].tolist()
    [[1], [1]]
    """
    require_network(network)
    field, choose = as_field(field), choose or seeded()
    capacity, count = network.capacity, len(network.edges)
    # The source's imaginary inputs are numbered after the real edges.
    users: defaultdict[int, list[tuple[str, int, int]]] = defaultdict(list)  # (sink, path, previous edge)
    for sink in network.sinks:
        for path, edges in enumerate(network.paths(sink)):
            for previous, edge in zip([count + path, *edges], edges, strict=False):
                users[edge].append((sink, path, previous))

    vectors = np.eye(count + capacity, capacity, k=-count, dtype=np.int32)
    duals = {sink: np.eye(capacity, dtype=np.int32) for sink in network.sinks}
    kernels = {}
    # Small coefficients keep the kernels sparse, but in a field below the bound variety helps more.
    pick = smallest if field.order > len(network.sinks) else choose
    for name in network.order:
        outputs = [(column, edge) for column, edge in enumerate(network.outgoing[name]) if edge in users]
        if not outputs:
            continue
        inputs = list(range(count, count + capacity)) if name == network.source else network.incoming[name]
        kernels[name] = np.zeros((len(inputs), len(network.outgoing[name])), np.int32)
        for column, edge in outputs:
            feeding = sorted({previous for _, _, previous in users[edge]})
            coefficients, vectors[edge] = _combine(field, vectors[feeding], users[edge], duals, pick)
            kernels[name][np.searchsorted(inputs, feeding), column] = coefficients

    code = unchecked_code(network, field, kernels)
    needed = _needed_edges(code, users)
    return code.transform(_mixing_matrix(field, capacity, choose)).only(needed)


def _combine(
    field: Field, inputs: Array, users: list[tuple[str, int, int]], duals: dict[str, Array], pick: Choose
) -> tuple[Array, Array]:
    """Coefficients for the inputs, and their sum, that keep a basis for every sink using the edge."""
    if len(inputs) == 1:
        return np.ones(1, np.int32), inputs[0]
    normals = field.matmul(np.array([duals[sink][path] for sink, path, _ in users]), inputs.T)
    coefficients = vector_off_hyperplanes(field, normals, pick)
    vector = field.dot(inputs.T, coefficients)
    for sink, path, _ in users:
        products = field.dot(duals[sink], vector)
        own = field.divide(duals[sink][path], products[path])
        duals[sink] = field.subtract(duals[sink], field.multiply(products[:, None], own))
        duals[sink][path] = own
    return coefficients, vector


def _needed_edges(code: LinearCode, users: dict[int, list[tuple[str, int, int]]]) -> set[int]:
    """The last edge of each path, and every edge with a nonzero coefficient on the way to one."""
    network = code.network
    needed = {edge for edge in users if any(sink == network.edges[edge].head for sink, _, _ in users[edge])}
    for name in reversed(network.order):
        if name in code.kernels and name != network.source:
            columns = [edge in needed for edge in network.outgoing[name]]
            rows = np.flatnonzero(code.kernels[name][:, columns].any(axis=1))
            needed.update(network.incoming[name][row] for row in rows)
    return needed


def _mixing_matrix(field: Field, size: int, choose: Choose) -> Array:
    """A dense invertible matrix, so that low modes use every path and survive the loss of some."""
    entries = np.array([element_outside(field, [0], choose) for _ in range(size * size)]).reshape(size, size)
    lower = np.tril(entries, -1) + np.eye(size, dtype=np.int32)
    return field.matmul(lower, np.triu(entries))
