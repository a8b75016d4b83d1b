"""Paths of full capacity on which relays hear least. A relay hears no more symbols than it has edges coming in.

Each sink in turn is routed over the edges that are taken already, and may add one to a relay only while that
has fewer than a limit, which rises when the flow is stuck. In a small network a solver then tries for less.
"""

import math
from collections import Counter
from collections.abc import Collection

from slnc.topologies.flow import Arc, Flow
from slnc.topologies.network import Network

_MOST_FLOW_VARIABLES = 3000  # edges times sinks; up to here the solver takes well under a second

_MOST_BRANCHES = 200  # a limit on work and not on time, so that the result is the same everywhere


def quietest(network: Network) -> Network:
    """The part of the network to plan on. Where its shortest paths are as quiet as any, that is all of it."""
    shortest = {edge for sink in network.sinks for path in network.paths(sink) for edge in path}
    if not _fan_ins(network, shortest):
        return network
    best = min(shortest, _route_in_turn(network), key=lambda edges: _fan_ins(network, edges))
    while (fan_ins := _fan_ins(network, best)) and len(network.edges) * len(network.sinks) <= _MOST_FLOW_VARIABLES:
        if (allowed := _edges_within(network, most_inputs=fan_ins[0] - 1)) is None:
            break
        part = network.only(allowed)
        best = {network.edge_index[part.edges[edge].id] for edge in _route_in_turn(part)}
    return network if best is shortest else network.only(best)


def _inputs(network: Network, edges: Collection[int]) -> Counter[str]:
    """Of each relay."""
    return Counter(head for edge in edges if network.role(head := network.edges[edge].head) == "relay")


def _fan_ins(network: Network, edges: Collection[int]) -> list[int]:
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


def _edges_within(network: Network, most_inputs: int) -> list[int] | None:
    """Edges of full capacity that give no relay more inputs than this; None if none were found.

    A 0/1 variable takes each edge, and each sink gets a flow over the edges that are taken.
    """
    from slnc.topologies.integer_program import Program

    program = Program()
    taken = [program.choice() for _ in network.edges]
    for name, edges in network.incoming.items():
        if network.role(name) == "relay" and len(edges) > most_inputs:
            program.constrain(0, {taken[edge]: 1 for edge in edges}, most_inputs)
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
