"""The routes of the way back. They follow from the plan alone, so a tap can work them out too."""

from collections import defaultdict

from ....node_agent.protocol.links import Hop
from ....topologies import Network


def routes(network: Network, sink: str, capacity: int) -> list[list[int]]:
    """For each share, its edges from the source to the sink. It travels them backwards."""
    return network.paths(sink)[:capacity]


def hops_by_node(network: Network, capacity: int) -> dict[str, list[Hop]]:
    hops: defaultdict[str, list[Hop]] = defaultdict(list)
    for number, sink in enumerate(network.sinks):
        for path in routes(network, sink, capacity):
            nodes = [network.source, *(network.edges[edge].head for edge in path)]
            for node, edge_in, edge_out in zip(nodes, [None, *path], [*path, None], strict=True):
                arrives_on = None if edge_out is None else network.outgoing[node].index(edge_out)
                leaves_on = None if edge_in is None else network.incoming[node].index(edge_in)
                hops[node].append(Hop(number, arrives_on, leaves_on))
    return dict(hops)
