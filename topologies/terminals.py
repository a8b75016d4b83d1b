"""Who sends and who receives: as asked, as the file says, or as a directed graph's shape implies."""

import shlex
from collections import Counter
from collections.abc import Sequence

from .errors import TopologyError
from .flow import Flow
from .graph import Graph
from .network import find_node


def choose(graph: Graph, source: object, sinks: Sequence[object]) -> tuple[str | None, tuple[str, ...]]:
    """The source and the sinks, as far as they are known."""
    if source is None and graph.source is not None:
        # Outside the native format, "source" often names where the data came from.
        known = any(graph.source in (node.name, node.label, node.id) for node in graph.nodes.values())
        source = graph.source if known or graph.exact or graph.sinks else None
    sinks = sinks or graph.sinks
    if not graph.two_way:
        tails, heads = {link.tail for link in graph.links}, {link.head for link in graph.links}
        if source is None and len(tails - heads) == 1:
            (source,) = tails - heads
        sinks = sinks or [name for name in graph.nodes if name in heads and name not in tails]
    names = tuple(dict.fromkeys(find_node(graph.nodes, sink) for sink in sinks))
    return None if source is None else find_node(graph.nodes, source), names


def suggest(graph: Graph, source: str | None = None, sinks: Sequence[str] = ()) -> str:
    """Options that pick well-connected nodes for whichever of the two is missing."""
    arcs = [(link.tail, link.head) for link in graph.links]
    arcs += [(link.head, link.tail) for link in graph.links if link.id in graph.two_way]
    if source is None:
        senders = Counter(tail for tail, _ in arcs if tail not in sinks)
        source = max(senders, key=senders.__getitem__, default=arcs[0][0])
    if not sinks:
        degrees = Counter(head for _, head in arcs if head != source)
        cuts = {name: Flow(arcs, source, name, min(most, 8)).value for name, most in degrees.most_common(12)}
        sinks = sorted((name for name in cuts if cuts[name]), key=lambda name: -cuts[name])[:2]
    return shlex.join(["--source", source, *(word for sink in sinks for word in ("--sink", sink))])


def require(graph: Graph, source: object, sinks: Sequence[object]) -> tuple[str, tuple[str, ...]]:
    sender, receivers = choose(graph, source, sinks)
    if sender is None or not receivers:
        missing = "no source" if receivers else "no sinks" if sender else "no source and no sinks"
        candidates = suggest(graph, sender, receivers)
        raise TopologyError(f"the topology names {missing}; these are well connected: {candidates}")
    return sender, receivers
