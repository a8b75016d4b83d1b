"""Choose the unit: one that wastes little of the links' bandwidths, and keeps n small.

The problem is first solved with fractions of lanes, which gives an orientation and the rate that whole lanes can at
best approach. A unit wastes nothing of a link whose bandwidth it divides, so the candidates are the bandwidths of the
links in use, divided by whole numbers. They are tried in that orientation, the coarsest first.
"""

import contextlib
import dataclasses
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from slnc.topologies.limits import MAX_CAPACITY
from slnc.topologies.solvers.lane_heuristic import Router, search, sinks_in_order
from slnc.topologies.solvers.lane_problem import ROUNDING, Problem, Routing
from slnc.topologies.solvers.lane_program import Optimiser, share
from slnc.topologies.solvers.weighted_flow import Budget

PREFERRED_FLOW = 32
NEARLY = 0.97  # the share of the best rate that is as good as the best

_UNITS_FOR_EACH_FLOW = 2
_MOST_BANDWIDTHS = 24
_FEW_ARCS = 400


class Candidate(NamedTuple):
    """A problem with a unit, and a routing for it."""

    problem: Problem
    routing: Routing

    def merit(self) -> tuple[int, float]:
        """The level that it reaches, and its Mbit/s there."""
        level, values = self.problem.score(self.routing)
        return level, values[0] * (self.problem.unit or 1)

    def is_near(self, merit: tuple[int, float]) -> bool:
        level, mbit = merit
        return self.merit() >= (level, NEARLY * mbit)


def choose_unit(tree: Candidate, steps: int, deadline: float) -> Candidate:
    """The best unit, with a routing to start from. `tree` has one lane on each link of a widest tree."""
    tree = Candidate(dataclasses.replace(tree.problem, preferred_flow=PREFERRED_FLOW), tree.routing)
    fractional = _solve_with_fractions(tree, steps, share(deadline, 0.6))
    target = fractional.merit()
    budget = Budget(steps, deadline)
    candidates = [tree]
    with contextlib.suppress(TimeoutError):
        budget.spend(4 * len(tree.problem.arcs))
        oriented = tree.problem.along(fractional.routing)
        for unit in _units(fractional):
            candidates.append(_with_whole_lanes(oriented, fractional, unit, budget, deadline))
            if candidates[-1].is_near(target):
                break
    chosen = coarsest_of_the_best(candidates)
    return Candidate(dataclasses.replace(tree.problem, unit=chosen.problem.unit), chosen.routing)


def coarsest_of_the_best(candidates: Sequence[Candidate]) -> Candidate:
    merits = [candidate.merit() for candidate in candidates]
    best = max(merits)
    near = [candidate for candidate in candidates if candidate.is_near(best)]
    return max(near, key=lambda one: (one.routing.flow <= PREFERRED_FLOW, one.problem.unit, one.merit()))


def _solve_with_fractions(tree: Candidate, steps: int, deadline: float) -> Candidate:
    problem = dataclasses.replace(tree.problem, whole=False)
    optimiser = Optimiser(problem, search(problem, tree.routing, Budget(steps, share(deadline, 0.8))))
    optimiser.maximise_rate(deadline, limit_work=True)
    if problem.level > 0:
        optimiser.break_ties(deadline)
    return Candidate(problem, optimiser.best)


def _units(fractional: Candidate) -> list[float]:
    """The units to try, coarsest first. Of those that give about the same n, only the least wasteful are kept."""
    problem, routing = fractional
    bottleneck = problem.unit or 1
    flow = routing.flow * bottleneck
    coarsest = min(bottleneck, fractional.merit()[1] / NEARLY)
    full = Counter(arc.bw for arc, lanes in routing.lanes.items() if lanes >= problem.lanes_in(arc.bw) * NEARLY)
    bandwidths = dict(full.most_common(_MOST_BANDWIDTHS))

    def waste(unit: float) -> float:
        return sum(links * (bw - unit * math.floor(bw / unit + ROUNDING)) for bw, links in bandwidths.items())

    by_flow = defaultdict(set)
    for bw in bandwidths or [flow]:
        for parts in range(1, MAX_CAPACITY + 1):
            unit = bw / parts
            if flow * NEARLY / MAX_CAPACITY <= unit <= coarsest:
                by_flow[math.floor(flow / unit + ROUNDING)].add(unit)
    ranked = (sorted(units, key=lambda unit: (waste(unit), -unit)) for units in by_flow.values())
    return sorted((unit for units in ranked for unit in units[:_UNITS_FOR_EACH_FLOW]), reverse=True)


def _with_whole_lanes(
    oriented: Problem, fractional: Candidate, unit: float, budget: Budget, deadline: float
) -> Candidate:
    """The best routing with this unit that is close to the fractional one."""
    level = fractional.merit()[0]
    loads = fractional.routing.loads()
    thresholds = [MAX_CAPACITY]
    if level > 0:
        load = loads[level - 1] if level <= len(loads) else 0
        lanes = load * (fractional.problem.unit or 1) / unit
        thresholds = sorted({math.floor(lanes + ROUNDING), math.ceil(lanes - ROUNDING)})

    problem = dataclasses.replace(oriented, unit=unit)
    problems = [problem]
    if fractional.problem.order is None and len(fractional.problem.arcs) <= _FEW_ARCS:
        # Rounding may call for nodes that the fractional routing could do without.
        problems.append(dataclasses.replace(problem, arcs=fractional.problem.arcs, order=None))
    sinks = sinks_in_order(problem, oriented.order or ())
    routing = Routing(0, {})
    for variant in problems:
        router = Router(variant, routing, budget)
        for threshold in thresholds:
            router.route(sinks, threshold)
        routing = router.best

    if problem.taps != "links" and level > 0:
        # Flows alone cannot share a threshold among the links of a set.
        optimiser = Optimiser(problem, routing)
        optimiser.maximise_rate(deadline, limit_work=True)
        routing = optimiser.best
    return Candidate(problem, routing)
