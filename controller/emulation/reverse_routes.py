"""The routes of the reverse path. They follow from the plan alone, so a tap can work them out too."""

from collections import defaultdict

from slnc.node_agent.protocol.messages import Hop
from slnc.topologies import Network
from slnc.topologies.flow import Flow


def routes(network: Network, sink: str, capacity: int) -> list[list[int]]:
    """For each share, its edges from the source to the sink. It travels them backwards.

    No node is on more of them than it must be. So one hears every share only if every path passes it.
    """
    shortest = network.paths(sink)
    passed = [network.edges[edge].head for path in shortest for edge in path[:-1]]
    if len(set(passed)) == len(passed):
        return shortest[:capacity]
    to_gates = [(edge.tail, sink if edge.head == sink else ("gate", edge.head)) for edge in network.edges]
    flow = Flow(to_gates, network.source, sink, len(shortest))
    while flow.value < len(shortest):
        flow.add([(("gate", node), node) for node in network.nodes])
    return [[arc for arc in path if arc < len(network.edges)] for path in flow.paths()[:capacity]]


def hops_by_node(network: Network, routes_by_sink: list[list[list[int]]]) -> dict[str, list[Hop]]:
    hops: defaultdict[str, list[Hop]] = defaultdict(list)
    for number, paths in enumerate(routes_by_sink):
        for path in paths:
            nodes = [network.source, *(network.edges[edge].head for edge in path)]
            for node, edge_in, edge_out in zip(nodes, [None, *path], [*path, None], strict=True):
                arrives_on = None if edge_out is None else network.outgoing[node].index(edge_out)
                leaves_on = None if edge_in is None else network.incoming[node].index(edge_in)
                hops[node].append(Hop(number, arrives_on, leaves_on))
    return dict(hops)
