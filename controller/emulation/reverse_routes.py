"""The routes of the reverse path. They follow from the plan alone, so a tap can work them out too.

An answer has a share on each route, and only all of them together tell anything. So it is secret from any taps that
miss one route.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Collection

from slnc.controller.core.plan import Plan
from slnc.controller.core.primary_sets import TooManySetsError
from slnc.controller.core.unions import smallest_cover
from slnc.node_agent.protocol.messages import Hop, UsableShares
from slnc.node_agent.roles.reverse_path import share_counts
from slnc.topologies import Network
from slnc.topologies.flow import Flow

Route = list[int]  # its links from the source to the sink, as indices into the edges of `Plan.links`


def routes(plan: Plan, sink: str) -> list[Route]:
    """Disjoint ones, which the taps of the plan's highest level cannot all hear. There are none if that fails."""
    links, level = plan.links, plan.region.top_level
    spread = spread_routes(links, sink, min(plan.capacity, links.capacity))
    try:
        names = _hearing_all(links, spread, level)
        return spread if names is None else _around_the_sets(plan, sink, names)
    except TooManySetsError:
        return []


def usable_shares(plan: Plan, paths: list[Route], broken: Collection[int]) -> UsableShares | None:
    """How a sink answers while these links are broken; None if as usual."""
    whole = [share for share, path in enumerate(paths) if not any(edge in broken for edge in path)]
    if len(whole) == len(paths):
        return None
    if len(whole) not in share_counts(plan.code.field, len(paths)):
        whole = whole[:1]
    try:
        names = _hearing_all(plan.links, [paths[share] for share in whole], plan.region.top_level)
    except TooManySetsError:
        return UsableShares(whole, safe_level=0)
    return UsableShares(whole, safe_level=None if names is None else len(names) - 1)


def _hearing_all(links: Network, paths: list[Route], level: int) -> list[str] | None:
    """At most `level` wiretap sets that together touch every one of these paths, if there are such."""
    bit_of = {edge: 1 << number for number, path in enumerate(paths) for edge in path}
    masks = {name: sum({bit_of.get(edge, 0) for edge in edges}) for name, edges in links.tappable.items()}
    return smallest_cover(masks, 2 ** len(paths) - 1, level)


def _around_the_sets(plan: Plan, sink: str, names: list[str] | None) -> list[Route]:
    """Take a route that avoids these sets. As long as some others hear all routes so far, add one that avoids those."""
    links = plan.links
    paths: list[Route] = []
    while names is not None:
        avoided = set[int]().union(*paths, *(links.tappable[name] for name in names))
        if len(paths) == plan.capacity or not (path := _least_tappable_path(links, sink, avoided)):
            return []
        paths.append(path)
        names = _hearing_all(links, paths, plan.region.top_level)
    return paths


def _least_tappable_path(links: Network, sink: str, avoided: Collection[int]) -> Route:
    sets_with = Counter(edge for edges in links.tappable.values() for edge in edges)
    waiting: list[tuple[int, int, Route, str]] = [(0, 0, [], links.source)]
    seen = set()
    while waiting:
        cost, hops, path, node = heapq.heappop(waiting)
        if node == sink:
            return path
        for edge in [] if node in seen else links.outgoing[node]:
            if edge not in avoided:
                heapq.heappush(waiting, (cost + sets_with[edge], hops + 1, [*path, edge], links.edges[edge].head))
        seen.add(node)
    return []


def spread_routes(network: Network, sink: str, capacity: int) -> list[Route]:
    """No node is on more of them than it must be. So one hears every share only if every path passes it."""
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
