"""The rivals of coding, in which relays only copy: one multicast tree, and the best forwarding scheme.

Whatever forwarding does, coding can do too, so the best routing for coding is found first and serves as an upper bound.
A heuristic then packs the symbols' trees into that routing's orientation. If it reaches the bound, it is optimal.
Otherwise an integer program searches over all trees and orientations, until it has a proof or runs out of time.
"""

import dataclasses
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

from slnc.topologies.graph import Graph
from slnc.topologies.limits import MAX_CAPACITY
from slnc.topologies.network import Network
from slnc.topologies.solvers import forwarding_heuristic
from slnc.topologies.solvers.forwarding_program import ForwardingProgram
from slnc.topologies.solvers.lane_problem import Arc, Routing, WiretapSets, describe, whole_network
from slnc.topologies.solvers.lane_program import Optimiser, share
from slnc.topologies.solvers.lane_unit import Candidate, coarsest_of_the_best
from slnc.topologies.solvers.lanes import STEPS, best_coding, deadline_for, tree_candidate
from slnc.topologies.solvers.multicast_tree import narrowest_sink, short_tree
from slnc.topologies.solvers.weighted_flow import Budget

_FINER_UNITS = (2, 3, 4)  # what "auto" divides the unit of coding by, where forwarding falls short with that unit


class Forwarding(NamedTuple):
    """A scheme in which relays only copy.

    Args:
        network: The whole graph, oriented, with one edge for each link.
        symbols: The source symbols on each link that is in use, one for each lane. They are numbered from 0, and there
            may be more of them than a sink receives.
        unit: The Mbit/s of a lane, or None if each link has one lane.
        optimal: Whether it is proved that no forwarding scheme with this unit is better in the main objective.
    """

    network: Network
    symbols: dict[str, list[int]]
    unit: float | None
    optimal: bool


def widest_tree(graph: Graph, source: str, sinks: Sequence[str]) -> tuple[Network, list[str]]:
    """The whole graph, oriented, and the links of a multicast tree with the widest bottleneck. A bw of 0 is unlimited.

    Raises:
        TopologyError: A sink cannot be reached.
    """
    problem = describe(graph, source, sinks, 0, None)
    _, width = narrowest_sink(problem)
    tree = short_tree(problem, width)
    used = {arc.link for arc in tree}
    return whole_network(graph, problem, tree), [link.id for link in graph.links if link.id in used]


def best_forwarding(
    graph: Graph,
    source: str,
    sinks: Sequence[str],
    *,
    unit: float | Literal["auto"] | None,
    level: int,
    sets: WiretapSets = None,
    time_limit: float,
) -> Forwarding:
    """The best scheme in which relays only copy. Its n is the fewest distinct symbols that reach a sink.

    With a unit, the arguments, the objective and the errors are those of `choose_lanes`. With a unit of None, each link
    has one lane and the objective is n. Ties then go to the least load on the `level` busiest sets, or on the busiest
    one at level 0, and then to fewer lanes.
    """
    deadline = deadline_for(graph, time_limit)
    problem = describe(graph, source, sinks, level, sets)
    tree = tree_candidate(problem, unit)
    search = _Search(tree, *best_coding(tree, unit == "auto", share(deadline, 0.5)))
    if unit == "auto":
        search = _with_best_unit(search, share(deadline, 0.7))
    search.maximise_rate(share(deadline, 0.85))
    search.optimiser.break_ties(deadline)

    problem, routing = search.candidate()
    symbols = _numbered(routing.trees)
    by_link = {link.id: symbols[link.id] for link in graph.links if link.id in symbols}
    return Forwarding(whole_network(graph, problem, routing.lanes), by_link, problem.unit, search.optimal)


class _Search:
    """The search for forwarding with one unit, which is that of the routing for coding."""

    def __init__(self, tree: Candidate, coded: Candidate, coded_is_optimal: bool) -> None:
        self.tree = tree
        self.coded = coded
        self.optimal = False
        problem = coded.problem
        arcs = list(tree.routing.lanes)
        lanes = int(problem.lanes_in(min(arc.bw for arc in arcs)))
        start = Routing(lanes, dict.fromkeys(arcs, lanes), [arcs] * lanes)
        bound = problem.score(coded.routing) if coded_is_optimal else None
        self.optimiser = Optimiser(problem, start, ForwardingProgram, bound)

    def maximise_rate(self, deadline: float) -> None:
        if not self.optimal:
            budget = Budget(STEPS, share(deadline, 0.5))
            problem, coded = self.coded
            self.optimiser.best = forwarding_heuristic.search(problem, self.optimiser.best, coded, budget)
            self.optimal = self.optimiser.maximise_rate(deadline)

    def candidate(self) -> Candidate:
        return Candidate(self.coded.problem, self.optimiser.best)


def _with_best_unit(first: _Search, deadline: float) -> _Search:
    """Where relays cannot mix symbols, they may gain by sharing a link among several trees, in finer lanes."""
    first.maximise_rate(share(deadline, 0.4))
    searches = [first]
    problem, coded = first.coded
    for parts in _FINER_UNITS:
        if searches[-1].candidate().is_near(first.coded.merit()):
            break
        if coded.flow * parts > MAX_CAPACITY or time.monotonic() >= deadline:
            break
        finer = dataclasses.replace(problem, unit=(problem.unit or 1) / parts)
        lanes = {arc: count * parts for arc, count in coded.lanes.items()}
        start = Candidate(finer, Routing(coded.flow * parts, lanes))
        own_deadline = share(deadline, 0.5)
        searches.append(_Search(first.tree, *best_coding(start, False, share(own_deadline, 0.4))))
        searches[-1].maximise_rate(own_deadline)
    chosen = coarsest_of_the_best([search.candidate() for search in searches])
    return next(search for search in searches if search.coded.problem is chosen.problem)


def _numbered(trees: Sequence[Sequence[Arc]]) -> dict[str, list[int]]:
    """The symbols on each link. Trees that meet at no node share a symbol, so that the source's code stays short."""
    holders: list[set[str]] = []
    symbols = defaultdict(list)
    for tree in sorted(trees, key=len, reverse=True):
        nodes = {arc.head for arc in tree}
        symbol = next((symbol for symbol, held in enumerate(holders) if held.isdisjoint(nodes)), len(holders))
        if symbol == len(holders):
            holders.append(set())
        holders[symbol] |= nodes
        for arc in tree:
            symbols[arc.link].append(symbol)
    return {link: sorted(carried) for link, carried in symbols.items()}
