"""From whatever the user has to a `Network`."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

from slnc.topologies import terminals
from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph
from slnc.topologies.network import Network
from slnc.topologies.orientation import DEFAULT_SECONDS, to_network
from slnc.topologies.readers import read


def load(
    topology: Any,
    *,
    source: object = None,
    sinks: Sequence[object] = (),
    directed: bool = False,
    time_limit: float = DEFAULT_SECONDS,
    format: str | None = None,
    undirected: bool = False,
) -> Network:
    """Read a topology and orient it for the most capacity. It warns of whatever it leaves out.

    `topology` is a path, a built-in such as "layered,4,3", a "topohub:" name, a networkx graph, a
    Mininet `Topo` or a `Network`. Nodes are picked by label or id. With `directed`, each link is used
    only as it is written, and with `undirected` either way. `time_limit` bounds the solver, in seconds.

    >>> load("paper").capacity
    3
    """
    sinks = _as_sequence(sinks)
    if isinstance(topology, Network) and source is None and not sinks and not undirected:
        return topology
    graph = _read(topology, format, directed, undirected)
    for note in graph.notes:
        warnings.warn(note, stacklevel=2)
    sender, receivers = terminals.choose(graph, source, sinks)
    if sender is None or not receivers:
        missing = "no source" if receivers else "no sinks" if sender else "no source and no sinks"
        candidates = terminals.suggest(graph, sender, receivers if sinks or graph.sinks else ()).options
        raise TopologyError(f"the topology names {missing}; these are well connected: {candidates}")
    return to_network(graph, sender, receivers, time_limit)


def info(
    topology: Any,
    *,
    source: object = None,
    sinks: Sequence[object] = (),
    directed: bool = False,
    time_limit: float = DEFAULT_SECONDS,
    format: str | None = None,
    undirected: bool = False,
) -> dict[str, Any]:
    """Describe a topology, with its capacity where a source and sinks are known. Arguments as `load`."""
    graph, sinks = _read(topology, format, directed, undirected), _as_sequence(sinks)
    facts: dict[str, Any] = {
        "format": graph.format,
        "notes": list(graph.notes),
        "nodes": len(graph.nodes),
        "links": len(graph.links),
        "directed": not graph.two_way,
        "names": list(graph.nodes),
    }
    sender, receivers = terminals.choose(graph, source, sinks)
    if sender is None or not receivers:
        suggested = terminals.suggest(graph, sender, receivers if sinks or graph.sinks else ())
        return facts | {"suggestion": suggested.options, "suggested": _capacity(suggested.network)}
    network = to_network(graph, sender, receivers, time_limit)
    facts |= {"source": sender, "sinks": list(receivers), "optimal": network.optimal, **_capacity(network)}
    if network.capacity == 1 and (better := terminals.suggest(graph)).network.capacity > 1:
        facts |= {"suggestion": better.options, "suggested": _capacity(better.network)}
    return facts


def _capacity(network: Network) -> dict[str, Any]:
    sink, cut = network.bottleneck()
    edges = [{"id": edge.id, "tail": edge.tail, "head": edge.head} for edge in cut]
    return {"capacity": network.capacity, "bottleneck": {"sink": sink, "edges": edges}}


def _as_sequence(sinks: Sequence[object]) -> Sequence[object]:
    return [sinks] if isinstance(sinks, str | int) else list(sinks)


def _read(topology: Any, format: str | None, directed: bool, undirected: bool) -> Graph:
    if directed and undirected:
        raise TopologyError("links are either directed or undirected; give one of the two")
    graph = read(topology, format)
    terminals.warn_of_near_duplicates(graph)
    if undirected and graph.kernels:
        raise TopologyError("its kernels fix the links' directions; leave --undirected out")
    if undirected:
        return dataclasses.replace(graph, two_way=frozenset(link.id for link in graph.links), exact=False)
    return dataclasses.replace(graph, two_way=graph.both_ways) if directed else graph
