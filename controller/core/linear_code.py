"""A linear network code (the paper's Definition 1), its transformation Q·C, and its truncation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from frozendict import frozendict
from numpy.typing import ArrayLike

from slnc.algebra import linear
from slnc.algebra.field import Array, Field
from slnc.controller.core.fields import FieldLike, as_field, checked_matrix, shape_of, whole_number
from slnc.controller.errors import InputError
from slnc.topologies import Network
from slnc.topologies.errors import listing, suggestion


@dataclass(frozen=True, eq=False)
class LinearCode:
    """A linear network code: each node sends (its inputs)·K_v on its outgoing edges. It cannot be changed.

    Args:
        network: From `slnc.topologies.load`.
        field: From `make_field` or `galois.GF`.
        kernels: K_v for each node v with outgoing edges: a row for each incoming edge, and a column for each outgoing
            one. The source's rows are the code's n input symbols.

    Raises:
        InputError: A kernel is missing, has the wrong size, or holds something that is not in the field.

    >>> from slnc.controller.core import make_field
    >>> from slnc.topologies import load
    >>> kernels = {"s": [[1, 0], [0, 1]], "v1": [[1, 1]], "v2": [[1, 1]], "v3": [[1], [1]], "v4": [[1, 1]]}
    >>> code = LinearCode(load("butterfly"), make_field(3), kernels)
    >>> code.received_by("t1").tolist(), code.undecodable_sinks()
    ([[1, 1], [0, 1]], [])
    """

    network: Network
    field: Field
    kernels: Mapping[str, Array]

    def __post_init__(self) -> None:
        field = as_field(self.field)
        kernels = _checked_kernels(self.network, field, self.kernels, dimension=None)
        vars(self).update(field=field, kernels=frozendict(kernels))

    @classmethod
    def from_kernels(
        cls, network: Network, field: FieldLike, kernels: Mapping[str, object], dimension: int | None = None
    ) -> "LinearCode":
        """Check given kernels, and drop the edges that the source cannot reach.

        Args:
            network: From `slnc.topologies.load`.
            field: From `make_field` or `galois.GF`. A galois field keeps its polynomial.
            kernels: K_v for each node v with outgoing edges, as lists, NumPy arrays or galois arrays.
            dimension: n, the number of rows of the source's kernel. By default it is the network's capacity.

        Raises:
            InputError: A kernel is missing, has the wrong size, or holds something that is not in the field.
        """
        require_network(network)
        field = as_field(field)
        dimension = network.capacity if dimension is None else whole_number(dimension, "the dimension")
        if dimension < 1:
            raise InputError(f"the dimension must be 1 or more, not {dimension}")
        checked = _checked_kernels(network, field, kernels, dimension)
        reached = (i for i, edge in enumerate(network.edges) if edge.tail in network.reachable)
        return unchecked_code(network, field, checked).only(reached)

    @property
    def dimension(self) -> int:
        """n, the number of symbols that the source puts into each generation."""
        return len(self.kernels[self.network.source])

    @cached_property
    def global_kernels(self) -> Array:
        """Row e is f_e = Σ K_v[d, e]·f_d over the edges d into e's tail v. For the input x, edge e carries x·f_e."""
        network = self.network
        vectors = np.zeros((len(network.edges), self.dimension), np.int32)
        for name in filter(self.kernels.__contains__, network.order):
            outputs = self.kernels[name].T
            if name != network.source:
                outputs = self.field.matmul(outputs, vectors[network.incoming[name]])
            vectors[network.outgoing[name]] = outputs
        return linear.frozen(vectors)

    def received_by(self, node: str) -> Array:
        """F_t, with a column f_e for each incoming edge: the node receives x·F_t.

        Args:
            node: The name of the node t.

        Raises:
            InputError: The code has no such node.
        """
        if node not in self.network.nodes:
            raise InputError(f'the code has no node "{node}"; {suggestion(str(node), self.network.nodes)}')
        return self.global_kernels[self.network.incoming[node]].T

    def undecodable_sinks(self) -> list[str]:
        """The sinks t with rank(F_t) < n."""
        sinks = self.network.sinks
        return [sink for sink in sinks if linear.rank(self.field, self.received_by(sink)) < self.dimension]

    def transform(self, matrix: ArrayLike) -> "LinearCode":
        """The code Q·C (Proposition 1): the source's kernel becomes Q·K_s, and no other kernel changes.

        Args:
            matrix: Q, with n columns. Its rows are the inputs of the new code.

        Raises:
            InputError: Q is not a matrix of n columns over the field.
        """
        source = self.network.source
        rows, _ = shape_of(matrix, "Q")
        shape = rows, self.dimension
        kernel = self.field.matmul(checked_matrix(self.field, matrix, shape, "Q"), self.kernels[source])
        return unchecked_code(self.network, self.field, {**self.kernels, source: kernel})

    def truncate(self, dimension: int) -> "LinearCode":
        """The code [I_n 0]·C, the truncation lemma's C_n. It is decodable wherever this code is.

        Args:
            dimension: How many of the first inputs to keep.

        Raises:
            InputError: That is not from 1 to this code's dimension.
        """
        dimension = whole_number(dimension, "the dimension")
        if not 1 <= dimension <= self.dimension:
            raise InputError(f"the dimension must be from 1 to {self.dimension}, not {dimension}")
        return self.transform(np.eye(dimension, self.dimension, dtype=np.int32))

    def only(self, edges: Iterable[int]) -> "LinearCode":
        """The code on some edges alone.

        Args:
            edges: Those to keep, as indices into `network.edges`. The others must contribute nothing to them.
        """
        network, kept = self.network, set(edges)
        kernels = {}
        for name, kernel in self.kernels.items():
            if columns := [at for at, edge in enumerate(network.outgoing[name]) if edge in kept]:
                rows = [at for at, edge in enumerate(network.incoming[name]) if edge in kept]
                kernels[name] = (kernel if name == network.source else kernel[rows])[:, columns]
        return unchecked_code(network.only(kept), self.field, kernels)


