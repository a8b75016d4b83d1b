"""From whatever the user has to a `Network`."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from . import terminals
from .graph import Graph
from .network import Network
from .orientation import DEFAULT_SECONDS, needs_orienting, orient
from .readers import read


def load(
    topology: Any,
    *,
    source: object = None,
    sinks: Sequence[object] = (),
    directed: bool = False,
    time_limit: float = DEFAULT_SECONDS,
) -> Network:
    """Read a topology and orient it for the most capacity.

    `topology` is a path, a built-in such as "layered,4,3", a "topohub:" name, a networkx graph, a
    Mininet `Topo` or a `Network`. Nodes are picked by label or id. With `directed`, each link is used
    only as it is written. `time_limit` bounds the solver, in seconds.

    >>> load("paper").capacity
    3
    """
    sinks = _as_sequence(sinks)
    if isinstance(topology, Network) and source is None and not sinks:
        return topology
    graph = _read(topology, directed)
    return _network(graph, *terminals.require(graph, source, sinks), time_limit)


def info(
    topology: Any,
    *,
    source: object = None,
    sinks: Sequence[object] = (),
    directed: bool = False,
    time_limit: float = DEFAULT_SECONDS,
) -> dict[str, Any]:
    """Describe a topology, with its capacity where a source and sinks are known. Arguments as `load`."""
    graph = _read(topology, directed)
    facts: dict[str, Any] = {
        "nodes": len(graph.nodes),
        "links": len(graph.links),
        "directed": not graph.two_way,
        "names": list(graph.nodes),
    }
    sender, receivers = terminals.choose(graph, source, _as_sequence(sinks))
    if sender is None or not receivers:
        return facts | {"suggestion": terminals.suggest(graph, sender, receivers)}
    network = _network(graph, sender, receivers, time_limit)
    sink, cut = network.bottleneck()
    return facts | {
        "source": sender,
        "sinks": list(receivers),
        "capacity": network.capacity,
        "optimal": network.optimal,
        "bottleneck": {"sink": sink, "edges": [{"id": e.id, "tail": e.tail, "head": e.head} for e in cut]},
    }


def _as_sequence(sinks: Sequence[object]) -> Sequence[object]:
    return [sinks] if isinstance(sinks, str | int) else list(sinks)


def _read(topology: Any, directed: bool) -> Graph:
    graph = read(topology)
    return dataclasses.replace(graph, two_way=frozenset()) if directed else graph


def _network(graph: Graph, source: str, sinks: tuple[str, ...], time_limit: float) -> Network:
    if needs_orienting(graph):
        return orient(graph, source, sinks, time_limit)
    return Network(
        graph.nodes,
        graph.links,
        source,
        sinks,
        graph.field,
        graph.kernels,
        graph.optimal if (source, sinks) == (graph.source, graph.sinks) else None,
    )
