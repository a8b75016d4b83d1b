"""Give each link one direction, with no cycle, so that the capacity is as large as it can be.

An acyclic orientation is an order on the nodes. A seeded heuristic finds a good order; the solver
then asks for one more path to every sink, until it proves that there is none or runs out of time.
Only finished solver runs count, so the result does not depend on where one was interrupted.
"""

import dataclasses
import graphlib
import math
import random
import time
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from slnc.topologies.flow import Flow
from slnc.topologies.graph import Graph
from slnc.topologies.limits import MAX_CAPACITY
from slnc.topologies.network import Network

if TYPE_CHECKING:
    from slnc.topologies.integer_program import Program

DEFAULT_SECONDS = 15.0
_HEURISTIC_ARC_VISITS = 100_000
_MAX_VARIABLES = 200_000  # past this, building the program alone outlasts any sensible time limit

Arc = tuple[str, str]


def to_network(graph: Graph, source: str, sinks: tuple[str, ...], time_limit: float) -> Network:
    if needs_orienting(graph):
        network = orient(graph, source, sinks, time_limit)
        return graph.oriented_as(network, network.optimal)
    optimal = graph.optimal if (source, sinks) == (graph.source, graph.sinks) else None
    return Network(graph.nodes, graph.links, source, sinks, graph.field, graph.kernels, optimal)


def ever_better_networks(
    graph: Graph, source: str, sinks: tuple[str, ...], time_limit: float, latest: float = math.inf
) -> Iterator[Network]:
    """The last is that of `to_network`, and the first comes at once. The solver stops by the time `latest` too."""
    if not needs_orienting(graph):
        yield to_network(graph, source, sinks, time_limit)
        return
    for network in _orientations(graph, source, sinks, time_limit, latest):
        yield graph.oriented_as(network, bool(network.optimal))


def needs_orienting(graph: Graph) -> bool:
    if graph.exact:
        return False
    return bool(graph.two_way) or _sorted_nodes([(link.tail, link.head) for link in graph.links]) is None


def oriented_along(graph: Graph, source: str, sinks: tuple[str, ...], routed: Sequence[Arc]) -> Network:
    """The whole graph, in an orientation that has the routed arcs. These must form no cycle."""
    if needs_orienting(graph):
        return _network(graph, source, sinks, routed)
    return Network(graph.nodes, graph.links, source, sinks, graph.field)


def orient(graph: Graph, source: str, sinks: tuple[str, ...], time_limit: float) -> Network:
    return deque(_orientations(graph, source, sinks, time_limit, math.inf), maxlen=1).pop()


