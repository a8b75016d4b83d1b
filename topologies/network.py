"""The directed acyclic network that a code runs on.

A `Network` is valid by construction: it has no cycle, and the source reaches every sink.
"""

import dataclasses
import graphlib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

from frozendict import frozendict

from slnc.topologies.errors import TopologyError, listing, suggestion
from slnc.topologies.flow import Flow
from slnc.topologies.impairments import IMPAIRMENTS

if TYPE_CHECKING:
    import networkx

WiretapSets: TypeAlias = Mapping[str, tuple[str, ...]]  # the ids of each set's links, by its name


@dataclass(frozen=True)
class Node:
    """A node of a network.

    Args:
        name: What slnc calls it: the label, with "#id" added where two nodes share one.
        label: Its label in the topology, or else its id.
        id: Its key in the topology.
        position: Its (x, y) or (longitude, latitude), if the topology has one.
    """

    name: str
    label: str
    id: str
    position: tuple[float, float] | None = None


@dataclass(frozen=True)
class Edge:
    """A directed link that carries one symbol of each generation. A setting of 0 means none.

    Args:
        id: Its name, such as "e1".
        tail: The node that sends on it.
        head: The node that receives from it.
        bw: The bandwidth in Mbit/s.
        loss: The percentage of frames that are lost.
        delay: The delay in ms.
        jitter: How far the delay strays to either side, in ms.
        gemodel: Loss in bursts, as netem's four percentages: p, r, 1-h and 1-k.
        queue: The most frames that may wait for the bandwidth.
        link: The id of the link that it is a lane of, if that has several. The lanes share the link's settings.

    >>> Edge("e1", "s", "t", bw=10).settings()
    {'bw': 10}
    """

    id: str
    tail: str
    head: str
    bw: float = 0
    loss: float = 0
    delay: float = 0
    jitter: float = 0
    gemodel: tuple[float, ...] = ()
    queue: int = 0
    link: str = dataclasses.field(default="", repr=False, kw_only=True)

    @property
    def link_id(self) -> str:
        """The id of its link, which is its own unless it is one of several lanes."""
        return self.link or self.id

    def settings(self) -> dict[str, Any]:
        """The link settings that are in force, by name."""
        return {key: getattr(self, key) for key in IMPAIRMENTS if getattr(self, key)}


def as_seen(name: str) -> str:
    """The same for spellings that look the same: composed or not, with plain or no-break spaces."""
    return unicodedata.normalize("NFC", name).replace("\xa0", " ").strip()


def find_node(nodes: Mapping[str, Node], wanted: object) -> str:
    """The name of the node with this label or, where no label matches, this id."""
    text = str(wanted)
    if text in nodes:
        return text
    matches = [node.name for node in nodes.values() if as_seen(node.label) == as_seen(text)]
    matches = matches or [node.name for node in nodes.values() if node.id == text]
    if len(matches) > 1:
        raise TopologyError(f'{len(matches)} nodes are labelled "{text}"; pick one of {listing(matches)}')
    if not matches:
        raise TopologyError(f'unknown node "{text}"; {suggestion(text, nodes)}')
    return matches[0]


