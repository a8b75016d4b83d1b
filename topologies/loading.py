"""From whatever the user has to a `Network`."""

import contextlib
import dataclasses
import warnings
from collections.abc import Sequence
from typing import NotRequired, TypedDict

from slnc.topologies import terminals
from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph
from slnc.topologies.network import Network
from slnc.topologies.orientation import DEFAULT_SECONDS, to_network
from slnc.topologies.readers import Topology, read
from slnc.topologies.wiretap import Adversary, Wiretap, adversary_of, with_adversary


class CutEdge(TypedDict):
    id: str
    tail: str
    head: str


class Bottleneck(TypedDict):
    """A sink whose min-cut is the capacity, and the edges of that cut."""

    sink: str
    edges: list[CutEdge]


class Capacity(TypedDict):
    capacity: int
    bottleneck: Bottleneck


class Info(TypedDict):
    """What `info` returns. `notes` say what was left out or assumed, and `names` are those of the nodes.

    The keys from `source` to `bottleneck` are there when the source and the sinks are known. `suggestion` holds flags
    that pick well-connected ones, where they are unknown or give a capacity of 1; `suggested` is what those give.
    `wiretap` has the named sets, if there are any.
    """

    format: str
    notes: list[str]
    nodes: int
    links: int
    directed: bool
    names: list[str]
    source: NotRequired[str]
    sinks: NotRequired[list[str]]
    optimal: NotRequired[bool | None]
    capacity: NotRequired[int]
    bottleneck: NotRequired[Bottleneck]
    suggestion: NotRequired[str]
    suggested: NotRequired[Capacity]
    wiretap: NotRequired[dict[str, list[str]]]


def load(
    topology: Topology,
    *,
    source: object = None,
    sinks: Sequence[object] = (),
    directed: bool = False,
    time_limit: float = DEFAULT_SECONDS,
    format: str | None = None,
    undirected: bool = False,
    wiretap: Wiretap | None = None,
) -> Network:
    """Read a topology, and orient its links for the most capacity. It warns of whatever it leaves out.

    Args:
        topology: A path, a built-in such as "layered,4,3", a "topohub:" name, a networkx graph, a Mininet `Topo` or a
            `Network`. A Mininet script is given as "FILE.py" or "FILE.py:NAME,ARGS", and is run against stubs.
        source: The source, by its label or, where no label matches, its id. By default it is the one that the topology
            names, or the only node of a directed graph that has no incoming edge.
        sinks: The sinks, likewise. By default they are those that the topology names, or the nodes of a directed graph
            that have no outgoing edge.
        directed: Use each link only as it is written.
        time_limit: The most seconds that the solver may spend on orienting the links.
        format: The file's format, such as "matrix". By default it is detected.
        undirected: Use each link in either direction.
        wiretap: What can be tapped, in place of the topology's own sets: "edges", "nodes", the path of a file of sets,
            or a dictionary with a list of edge ids under each set's name.

    Returns:
        The acyclic network. Its `optimal` is False if the time limit ended the search.

    Raises:
        TopologyError: The topology cannot be read, lacks a source or sinks, or has a sink that the source cannot reach.

    >>> load("paper").capacity
    3
    >>> load("layered,4,2", sinks=["t1"]).sinks
    ('t1',)
    """
    sinks = _as_sequence(sinks)
    if isinstance(topology, Network) and source is None and not sinks and not undirected:
        return topology if wiretap is None else with_adversary(topology, adversary_of(read(topology), wiretap))
    graph, sender, receivers = with_terminals(topology, source, sinks, directed, format, undirected)
    graph, adversary = for_any_orientation(topology, graph, wiretap)
    return with_adversary(to_network(graph, sender, receivers, time_limit), adversary)


def for_any_orientation(topology: Topology, graph: Graph, wiretap: Wiretap | None) -> tuple[Graph, Adversary]:
    """The topology's links and its adversary, such that no new orientation can slip past the wiretap sets.

    A `Network` has the sets of its own orientation. Those of its relays must follow the new one. Other sets have
    forgotten the links that it left out, so those stay out.
    """
    if wiretap is not None or not isinstance(topology, Network) or topology.wiretap is None:
        return graph, adversary_of(graph, wiretap)
    with contextlib.suppress(TopologyError):  # it has no relay
        if with_adversary(topology, "nodes").wiretap == topology.wiretap:
            return graph, "nodes"
    links = tuple(link for link in graph.links if link.id in topology.edge_index)
    return dataclasses.replace(graph, links=links), topology.wiretap


