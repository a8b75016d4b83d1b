"""Paths of full capacity on which a tap hears least: a curious relay, or one of the network's wiretap sets.

Neither hears more symbols than it has edges in use. For relays, each sink in turn is routed over the edges that are
taken already, and may add one to a relay only while that has fewer than a limit, which rises when the flow is stuck.
For named sets, it takes an edge of a set only when the flow is stuck. In a small network a solver then tries for less.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection

from slnc.topologies.flow import Arc, Flow
from slnc.topologies.network import Network

_MOST_FLOW_VARIABLES = 3000  # edges times sinks; up to here the solver takes well under a second

_MOST_BRANCHES = 200  # a limit on work and not on time, so that the result is the same everywhere


Groups = Collection[list[int]]  # the edges that each possible tap hears


def quietest(network: Network) -> Network:
    """The part of the network to plan on. Where its shortest paths are as quiet as any, that is all of it."""
    groups: Groups
    if network.wiretap is None:
        groups = [edges for name, edges in network.incoming.items() if network.role(name) == "relay"]
        route, unavoidable = _route_in_turn, 1
    else:
        groups, route, unavoidable = network.tappable.values(), _route_around_the_sets, 0

    def loads(edges: set[int]) -> list[int]:
        """How many of these edges each tap hears, where that could be fewer; the largest first."""
        counts = (len(edges.intersection(group)) for group in groups)
        return sorted((count for count in counts if count > unavoidable), reverse=True)

    shortest = {edge for sink in network.sinks for path in network.paths(sink) for edge in path}
    if not loads(shortest):
        return network
    best = min(shortest, route(network), key=loads)
    while (heard := loads(best)) and len(network.edges) * len(network.sinks) <= _MOST_FLOW_VARIABLES:
        if (allowed := _edges_within(network, groups, most_heard=heard[0] - 1)) is None:
            break
        part = network.only(allowed)
        best = {network.edge_index[part.edges[edge].id] for edge in route(part)}
    return network if best is shortest else network.only(best)


def _route_around_the_sets(network: Network) -> set[int]:
    groups = network.tappable.values()
    sets_with = Counter(edge for group in groups for edge in group)
    taken: set[int] = set()
    for sink in network.sinks:
        tiers: defaultdict[int, list[int]] = defaultdict(list)
        for edge in range(len(network.edges)):
            tiers[0 if edge in taken else sets_with[edge]].append(edge)
        flow, offered = Flow([], network.source, sink, network.capacity), []
        for _, edges in sorted(tiers.items()):
            offered += edges
            flow.add([(network.edges[edge].tail, network.edges[edge].head) for edge in edges])
        taken.update(offered[arc] for arc in flow.used)
    return taken


def _inputs(network: Network, edges: Collection[int]) -> Counter[str]:
    """Of each relay."""
    return Counter(head for edge in edges if network.role(head := network.edges[edge].head) == "relay")


def _route_in_turn(network: Network) -> set[int]:
    taken: set[int] = set()
    relays = [name for name in network.nodes if network.role(name) == "relay"]
    for sink in network.sinks:
        inputs = _inputs(network, taken)
        flow = Flow(_through_gates(network, taken), network.source, sink, network.capacity)
        limit = 0
        while flow.value < network.capacity:
            limit += 1
            flow.add([(("gate", relay), relay) for relay in relays if inputs[relay] < limit])
        taken.update(arc for arc in flow.used if arc < len(network.edges))
    return taken


def _through_gates(network: Network, taken: set[int]) -> list[Arc]:
    """The edges, of which those that would be new to a relay end at its gate."""
    return [
        (edge.tail, edge.head if index in taken or network.role(edge.head) != "relay" else ("gate", edge.head))
        for index, edge in enumerate(network.edges)
    ]


def _edges_within(network: Network, groups: Groups, most_heard: int) -> list[int] | None:
    """Edges of full capacity of which no tap hears more than this; None if none were found.

    A 0/1 variable takes each edge, and each sink gets a flow over the edges that are taken.
    """
    from slnc.topologies.integer_program import Program

    program = Program()
    taken = [program.choice() for _ in network.edges]
    for edges in groups:
        if len(edges) > most_heard:
            program.constrain(0, {taken[edge]: 1 for edge in edges}, most_heard)
    for sink in network.sinks:
        flows = [program.variable(1) for _ in network.edges]
        for flow, is_taken in zip(flows, taken, strict=True):
            program.constrain(-math.inf, {flow: 1, is_taken: -1}, 0)
        for name in network.nodes:
            arriving = {flows[edge]: 1.0 for edge in network.incoming[name]}
            leaving = {flows[edge]: -1.0 for edge in network.outgoing[name]}
            if name != network.source and (arriving or leaving):
                staying = network.capacity if name == sink else 0
                program.constrain(staying, arriving | leaving, staying)
    try:
        values = program.solve(mip_max_nodes=_MOST_BRANCHES)
    except TimeoutError:
        return None
    return None if values is None else [edge for edge, column in enumerate(taken) if values[column] > 0.5]