def unchecked_code(network: Network, field: Field, kernels: Mapping[str, Array]) -> LinearCode:
    """For kernels that slnc has computed or checked itself, so that planning does not pay for checking them again."""
    code = object.__new__(LinearCode)
    unchangeable = frozendict({name: linear.frozen(kernel) for name, kernel in kernels.items()})
    vars(code).update(network=network, field=field, kernels=unchangeable)
    return code


def require_network(network: object) -> None:
    if not isinstance(network, Network):
        raise InputError(f"the network must be a Network, not {repr(network)[:40]}; make one with slnc.topologies.load")


def require_code(code: object) -> None:
    if not isinstance(code, LinearCode):
        raise InputError(f"the code must be a LinearCode, such as a plan's `code`, not {repr(code)[:40]}")


def require_decodable(code: LinearCode) -> None:
    """The paper's algorithms all start from a decodable code."""
    if sinks := code.undecodable_sinks():
        raise InputError(
            f"sink {listing(sinks)} cannot decode the code's {code.dimension} symbols, whatever Q is; "
            "change the kernels, or start from jaggi_sanders"
        )


def _checked_kernels(
    network: Network, field: Field, kernels: Mapping[str, object], dimension: int | None
) -> dict[str, Array]:
    """Those of the nodes that the source reaches. Without a `dimension`, the source's may have any number of rows."""
    require_network(network)
    if not isinstance(kernels, Mapping):
        raise InputError('the kernels must be a dictionary with a matrix for each node, such as {"s": [[1, 1]]}')
    senders = dict.fromkeys(name for name in network.nodes if network.outgoing[name])
    for name in kernels:
        if name not in senders:
            problem = "has no outgoing edge" if name in network.nodes else "is not a node"
            raise InputError(f'there is a kernel for "{name}", which {problem}; {suggestion(str(name), senders)}')
    if dimension is None and network.source in kernels:
        dimension, _ = shape_of(kernels[network.source], f'the kernel of "{network.source}"')
    checked = {}
    for name in filter(network.reachable.__contains__, senders):
        is_source = name == network.source
        rows = (dimension or network.capacity) if is_source else len(network.incoming[name])
        shape = rows, len(network.outgoing[name])
        if name not in kernels:
            raise InputError(f'node "{name}" has no kernel; give it a {shape[0]} x {shape[1]} matrix')
        layout = f"a row for each {'input symbol' if is_source else 'incoming edge'}, a column for each outgoing"
        checked[name] = checked_matrix(field, kernels[name], shape, f'the kernel of "{name}" ({layout})')
    return checked