def with_terminals(
    topology: Topology, source: object, sinks: Sequence[object], directed: bool, format: str | None, undirected: bool
) -> tuple[Graph, str, tuple[str, ...]]:
    """The topology before it is oriented, its source and its sinks. It warns of whatever it leaves out."""
    graph = _read(topology, format, directed, undirected)
    for note in graph.notes:
        warnings.warn(note, stacklevel=3)
    sender, receivers = terminals.choose(graph, source, sinks)
    if sender is None or not receivers:
        missing = "no source" if receivers else "no sinks" if sender else "no source and no sinks"
        candidates = terminals.suggest(graph, sender, receivers if sinks or graph.sinks else ()).flags
        raise TopologyError(f"the topology names {missing}; these are well connected: {candidates}")
    return graph, sender, receivers


def info(
    topology: Topology,
    *,
    source: object = None,
    sinks: Sequence[object] = (),
    directed: bool = False,
    time_limit: float = DEFAULT_SECONDS,
    format: str | None = None,
    undirected: bool = False,
    wiretap: Wiretap | None = None,
) -> Info:
    """Describe a topology, with its capacity where a source and sinks are known.

    Args:
        topology: A path, a built-in such as "layered,4,3", a "topohub:" name, a networkx graph, a Mininet `Topo` or a
            `Network`. A Mininet script is given as "FILE.py" or "FILE.py:NAME,ARGS", and is run against stubs.
        source: The source, by its label or, where no label matches, its id. By default it is the one that the topology
            names, or the only node of a directed graph that has no incoming edge.
        sinks: The sinks, likewise. By default they are those that the topology names, or the nodes of a directed graph
            that have no outgoing edge.
        directed: Use each link only as it is written.
        time_limit: The most seconds that the solver may spend on orienting the links.
        format: The file's format, such as "matrix". By default it is detected.
        undirected: Use each link in either direction.
        wiretap: What can be tapped, in place of the topology's own sets: "edges", "nodes", the path of a file of sets,
            or a dictionary with a list of edge ids under each set's name.

    Returns:
        The dictionary of `slnc info --json`; `Info` lists its keys. Without a source and sinks, it suggests some.

    Raises:
        TopologyError: The topology cannot be read, or has a sink that the source cannot reach.

    >>> facts = info("butterfly")
    >>> facts["nodes"], facts["links"], facts["capacity"]
    (7, 9, 2)
    """
    return described(topology, source, sinks, directed, time_limit, format, undirected, wiretap)[0]


def described(
    topology: Topology,
    source: object = None,
    sinks: Sequence[object] = (),
    directed: bool = False,
    time_limit: float = DEFAULT_SECONDS,
    format: str | None = None,
    undirected: bool = False,
    wiretap: Wiretap | None = None,
) -> tuple[Info, Network | None]:
    """What `info` returns, and the network too if its source and sinks are known."""
    graph, sinks = _read(topology, format, directed, undirected), _as_sequence(sinks)
    facts: Info = {
        "format": graph.format,
        "notes": list(graph.notes),
        "nodes": len(graph.nodes),
        "links": len(graph.links),
        "directed": not graph.two_way,
        "names": list(graph.nodes),
    }
    graph, adversary = for_any_orientation(topology, graph, wiretap)
    sender, receivers = terminals.choose(graph, source, sinks)
    if sender is None or not receivers:
        suggested = terminals.suggest(graph, sender, receivers if sinks or graph.sinks else ())
        return facts | {"suggestion": suggested.flags, "suggested": _capacity(suggested.network)}, None
    network = with_adversary(to_network(graph, sender, receivers, time_limit), adversary)
    if network.wiretap is not None:
        facts["wiretap"] = {name: list(link_ids) for name, link_ids in network.wiretap.items()}
    facts |= {"source": sender, "sinks": list(receivers), "optimal": network.optimal}
    facts |= {"capacity": network.capacity, "bottleneck": _bottleneck(network)}
    if network.capacity == 1 and (better := terminals.suggest(graph)).network.capacity > 1:
        facts |= {"suggestion": better.flags, "suggested": _capacity(better.network)}
    return facts, network


def _capacity(network: Network) -> Capacity:
    return {"capacity": network.capacity, "bottleneck": _bottleneck(network)}


def _bottleneck(network: Network) -> Bottleneck:
    sink, cut = network.bottleneck()
    return {"sink": sink, "edges": [{"id": edge.id, "tail": edge.tail, "head": edge.head} for edge in cut]}


def _as_sequence(sinks: Sequence[object]) -> Sequence[object]:
    return [sinks] if isinstance(sinks, str | int) else list(sinks)


def _read(topology: Topology, format: str | None, directed: bool, undirected: bool) -> Graph:
    if directed and undirected:
        raise TopologyError("links are either directed or undirected; give one of the two")
    graph = read(topology, format)
    terminals.warn_of_near_duplicates(graph)
    if undirected and graph.kernels:
        raise TopologyError("its kernels fix the links' directions; leave --undirected out")
    if undirected:
        return dataclasses.replace(graph, two_way=frozenset(link.id for link in graph.links), exact=False)
    return dataclasses.replace(graph, two_way=graph.both_ways) if directed else graph
