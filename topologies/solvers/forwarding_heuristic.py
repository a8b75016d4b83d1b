"""Good forwarding schemes from maximum flows alone, in a given orientation.

Under forwarding, each source symbol travels along a tree, and the trees share the links' lanes. The best way to add one
sink to the trees that exist is a maximum flow: each symbol may give one unit, from any node that has it, over the lanes
that are still free. The source can also give new symbols. The sinks are added one after another in this way, in a few
sequences, and a bisection finds the largest n that succeeds.
"""

import contextlib
import itertools
import random
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence

from slnc.topologies.solvers.lane_heuristic import sinks_in_order
from slnc.topologies.solvers.lane_problem import Arc, Problem, Routing, upstream_first
from slnc.topologies.solvers.weighted_flow import Budget, FlowNetwork

_SEQUENCES = 6
_SUPPLY = ("supply",)  # the node from which all symbols flow to their holders; no name of a node is a tuple

Tree = dict[str, Arc]  # the arc by which the symbol enters each node that has it, other than the source


def search(problem: Problem, start: Routing, coded: Routing, budget: Budget) -> Routing:
    """The best scheme found near a routing for coding, which is `start` if there is no better."""
    best = start
    with contextlib.suppress(TimeoutError):
        for routing in _attempts(problem, coded, budget):
            best = max(best, routing, key=problem.score)
            if problem.score(best) >= problem.score(coded):
                break
    return best


def from_trees(problem: Problem, trees: Iterable[Iterable[Arc]], flow: int) -> Routing:
    """The routing of these trees, which bring each sink at least n symbols, without the lanes that no sink needs."""
    whole = [list(tree) for tree in trees]
    received = Counter(arc.head for tree in whole for arc in tree)
    order = upstream_first(dict.fromkeys(arc for tree in whole for arc in tree))
    place = {node: index for index, node in enumerate(order)}
    sinks = set(problem.sinks)
    kept_trees = []
    for tree in whole:
        kept = []
        senders = set()
        for arc in sorted(tree, key=lambda arc: place[arc.head], reverse=True):
            if arc.head in senders or (arc.head in sinks and received[arc.head] <= flow):
                kept.append(arc)
                senders.add(arc.tail)
            else:
                received[arc.head] -= 1
        if kept:
            kept_trees.append(kept)
    return Routing(flow, Counter(arc for tree in kept_trees for arc in tree), kept_trees)


def _attempts(problem: Problem, coded: Routing, budget: Budget) -> Iterator[Routing]:
    budget.spend(4 * len(problem.arcs))
    oriented = problem.along(coded)
    for capacities in _capacities(oriented, coded):
        reached = 0
        for sinks in _sequences(oriented):
            low = max(reached, 1)
            high = int(coded.flow)
            flow = high  # the bound is usually reached
            while low <= high:
                if (trees := _pack(problem.source, sinks, capacities, flow, budget)) is None:
                    high = flow - 1
                else:
                    yield from_trees(problem, trees, flow)
                    reached = flow
                    low = flow + 1
                flow = (low + high) // 2


def _capacities(oriented: Problem, coded: Routing) -> Iterator[Mapping[Arc, float]]:
    """The lanes of the code, and then all lanes up to each of a few thresholds on the loads."""
    yield coded.lanes
    available = {arc: lanes for arc, lanes in zip(oriented.arcs, oriented.capacities, strict=True) if lanes > 0}
    threshold = max(coded.loads(), default=0)
    for most in dict.fromkeys([coded.flow, threshold, *coded.loads()[: oriented.level], 1]):
        yield {arc: min(lanes, most) if arc.sets else lanes for arc, lanes in available.items()}


def _sequences(oriented: Problem) -> list[Sequence[str]]:
    first = sinks_in_order(oriented, oriented.order or ())
    if len(first) <= 3:
        return list(itertools.permutations(first))
    rng = random.Random(0)
    return [first, *(rng.sample(first, len(first)) for _ in range(_SEQUENCES - 1))]


def _pack(
    source: str, sinks: Sequence[str], capacities: Mapping[Arc, float], flow: int, budget: Budget
) -> list[list[Arc]] | None:
    """Trees that bring n symbols to each sink, or None if a sink could not be added."""
    free = dict(capacities)
    trees: list[Tree] = []
    for sink in sinks:
        if not _add_sink(source, sink, trees, free, flow, budget):
            return None
    return [list(tree.values()) for tree in trees]


def _add_sink(source: str, sink: str, trees: list[Tree], free: dict[Arc, float], flow: int, budget: Budget) -> bool:
    """Extend the trees, and start new ones, over free lanes. Returns whether the sink now has n symbols."""
    arcs = list(free)
    ends: list[tuple[Hashable, Hashable]] = [(arc.tail, arc.head) for arc in arcs]
    for number, tree in enumerate(trees):
        ends.append((_SUPPLY, number))
        ends += [(number, holder) for holder in ([sink] if sink in tree else tree)]
    capacities = [*free.values(), *[1] * (len(ends) - len(arcs))]
    # New symbols take a step more than those at hand, so that the shortest paths copy a symbol where they can.
    ends += [(_SUPPLY, ("new",)), (("new",), ("source",)), (("source",), source)]
    capacities += [flow] * 3
    budget.spend(3 * len(ends))
    found = FlowNetwork(ends).max_flow(capacities, {_SUPPLY}, sink, flow, budget)
    if found.value < flow:
        return False

    for path in _paths(ends, found.on_arc, sink):
        symbol = ends[path[0]][1]
        if not isinstance(symbol, int):
            symbol = len(trees)
            trees.append({})
        _extend(trees[symbol], [arcs[index] for index in path if index < len(arcs)], free)
    return True


def _paths(ends: Sequence[tuple[Hashable, Hashable]], on_arc: Mapping[int, float], sink: str) -> Iterator[list[int]]:
    """A path from the supply for each unit of a flow, as indices into `ends`."""
    leaving: defaultdict[Hashable, list[int]] = defaultdict(list)
    for index, amount in on_arc.items():
        leaving[ends[index][0]] += [index] * int(amount)
    for first in leaving[_SUPPLY]:
        path = [first]
        while (node := ends[path[-1]][1]) != sink:
            path.append(leaving[node].pop())
        yield path


def _extend(tree: Tree, path: Sequence[Arc], free: dict[Arc, float]) -> None:
    """Add the end of a path to a tree, from the last node that has the symbol already."""
    for arc in reversed(path):
        if arc.head in tree:
            return
        tree[arc.head] = arc
        free[arc] -= 1
