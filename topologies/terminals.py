"""The source and the sinks: as the user asks, as the file says, or as the links' directions imply.

Where they stay unknown, some are suggested. Each suggestion has been oriented, so it is known to plan.
"""

import dataclasses
import math
import re
import shlex
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypedDict

from slnc.topologies.errors import TopologyError, listing
from slnc.topologies.flow import Flow
from slnc.topologies.graph import Graph
from slnc.topologies.limits import MAX_CAPACITY
from slnc.topologies.network import Network, find_node
from slnc.topologies.orientation import to_network

_TYPED_BY_HAND = ("edgelist", "counted", "adjlist", "toml", "dot", "kathara")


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
        if not sinks:
            reached = (
                graph.nodes if source is None or graph.exact else graph.reached_from(find_node(graph.nodes, source))
            )
            sinks = [name for name in graph.nodes if name in heads and name not in tails and name in reached]
    names = tuple(dict.fromkeys(find_node(graph.nodes, sink) for sink in sinks))
    return None if source is None else find_node(graph.nodes, source), names


def warn_of_near_duplicates(graph: Graph) -> None:
    """Names that differ only in case, spaces or punctuation are often one node, misspelt. They stay two."""
    first_spelling: dict[str, str] = {}
    pairs = []
    for name in graph.nodes if graph.format in _TYPED_BY_HAND else ():
        folded = re.sub(r"(?<=[^\W\d_])[\s_.-]+", "", unicodedata.normalize("NFKC", name).casefold())
        if len(folded) > 1 and (first := first_spelling.setdefault(folded, name)) != name:
            pairs.append(f'"{first}" and "{name}"')
    if pairs:
        warnings.warn(f"{'; '.join(pairs[:5])} are two nodes; if they are one, spell them alike", stacklevel=4)


# Suggestions

_SOURCES, _SINKS = 6, 12  # the most that are tried
_ENOUGH = 8  # a larger cut is no better a suggestion
_ARC_VISITS = 400_000
_ORIENTING_STEPS = 1_000_000  # orienting takes about the arcs times the square of the capacity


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


class Suggestion(NamedTuple):
    flags: str
    gives: Capacity


def suggestions(graph: Graph, source: str | None = None, sinks: Sequence[str] = ()) -> Iterator[Suggestion]:
    """Ever better nodes for whichever of the two is missing. The last have a capacity above 1, if any are found."""
    graph, fallback = dataclasses.replace(graph, kernels=None), None
    for network in _candidates(graph, source, tuple(sinks)):
        is_good = 1 < network.capacity <= MAX_CAPACITY
        if is_good or fallback is None or network.capacity < fallback.capacity:
            yield Suggestion(_as_flags(network), {"capacity": network.capacity, "bottleneck": bottleneck(network)})
            fallback = network
        if is_good:
            return
    if fallback is None:
        what = f"no node reaches all of {listing(sinks)}" if sinks else f'"{source}" reaches no other node'
        raise TopologyError(f"{what}; pick others, or give --undirected")


def bottleneck(network: Network) -> Bottleneck:
    sink, cut = network.bottleneck()
    return {"sink": sink, "edges": [{"id": edge.id, "tail": edge.tail, "head": edge.head} for edge in cut]}


def _candidates(graph: Graph, source: str | None, sinks: tuple[str, ...]) -> Iterator[Network]:
    arcs = graph.arcs()
    on_cycles = _without_bridges(graph, arcs)
    tries = max(_ARC_VISITS // len(arcs), 2)
    senders = _by_degree([tail for tail, _ in on_cycles], [tail for tail, _ in arcs])
    senders = [source] if source else [name for name in senders if name not in sinks]
    if sinks:
        backwards = tuple(dataclasses.replace(link, tail=link.head, head=link.tail) for link in graph.links)
        for sink in sinks[:tries]:
            upstream = dataclasses.replace(graph, links=backwards).reached_from(sink)
            senders = [name for name in senders if name in upstream]
    for sender in senders[: min(_SOURCES, tries)]:
        reached = graph.reached_from(sender) - {sender}
        if sinks:
            choices = [sinks] if reached.issuperset(sinks) else []
        else:
            receivers = _by_degree([head for _, head in on_cycles], [head for _, head in arcs])
            receivers = _without_hubs([name for name in receivers if name in reached], arcs)
            choices = _choices_of_sinks(arcs, sender, receivers, tries)
        yield from (to_network(graph, sender, choice, time_limit=0) for choice in choices)


def _without_hubs(names: list[str], arcs: list[tuple[str, str]]) -> list[str]:
    """In a large graph, a sink with many links takes long to orient for, and its capacity may be past any plan's."""
    most = math.isqrt(_ORIENTING_STEPS // len(arcs))
    if most >= MAX_CAPACITY:
        return names
    links = Counter(head for _, head in arcs)
    most = max(most, min((links[name] for name in names if links[name] > 1), default=0))
    return [name for name in names if links[name] <= most]


def _choices_of_sinks(arcs: list[tuple[str, str]], source: str, names: list[str], tries: int) -> list[tuple[str, ...]]:
    """Two sinks; then one, since two on a ring cannot both have two paths; then one with a cut within the limit."""
    cuts = {name: Flow(arcs, source, name, _ENOUGH).value for name in names[: min(_SINKS, tries)]}
    best = sorted(cuts, key=lambda name: -cuts[name])
    choices = [tuple(best[:2]), tuple(best[:1]), tuple(names[-1:])]
    return [choice for choice in dict.fromkeys(choices) if choice]


def _by_degree(first_choice: list[str], others: list[str]) -> list[str]:
    ranked = (name for ends in (first_choice, others) for name, _ in Counter(ends).most_common())
    return list(dict.fromkeys(ranked))


def _without_bridges(graph: Graph, arcs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Two paths can share no link that is the only way between two parts."""
    import networkx

    parallel = Counter(frozenset((link.tail, link.head)) for link in graph.links)
    simple = networkx.Graph((link.tail, link.head) for link in graph.links)
    bridges = {ends for ends in map(frozenset, networkx.bridges(simple)) if parallel[ends] == 1}
    return [arc for arc in arcs if frozenset(arc) not in bridges]


def _as_flags(network: Network) -> str:
    pairs = [("--source", network.source), *(("--sink", sink) for sink in network.sinks)]
    words = ([f"{flag}={name}"] if name.startswith("-") else [flag, name] for flag, name in pairs)
    return shlex.join(word for pair in words for word in pair)
