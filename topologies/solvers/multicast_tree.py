"""One multicast tree with the widest bottleneck.

Dijkstra's method finds the widest path to each sink, and the narrowest of those is the bottleneck. Among the arcs that
are at least that wide, the tree grows by the shortest path to the nearest sink that it lacks (Takahashi and
Matsuyama). The bottleneck is the best there is. The number of links is small, but need not be the least.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable

from slnc.topologies.errors import TopologyError, listing
from slnc.topologies.solvers.lane_problem import Arc, Problem


def narrowest_sink(problem: Problem) -> tuple[str, float]:
    """The sink whose widest path is the narrowest, and that path's Mbit/s."""
    leaving = _by_tail(problem.arcs)
    widths = {problem.source: math.inf}
    queue = [(-math.inf, problem.source)]
    while queue:
        negated, node = heapq.heappop(queue)
        for arc in leaving.pop(node, ()):
            width = min(-negated, arc.bw)
            if width > widths.get(arc.head, 0):
                widths[arc.head] = width
                heapq.heappush(queue, (-width, arc.head))
    if unreached := [sink for sink in problem.sinks if sink not in widths]:
        raise TopologyError(
            f'sink {listing(unreached)} is unreachable from the source "{problem.source}"; '
            "add an edge that leads there, or pick another sink"
        )
    sink = min(problem.sinks, key=widths.__getitem__)
    return sink, widths[sink]


def short_tree(problem: Problem, width: float) -> list[Arc]:
    """A tree of few arcs, each at least this wide. Such arcs must lead to every sink."""
    leaving = _by_tail(arc for arc in problem.arcs if arc.bw >= width)
    missing = set(problem.sinks)
    tree = []
    hops = {problem.source: 0}  # from the tree so far
    entered_by: dict[str, Arc] = {}
    queue = [(0, problem.source)]
    while missing:
        distance, node = heapq.heappop(queue)
        if distance > hops[node]:
            continue
        if node in missing:
            missing.remove(node)
            while hops[node] > 0:
                hops[node] = 0
                heapq.heappush(queue, (0, node))
                tree.append(entered_by[node])
                node = entered_by[node].tail
            continue
        for arc in leaving[node]:
            if distance + 1 < hops.get(arc.head, math.inf):
                hops[arc.head] = distance + 1
                entered_by[arc.head] = arc
                heapq.heappush(queue, (distance + 1, arc.head))
    return tree


def _by_tail(arcs: Iterable[Arc]) -> defaultdict[str, list[Arc]]:
    leaving = defaultdict(list)
    for arc in arcs:
        leaving[arc.tail].append(arc)
    return leaving