def _orientations(
    graph: Graph, source: str, sinks: tuple[str, ...], time_limit: float, latest: float
) -> Iterator[Network]:
    """Each has more capacity than the one before, but for the last, which says whether that is optimal."""
    arcs = [arc for arc in graph.arcs() if arc[1] != source]
    yield (best := _network(graph, source, sinks, _breadth_first_tree(arcs, source)))
    bound = len(arcs)
    for sink in sinks:
        bound = Flow(arcs, source, sink, bound).value

    # Past any plan's capacity, one more path at a time would take minutes.
    if bound > MAX_CAPACITY and (routed := _route_in_turn(arcs, source, sinks, bound, random.Random(0))):
        yield (best := _network(graph, source, sinks, routed))

    rng = random.Random(0)
    tries = max(2, min(40, _HEURISTIC_ARC_VISITS // (len(arcs) * len(sinks))))
    while best.capacity < bound:
        attempts = (_route_in_turn(arcs, source, sinks, best.capacity + 1, rng) for _ in range(tries))
        if (routed := next(filter(None, attempts), None)) is None:
            break
        yield (best := _network(graph, source, sinks, routed))

    deadline = min(time.monotonic() + time_limit, latest)
    while best.capacity < bound:
        try:
            routed = _route_exactly(arcs, source, sinks, best.capacity + 1, deadline)
        except TimeoutError:
            yield dataclasses.replace(best, optimal=False)
            return
        if routed is None:
            break
        yield (best := _network(graph, source, sinks, routed))
    yield dataclasses.replace(best, optimal=True)


def _route_in_turn(
    arcs: Sequence[Arc], source: str, sinks: Sequence[str], paths: int, rng: random.Random
) -> list[Arc] | None:
    """Route to one sink after another, over arcs that close no cycle with the routes so far."""
    routed: list[Arc] = []
    for sink in rng.sample(sinks, len(sinks)):
        upstream: defaultdict[str, set[str]] = defaultdict(set)
        rank = {node: place for place, node in enumerate(_sorted_nodes(routed) or ())}
        for tail, head in sorted(routed, key=lambda arc: rank[arc[0]]):
            upstream[head] |= upstream[tail] | {tail}
        allowed = [(tail, head) for tail, head in arcs if head not in upstream[tail]]
        rng.shuffle(allowed)
        flow = Flow(allowed, source, sink, paths)
        taken = dict.fromkeys(allowed[index] for index in sorted(flow.used))
        routed += taken
        if flow.value < paths or _sorted_nodes(routed) is None:
            return None
    return routed


def _route_exactly(
    arcs: Sequence[Arc], source: str, sinks: Sequence[str], paths: int, deadline: float
) -> list[Arc] | None:
    """Acyclic arcs with `paths` disjoint paths to each sink, or None if there are provably none.

    A 0/1 variable opens each arc, an open arc leads to a later place in the order, and each sink gets a
    flow of the wanted value over open arcs. Raises `TimeoutError` at the deadline.
    """
    parallel = Counter(arcs)
    if time.monotonic() >= deadline or len(parallel) * len(sinks) > _MAX_VARIABLES:
        raise TimeoutError
    from slnc.topologies.integer_program import Program

    program = Program()
    nodes = list(dict.fromkeys(node for arc in parallel for node in arc))
    opened = acyclic_choices(program, parallel)
    for sink in sinks:
        inflow: defaultdict[str, dict[int, float]] = defaultdict(dict)
        for (tail, head), width in parallel.items():
            if tail != sink:
                flow = program.variable(width)
                program.constrain(-math.inf, {flow: 1, opened[tail, head]: -width}, 0)
                inflow[head][flow], inflow[tail][flow] = 1, -1
        for node in nodes:
            if node != source:
                program.constrain(paths * (node == sink), inflow[node], paths * (node == sink))

    values = program.solve(time_limit=max(deadline - time.monotonic(), 0.01))
    return None if values is None else [arc for arc, column in opened.items() if values[column] > 0.5]


def acyclic_choices(program: "Program", arcs: Collection[Arc]) -> dict[Arc, int]:
    """Add a 0/1 variable that opens each of these distinct arcs, such that the open arcs form no cycle."""
    nodes = list(dict.fromkeys(node for arc in arcs for node in arc))
    count = len(nodes)
    place = {node: program.variable(count - 1) for node in nodes}
    opened = {arc: program.choice() for arc in arcs}
    for (tail, head), column in opened.items():
        program.constrain(1 - count, {place[head]: 1, place[tail]: -1, column: -count}, math.inf)
        if tail < head and (head, tail) in opened:
            program.constrain(1, {column: 1, opened[head, tail]: 1}, 1)
    return opened


def _breadth_first_tree(arcs: Iterable[Arc], source: str) -> list[Arc]:
    heads = defaultdict(list)
    for tail, head in arcs:
        heads[tail].append(head)
    tree, queue, seen = [], [source], {source}
    for tail in queue:
        for head in heads[tail]:
            if head not in seen:
                seen.add(head)
                queue.append(head)
                tree.append((tail, head))
    return tree


def _sorted_nodes(arcs: Iterable[Arc]) -> list[str] | None:
    sorter: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter()
    for tail, head in arcs:
        sorter.add(head, tail)
    try:
        return list(sorter.static_order())
    except graphlib.CycleError:
        return None


def _network(graph: Graph, source: str, sinks: tuple[str, ...], routed: Sequence[Arc]) -> Network:
    """Point every link down an order that agrees with the routed arcs."""
    order = dict.fromkeys([source, *(_sorted_nodes(routed) or ()), *graph.nodes])
    rank = {name: place for place, name in enumerate(order)}
    edges = []
    for link in graph.links:
        if rank[link.tail] < rank[link.head]:
            edges.append(link)
        elif link.id in graph.two_way:
            edges.append(dataclasses.replace(link, tail=link.head, head=link.tail))
    return Network(graph.nodes, tuple(edges), source, sinks)
