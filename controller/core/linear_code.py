"""A linear network code (the paper's Definition 1), its transformation Q·C, and its truncation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from frozendict import frozendict
from numpy.typing import ArrayLike

from ...algebra import linear
from ...algebra.field import Array, Field
from ...topologies import Network
from ...topologies.errors import suggestion
from ..errors import InputError
from .fields import as_field, is_galois_field, is_same_field


def checked_matrix(field: Field, value: object, shape: tuple[int, ...], what: str) -> Array:
    """A read-only array of field elements of this shape, from whatever a file or a user gave."""
    if is_galois_field(type(value)) and not is_same_field(field, type(value)):
        raise InputError(
            f"{what} is over another field than {field} with its polynomial; build both from one galois.GF"
        )
    try:
        matrix = np.array(value)
    except (ValueError, OverflowError):
        matrix = np.array(None)
    if matrix.shape != shape:
        wanted, found = (" x ".join(map(str, sizes)) for sizes in (shape, matrix.shape))
        raise InputError(f"{what} must be {wanted}, but it is {found or 'not a matrix'}")
    if matrix.size and (matrix.dtype.kind not in "iu" or matrix.min() < 0 or matrix.max() >= field.order):
        raise InputError(f"{what} must hold whole numbers from 0 to {field.order - 1}, the elements of {field}")
    return linear.frozen(matrix)


@dataclass(frozen=True, eq=False)
class LinearCode:
    """`kernels` holds K_v for each node with outgoing edges: a row per input and a column per output.

    The source's rows are the code's n input symbols.
    """

    network: Network
    field: Field
    kernels: Mapping[str, Array]

    def __post_init__(self) -> None:
        unchangeable = frozendict({name: linear.frozen(kernel) for name, kernel in self.kernels.items()})
        object.__setattr__(self, "kernels", unchangeable)

    @classmethod
    def from_kernels(
        cls, network: Network, field: Any, kernels: Mapping[str, object], dimension: int | None = None
    ) -> "LinearCode":
        """Check given kernels, and drop the edges that the source cannot reach. n defaults to C.

        The field and the kernels may be galois's.
        """
        field = as_field(field)
        senders = [name for name in network.nodes if network.outgoing[name]]
        for name in kernels:
            if name not in senders:
                problem = "has no outgoing edge" if name in network.nodes else "is not a node"
                raise InputError(f'there is a kernel for "{name}", which {problem}; {suggestion(name, senders)}')
        checked = {}
        for name in filter(network.reachable.__contains__, senders):
            is_source = name == network.source
            rows = (dimension or network.capacity) if is_source else len(network.incoming[name])
            shape = rows, len(network.outgoing[name])
            if name not in kernels:
                raise InputError(f'node "{name}" has no kernel; give it a {shape[0]} x {shape[1]} matrix')
            layout = f"a row for each {'input symbol' if is_source else 'incoming edge'}, a column for each outgoing"
            checked[name] = checked_matrix(field, kernels[name], shape, f'the kernel of "{name}" ({layout})')
        reached = (i for i, edge in enumerate(network.edges) if edge.tail in network.reachable)
        return cls(network, field, checked).only(reached)

    @property
    def dimension(self) -> int:
        return len(self.kernels[self.network.source])

    @cached_property
    def global_kernels(self) -> Array:
        """Row e is f_e: the edge carries x·f_e when the source's input is x."""
        network = self.network
        vectors = np.zeros((len(network.edges), self.dimension), np.int32)
        for name in filter(self.kernels.__contains__, network.order):
            outputs = self.kernels[name].T
            if name != network.source:
                outputs = self.field.matmul(outputs, vectors[network.incoming[name]])
            vectors[network.outgoing[name]] = outputs
        return linear.frozen(vectors)

    def received_by(self, node: str) -> Array:
        """F_t: a column for each of the node's incoming edges."""
        return self.global_kernels[self.network.incoming[node]].T

    def undecodable_sinks(self) -> list[str]:
        sinks = self.network.sinks
        return [sink for sink in sinks if linear.rank(self.field, self.received_by(sink)) < self.dimension]

    def transform(self, matrix: ArrayLike) -> "LinearCode":
        """Q·C (Proposition 1): the source's kernel becomes Q·K_s, and no other kernel changes."""
        source = self.network.source
        shape = len(np.asarray(matrix)), self.dimension
        kernel = self.field.matmul(checked_matrix(self.field, matrix, shape, "Q"), self.kernels[source])
        return LinearCode(self.network, self.field, {**self.kernels, source: kernel})

    def truncate(self, dimension: int) -> "LinearCode":
        """[I_n 0]·C, the truncation lemma's C_n. It is decodable wherever this code is."""
        if not 1 <= dimension <= self.dimension:
            raise InputError(f"the dimension must be from 1 to {self.dimension}, not {dimension}")
        return self.transform(np.eye(dimension, self.dimension, dtype=np.int32))

    def only(self, edges: Iterable[int]) -> "LinearCode":
        """The code on these edges alone. The others must contribute nothing to them."""
        network, kept = self.network, set(edges)
        kernels = {}
        for name, kernel in self.kernels.items():
            if columns := [at for at, edge in enumerate(network.outgoing[name]) if edge in kept]:
                rows = [at for at, edge in enumerate(network.incoming[name]) if edge in kept]
                kernels[name] = (kernel if name == network.source else kernel[rows])[:, columns]
        return LinearCode(network.only(kept), self.field, kernels)
