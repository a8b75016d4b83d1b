"""From the names that users give to the links, wiretap sets and nodes of a plan. To a user, an edge is a whole link."""

from collections.abc import Iterable

from slnc.controller.errors import InputError
from slnc.topologies import Network, TopologyError
from slnc.topologies.errors import listing, suggestion
from slnc.topologies.network import as_seen, find_node

ALL_EDGES = "all"


class NotInUseError(InputError):
    """The topology has it, and the code leaves it out."""


class Names:
    def __init__(self, whole: Network, used: Network) -> None:
        self._whole, self._used = whole, used
        self._sets = whole.wiretap or {}

    def edge(self, edge_id: str) -> str:
        """One that is in use."""
        if edge_id in self._used.edge_index:
            return edge_id
        if edge_id in self._whole.edge_index:
            raise NotInUseError(
                f'the code does not use edge "{edge_id}"; `slnc status` and `slnc draw` show those in use'
            )
        if edge_id in self._sets:
            raise InputError(f'"{edge_id}" is a wiretap set; name one of its edges: {listing(self._sets[edge_id])}')
        is_a_node = edge_id in self._whole.nodes
        known = [*self._used.edge_index, *self._sets]
        hint = "it is a node, which a tap takes by --node" if is_a_node else suggestion(edge_id, known)
        raise InputError(f'edge "{edge_id}" does not exist; {hint}')

    def edges_of(self, name: str) -> list[str]:
        """The edges in use of a wiretap set, or the one edge with this id."""
        if name not in self._sets and name not in self._whole.edge_index:
            name = as_seen(name)
        if name not in self._sets or name in self._whole.edge_index:
            return [self.edge(name)]
        if in_use := [edge_id for edge_id in self._sets[name] if edge_id in self._used.edge_index]:
            return in_use
        raise NotInUseError(f'the code uses no edge of the wiretap set "{name}", so there is nothing to hear on it')

    def edges_meant(self, name: str) -> list[str]:
        """One edge's id, or "all" unless an edge has that id."""
        if name == ALL_EDGES and name not in self._whole.edge_index:
            return list(self._used.edge_index)
        return [self.edge(name)]

    def node(self, wanted: object) -> str:
        """One that is in use."""
        try:
            node = find_node(self._whole.nodes, wanted)
        except TopologyError as error:
            raise InputError(str(error)) from None
        if node not in self._used.nodes:
            raise NotInUseError(f'the code does not use "{node}", so it has no host; `slnc status` lists the hosts')
        return node

    def heard_by(self, node: str) -> list[str]:
        """The edges that stand for all that a node knows. The source knows all that it sends."""
        used = self._used
        return [used.edges[edge].id for edge in (used.outgoing if node == used.source else used.incoming)[node]]

    def tapped(self, edges: Iterable[str], nodes: Iterable[object]) -> tuple[list[str], list[str]]:
        """A tap's edges, those of its sets and nodes included, and its nodes. Each is there once."""
        found = list(dict.fromkeys(map(self.node, several(nodes))))
        groups = [*map(self.edges_of, several(edges)), *map(self.heard_by, found)]
        return list(dict.fromkeys(edge_id for group in groups for edge_id in group)), found


def several(given: Iterable[object]) -> list[str]:
    """One name counts as a list of one, and not of its letters."""
    return [str(given)] if isinstance(given, str | int) else list(map(str, given))