@dataclass(frozen=True)
class Network:
    """A source, its sinks and the edges between them. Get one from `load`. It cannot be changed.

    Args:
        nodes: The nodes, by name.
        edges: The edges. Their order here is that of the rows and columns of every kernel.
        source: The name of the node that sends.
        sinks: The names of the nodes that each receive the whole message.
        field: The order of the field, if the topology gave one.
        kernels: Each node's local kernel, if the topology gave them.
        optimal: None unless the edges were oriented on loading; then whether the capacity is proved to be the largest.
        wiretap: The ids of the links in each wiretap set, by its name. With None, each link is a set of its own.
        spare_arcs: The directions in which links could also be used, and which the orientation has left out.

    Raises:
        TopologyError: There is a cycle, an unknown node, a repeated edge id, or a sink that the source cannot reach.

    >>> from slnc.topologies import load
    >>> network = load("butterfly")
    >>> network.source, network.sinks, len(network.edges), network.capacity
    ('s', ('t1', 't2'), 9, 2)
    """

    nodes: Mapping[str, Node]
    edges: tuple[Edge, ...]
    source: str
    sinks: tuple[str, ...]
    field: int | None = None
    kernels: Mapping[str, object] | None = None
    optimal: bool | None = None
    wiretap: WiretapSets | None = None
    spare_arcs: tuple[Edge, ...] = dataclasses.field(default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", frozendict(self.nodes))
        if not self.sinks:
            raise TopologyError("the network needs at least one sink")
        if self.source in self.sinks:
            raise TopologyError(f'"{self.source}" is both the source and a sink; pick another sink')
        if len(self.edge_index) < len(self.edges):
            twice = next(e.id for i, e in enumerate(self.edges) if self.edge_index[e.id] != i)
            raise TopologyError(f'two edges have the id "{twice}"; give each its own')
        for name in (self.source, *self.sinks, *(end for e in self.edges for end in (e.tail, e.head))):
            if name not in self.nodes:
                raise TopologyError(f'unknown node "{name}"; {suggestion(name, self.nodes)}')
        if self.wiretap is not None:
            object.__setattr__(self, "wiretap", frozendict({name: tuple(ids) for name, ids in self.wiretap.items()}))
        for name, link_ids in (self.wiretap or {}).items():
            if unknown := [link_id for link_id in link_ids if link_id not in self.lanes]:
                raise TopologyError(f'wiretap set "{name}" has the unknown edge {listing(unknown)}; remove that')
        if unreached := [sink for sink in self.sinks if sink not in self.reachable]:
            raise TopologyError(
                f'sink {listing(unreached)} is unreachable from the source "{self.source}"; '
                "add an edge that leads there, or pick another sink"
            )

    def _repr_svg_(self) -> str | None:
        return as_svg(self)

    @cached_property
    def edge_index(self) -> dict[str, int]:
        """Each edge's index into `edges`, by its id."""
        return {edge.id: index for index, edge in enumerate(self.edges)}

    @cached_property
    def lanes(self) -> dict[str, list[int]]:
        """The edges of each link, as indices into `edges`, by the link's id. Most links are one edge."""
        lanes: dict[str, list[int]] = {}
        for index, edge in enumerate(self.edges):
            lanes.setdefault(edge.link_id, []).append(index)
        return lanes

    @cached_property
    def links(self) -> "Network":
        """The network with one edge for each link. It is this one, unless a link has several lanes."""
        if not any(edge.link for edge in self.edges):
            return self
        first_lanes = (self.edges[lanes[0]] for lanes in self.lanes.values())
        edges = (dataclasses.replace(lane, id=lane.link_id, link="") for lane in first_lanes)
        return dataclasses.replace(self, edges=tuple(edges), kernels=None)

    @property
    def is_tapped_by_sets(self) -> bool:
        """Whether one tap may hear other than one edge, as it does in the paper's model."""
        return self.wiretap is not None or self.links is not self

    @cached_property
    def tappable(self) -> dict[str, list[int]]:
        """The edges of each wiretap set, as indices into `edges`, by its name."""
        if self.wiretap is None:
            return self.lanes
        return {name: [edge for link in links for edge in self.lanes[link]] for name, links in self.wiretap.items()}

    @cached_property
    def incoming(self) -> dict[str, list[int]]:
        """In(v), as indices into `edges`."""
        return self._edges_by(edge.head for edge in self.edges)

    @cached_property
    def outgoing(self) -> dict[str, list[int]]:
        """Out(v), as indices into `edges`."""
        return self._edges_by(edge.tail for edge in self.edges)

    @cached_property
    def order(self) -> tuple[str, ...]:
        """The nodes, upstream first."""
        parents = {name: [self.edges[i].tail for i in edges] for name, edges in self.incoming.items()}
        try:
            return tuple(graphlib.TopologicalSorter(parents).static_order())
        except graphlib.CycleError as error:
            cycle = " -> ".join(error.args[1])
            raise TopologyError(f"the network has a cycle: {cycle}; remove or reverse one edge") from None

    @cached_property
    def reachable(self) -> frozenset[str]:
        """The nodes that the source reaches, itself included."""
        reached = {self.source}
        for name in self.order:
            if name in reached:
                reached.update(self.edges[i].head for i in self.outgoing[name])
        return frozenset(reached)

    @cached_property
    def hops_to_the_end(self) -> dict[str, int]:
        """For each node, the length of the longest path that leaves it."""
        hops: dict[str, int] = {}
        for name in reversed(self.order):
            hops[name] = max((hops[self.edges[i].head] + 1 for i in self.outgoing[name]), default=0)
        return hops

    def longest_delay(self, edges: Iterable[Edge] | None = None) -> float:
        """The delay of the slowest path, jitter included, in seconds.

        Args:
            edges: The network's edges, in their order, with other settings. By default its own.
        """
        links, arrival = tuple(edges or self.edges), dict.fromkeys(self.nodes, 0.0)
        for name in self.order:
            inputs = (links[index] for index in self.incoming[name])
            arrival[name] = max((arrival[link.tail] + link.delay + link.jitter for link in inputs), default=0)
        return max(arrival.values()) / 1000

    @cached_property
    def capacity(self) -> int:
        """C = min over the sinks t of maxflow(source, t), where each edge carries one unit."""
        capacity = min(len(self.incoming[sink]) for sink in self.sinks)
        for sink in self.sinks:
            capacity = self._flow(sink, capacity).value
        return capacity

    def paths(self, sink: str) -> list[list[int]]:
        """C edge-disjoint paths from the source, as indices into `edges`.

        Args:
            sink: The name of the sink at which they end.
        """
        return self._flow(sink, self.capacity).paths()

    def bottleneck(self) -> tuple[str, list[Edge]]:
        """A sink whose min-cut is C, and the edges of that cut."""
        flows = ((sink, self._flow(sink, self.capacity + 1)) for sink in self.sinks)
        sink, flow = next(pair for pair in flows if pair[1].value == self.capacity)
        return sink, [self.edges[i] for i in flow.cut()]

    def only(self, indices: Iterable[int]) -> "Network":
        """The network of some edges alone, without kernels.

        Args:
            indices: The edges to keep, as indices into `edges`.

        Raises:
            TopologyError: These edges do not lead to every sink.
        """
        edges = tuple(self.edges[i] for i in sorted(set(indices)))
        ends = {end for edge in edges for end in (edge.tail, edge.head)}
        nodes = {name: node for name, node in self.nodes.items() if name in ends}
        kept = {edge.link_id for edge in edges}
        sets = self.wiretap and {name: tuple(filter(kept.__contains__, ids)) for name, ids in self.wiretap.items()}
        return dataclasses.replace(self, nodes=nodes, edges=edges, kernels=None, wiretap=sets, spare_arcs=())

    def split(self, lanes: Mapping[str, int]) -> "Network":
        """The network in which links are split into lanes. Those of "e1" are "e1/1", "e1/2" and so on.

        Args:
            lanes: How many each link gets, by its id. One that is not there stays one edge.
        """
        edges = []
        for link in self.links.edges:
            numbers = range(1, lanes.get(link.id, 1) + 1)
            own = [dataclasses.replace(link, id=f"{link.id}/{number}", link=link.id) for number in numbers]
            edges += own if len(own) > 1 else [link]
        return dataclasses.replace(self, edges=tuple(edges), kernels=None)

    def to_networkx(self) -> "networkx.MultiDiGraph":
        """A `MultiDiGraph` that `load` takes back unchanged. Its edges are keyed by id, and numbered by `order`.

        >>> from slnc.topologies import load
        >>> load(load("butterfly").to_networkx()) == load("butterfly")
        True
        """
        import networkx  # a tenth of a second that planning can do without

        graph = networkx.MultiDiGraph(source=self.source, sinks=list(self.sinks))
        graph.graph["slnc"] = {"optimal": self.optimal, "edges": len(self.edges)}
        if self.field is not None:
            graph.graph["field"] = self.field
        if self.wiretap is not None:
            graph.graph["wiretap"] = {name: list(link_ids) for name, link_ids in self.wiretap.items() if link_ids}
        for name, node in self.nodes.items():
            given = {"pos": node.position, "kernel": (self.kernels or {}).get(name)}
            graph.add_node(name, label=node.label, id=node.id, **{k: v for k, v in given.items() if v is not None})
        for order, edge in enumerate(self.edges):
            graph.add_edge(edge.tail, edge.head, edge.id, id=edge.id, order=order, **edge.settings())
        return graph

    def role(self, name: str) -> str:
        """One of "source", "sink" and "relay".

        Args:
            name: The name of a node.
        """
        return "source" if name == self.source else "sink" if name in self.sinks else "relay"

    def _edges_by(self, ends: Iterable[str]) -> dict[str, list[int]]:
        grouped: dict[str, list[int]] = {name: [] for name in self.nodes}
        for index, end in enumerate(ends):
            grouped[end].append(index)
        return grouped

    def _flow(self, sink: str, most: int) -> Flow:
        return Flow([(edge.tail, edge.head) for edge in self.edges], self.source, sink, most)


def as_svg(shown: object) -> str | None:
    """A notebook's picture of a network or a plan. The controller draws it, and may not be imported from here."""
    from importlib.metadata import entry_points

    return entry_points(group="slnc.pictures")["svg"].load()(shown)
