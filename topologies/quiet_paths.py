"""Paths of full capacity on which relays hear least. A relay hears no more symbols than it has edges coming in.

Each sink in turn is routed over the edges that are taken already, and may add one to a relay only while that
has fewer than a limit, which rises when the flow is stuck. In a small network a solver then tries for less.
"""

from collections import Counter
from collections.abc import Collection

from slnc.topologies.flow import Arc, Flow
from slnc.topologies.network import Network

_MOST_FLOW_VARIABLES = 3000  # edges times sinks; up to here the solver takes well under a second


def quietest(network: Network) -> Network:
    """The part of the network to plan on. Where its shortest paths are as quiet as any, that is all of it."""
    shortest = {edge for sink in network.sinks for path in network.paths(sink) for edge in path}
    if not _loudness(network, shortest):
        return network
    best = min(shortest, _route_in_turn(network), key=lambda edges: _loudness(network, edges))
    while (loudness := _loudness(network, best)) and len(network.edges) * len(network.sinks) <= _MOST_FLOW_VARIABLES:
        from slnc.topologies.quiet_solver import edges_within

        if (allowed := edges_within(network, most_inputs=loudness[0] - 1)) is None:
            break
        part = network.only(allowed)
        best = {network.edge_index[part.edges[edge].id] for edge in _route_in_turn(part)}
    return network if best is shortest else network.only(best)


def _inputs(network: Network, edges: Collection[int]) -> Counter[str]:
    """Of each relay."""
    return Counter(head for edge in edges if network.role(head := network.edges[edge].head) == "relay")


def _loudness(network: Network, edges: Collection[int]) -> list[int]:
    """The inputs of the relays that have more than one, largest first."""
    return sorted((count for count in _inputs(network, edges).values() if count > 1), reverse=True)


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
