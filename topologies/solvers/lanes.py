"""Split links into lanes of one unit of bandwidth, and choose the lanes and the orientation with the best secure rate.

Using every lane is not best, because each lane on the busiest wiretap sets costs a key. The search starts from a widest
tree, so it always has a valid answer. A heuristic improves on that within a fixed amount of work, or for longer if time
allows. An integer program then improves the rate until it proves the optimum or runs out of time, and breaks ties.
"""

import contextlib
import dataclasses
import math
import time
from collections.abc import Sequence
from typing import Literal, NamedTuple

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph
from slnc.topologies.limits import MAX_CAPACITY
from slnc.topologies.network import Network
from slnc.topologies.solvers.lane_heuristic import pruned, search
from slnc.topologies.solvers.lane_problem import Problem, Routing, WiretapSets, describe, whole_network
from slnc.topologies.solvers.lane_program import Optimiser, share
from slnc.topologies.solvers.lane_unit import Candidate, choose_unit
from slnc.topologies.solvers.multicast_tree import narrowest_sink, short_tree
from slnc.topologies.solvers.weighted_flow import Budget

STEPS = 600_000  # the work that each heuristic search gets, whatever the time limit

_COARSER_UNITS = 8
_ROUNDED_AWAY = 0.8  # the share of a flow that whole lanes of a coarse unit may still reach
_ESTIMATE_STEPS = 1_500_000
_STEPS_TO_READ_AN_ARC = 6
_SECONDS_FOR_A_LINK = 1e-5  # kept back from the time limit, for building the oriented network


class Lanes(NamedTuple):
    """The lanes that a code runs on.

    Args:
        network: The whole graph, oriented, with one edge for each link.
        lanes: The number of lanes on each link that is in use, by its id.
        unit: The Mbit/s of a lane.
        optimal: Whether it is proved that no choice with this unit has a better rate at the level.
    """

    network: Network
    lanes: dict[str, int]
    unit: float
    optimal: bool


def choose_lanes(
    graph: Graph,
    source: str,
    sinks: Sequence[str],
    *,
    unit: float | Literal["auto"],
    level: int,
    sets: WiretapSets = None,
    time_limit: float,
    most_flow: int = MAX_CAPACITY,
) -> Lanes:
    """The lanes that maximise n, the flow to each sink, less the loads of the `level` busiest wiretap sets.

    Ties go to the better rate at level 0, then at level 1, and then to fewer lanes. If no rate is possible at the
    level, the result is the best for the highest level that has one.

    Args:
        graph: The topology. Each link needs a bandwidth.
        source: The name of the node that sends.
        sinks: The names of the nodes that receive.
        unit: The Mbit/s of a lane. With "auto", n exceeds 32 only for a better rate at the level.
        level: How many wiretap sets are tapped.
        sets: None for one set for each link, "nodes" for one for each relay, or the ids of each set's links by name.
        time_limit: The most seconds to spend.
        most_flow: With "auto", the largest n to accept, as long as some unit gives no more.

    Raises:
        TopologyError: A sink cannot be reached, or not over links as wide as the unit, or a set has an unknown link.
    """
    deadline = deadline_for(graph, time_limit)
    tree = tree_candidate(describe(graph, source, sinks, level, sets), unit)
    may_coarsen = unit == "auto" and most_flow < MAX_CAPACITY
    best, optimal = best_coding(tree, unit == "auto", share(deadline, 0.5) if may_coarsen else deadline)
    if may_coarsen and best.routing.flow > most_flow:
        best, optimal = _with_a_coarser_unit(tree, best, most_flow, deadline) or (best, optimal)
    problem, routing = best
    # With very many sinks this is too much work. The heuristic's routings have exactly n lanes into a sink anyway.
    with contextlib.suppress(TimeoutError):
        routing = pruned(problem, routing, Budget(STEPS, deadline))
    counts = {arc.link: int(lanes) for arc, lanes in routing.lanes.items()}
    lanes = {link.id: counts[link.id] for link in graph.links if link.id in counts}
    assert problem.unit is not None
    return Lanes(whole_network(graph, problem, routing.lanes), lanes, problem.unit, optimal)


def _with_a_coarser_unit(
    tree: Candidate, fine: Candidate, most_flow: int, deadline: float
) -> tuple[Candidate, bool] | None:
    """Try the finest units that divide some link evenly, and that might keep n within `most_flow`."""
    assert tree.problem.unit and fine.problem.unit
    finest = _ROUNDED_AWAY * fine.routing.flow * fine.problem.unit / most_flow
    units = {arc.bw / parts for arc in tree.problem.arcs for parts in range(1, most_flow + 1)}
    fitting = sorted(unit for unit in units if finest <= unit <= tree.problem.unit)[:_COARSER_UNITS]
    tried = [*fitting, tree.problem.unit]
    solved = [
        best_coding(tree_candidate(tree.problem, unit), False, share(deadline, 1 / (len(tried) - number)))
        for number, unit in enumerate(tried)
    ]
    small = [each for each in solved if each[0].routing.flow <= most_flow]
    return max(small, key=lambda each: (each[0].merit(), each[0].problem.unit), default=None)


def estimate(graph: Graph, source: str, sinks: Sequence[str], *, level: int, sets: WiretapSets = None) -> float:
    """Mbit/s that some unit achieves at the level, found in a fixed amount of work. It is 0 if no rate was found.

    The arguments are those of `choose_lanes`.
    """
    tree = tree_candidate(describe(graph, source, sinks, level, sets), "auto")
    steps = _ESTIMATE_STEPS - _STEPS_TO_READ_AN_ARC * len(tree.problem.arcs)
    reached, mbit = choose_unit(tree, steps, deadline=-math.inf).merit()
    return mbit if reached == tree.problem.level else 0.0


def deadline_for(graph: Graph, time_limit: float) -> float:
    return time.monotonic() + time_limit - _SECONDS_FOR_A_LINK * len(graph.links)


def tree_candidate(problem: Problem, unit: float | Literal["auto"] | None) -> Candidate:
    """The problem with its unit, and a widest tree as its routing. For "auto" the unit is the tree's bottleneck."""
    sink, width = narrowest_sink(problem)
    if unit == "auto":
        if width == math.inf:
            raise TopologyError("links without a bandwidth lead to every sink, so no unit fits; give each link a bw")
        unit = width
    if unit is not None and (isinstance(unit, str) or not 0 < unit < math.inf):
        raise TopologyError(f'the unit is {unit!r}; give a positive number of Mbit/s, or "auto"')
    problem = dataclasses.replace(problem, unit=unit)
    lanes = problem.lanes_in(width)
    if lanes == 0:
        raise TopologyError(
            f'every path to sink "{sink}" has a link that is slower than the unit of {unit:.12g} Mbit/s; '
            f'give a unit of at most {width:.12g}, or "auto"'
        )
    tree = short_tree(problem, 0 if unit is None else width)
    return Candidate(problem, Routing(lanes, dict.fromkeys(tree, lanes)))


def best_coding(tree: Candidate, any_unit: bool, deadline: float) -> tuple[Candidate, bool]:
    """The best routing under coding, and whether its rate is proved to be the best for its unit."""
    problem, start = choose_unit(tree, STEPS, share(deadline, 0.6)) if any_unit else tree
    optimiser = Optimiser(problem, search(problem, start, Budget(STEPS, share(deadline, 0.8))))
    optimal = optimiser.maximise_rate(share(deadline, 0.85))
    optimiser.break_ties(deadline)
    return Candidate(problem, optimiser.best), optimal
