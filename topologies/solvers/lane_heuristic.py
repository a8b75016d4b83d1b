"""Good routings from maximum flows alone, without a solver.

Taking a lane from a set whose load is above the r-th largest costs at most one symbol and saves a key. So some best
routing has no load above a threshold, and its rate is n less r times that threshold. For each threshold that a
bisection tries, the sinks are served one after another, each by a maximum flow from the source and the sinks before
it. The nodes of each flow take the next places in an order, and later flows may only go down that order, so no cycle
can form. A few sequences of the sinks are tried.
"""

import contextlib
import graphlib
import heapq
import itertools
import math
import random
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence

from slnc.topologies.limits import MAX_CAPACITY
from slnc.topologies.solvers.lane_problem import ROUNDING, Arc, Problem, Routing, upstream_first
from slnc.topologies.solvers.weighted_flow import Budget, FlowNetwork

_SEQUENCES = 6
_THRESHOLD_RATIO = 1.08
_STEPS_FOR_AN_ARC = 12  # what handling an arc of a routing costs, beside a visit to it in a flow


class Router:
    """Tries routings for one problem, and keeps the `best`. Its methods raise TimeoutError when the budget is spent."""

    def __init__(self, problem: Problem, start: Routing, budget: Budget) -> None:
        budget.spend(3 * len(problem.arcs))
        self.best = start
        self._best_score = problem.score(start)
        self._problem = problem
        self._budget = budget
        # Where relays are tapped, each one's arcs meet at a gate, and one further arc limits their sum.
        gated = dict.fromkeys(arc.head for arc in problem.arcs if arc.sets and problem.taps == "nodes")
        self._gates = [(("gate", relay), relay) for relay in gated]
        self._entrance: dict[str, Hashable] = {relay: gate for gate, relay in self._gates}
        ends = [(arc.tail, self._entrance.get(arc.head, arc.head)) for arc in problem.arcs]
        self._network = FlowNetwork([*ends, *self._gates])

    def search(self) -> None:
        """Try each sequence of the sinks with its best threshold."""
        for sinks in self._sequences():
            if self._best_score.level < self._problem.level:
                self._reach_level(sinks)
            self._bisect(sinks)

    def route(self, sinks: Sequence[str], threshold: float, most: float = MAX_CAPACITY) -> float:
        """Try one sequence of the sinks with one threshold. Returns the rate at the problem's level."""
        routing = self._serve_in_turn(sinks, threshold, most)
        # A sink that takes more than it needs can block the others, so a lower aim may reach further.
        while self._problem.order is None and 0 < routing.flow < most:
            aim = routing.flow + 1 if self._problem.whole else routing.flow * 1.1
            higher = self._serve_in_turn(sinks, threshold, min(aim, most))
            if higher.flow <= routing.flow + ROUNDING:
                break
            routing = higher
        if routing.flow == 0:
            return -math.inf
        routing = _flows_within(self._problem, routing, self._budget, from_sinks=True)
        if (score := self._problem.score(routing)) > self._best_score:
            self.best = routing
            self._best_score = score
        return routing.flow - sum(routing.loads()[: self._problem.level])

    def _reach_level(self, sinks: Sequence[str]) -> None:
        """Look for r + 1 disjoint paths to each sink. That is little work, and may be all that is affordable."""
        problem = self._problem
        narrowest = 1 if problem.whole else min(problem.capacities)
        threshold = 1.0
        while self._best_score.level < problem.level and threshold >= narrowest:
            self.route(sinks, threshold, min((problem.level + 1) * threshold, MAX_CAPACITY))
            threshold /= 2

    def _bisect(self, sinks: Sequence[str]) -> None:
        problem = self._problem
        if problem.level == 0 or problem.unit is None:
            self.route(sinks, MAX_CAPACITY)
            return
        thresholds: Sequence[float] = range(1, math.ceil(MAX_CAPACITY / (problem.level + 1)) + 1)
        if not problem.whole:
            thresholds = _fractional_thresholds(problem.capacities)
        rates = {0: self.route(sinks, thresholds[0])}  # the lowest threshold reaches the highest level
        low = 0
        high = len(thresholds) - 1
        while low < high:
            middle = (low + high) // 2
            for index in (middle, middle + 1):
                if index not in rates:
                    rates[index] = self.route(sinks, thresholds[index])
            if rates[middle + 1] > rates[middle] + ROUNDING:
                low = middle + 1
            else:
                high = middle
        if problem.taps != "links":
            self.route(sinks, 0)  # there may be paths that cannot be tapped at all

    def _sequences(self) -> Iterator[Sequence[str]]:
        problem = self._problem
        first = sinks_in_order(problem, problem.order or self._best_connected_first())
        yield first
        if problem.order is not None:
            return
        if math.factorial(min(len(first), _SEQUENCES)) <= _SEQUENCES:
            yield from itertools.islice(itertools.permutations(first), 1, None)
            return
        rng = random.Random(0)
        for _ in range(_SEQUENCES - 1):
            yield sinks_in_order(problem, self._best_connected_first(rng))

    def _best_connected_first(self, rng: random.Random | None = None) -> list[str]:
        """The nodes, with that one next which has the most lanes from those before it, or roughly so with `rng`."""
        problem = self._problem
        self._budget.spend(3 * len(problem.arcs))
        order: dict[str, None] = {}
        inflow: defaultdict[str, float] = defaultdict(float)
        queue = [(0.0, problem.source)]
        while queue:
            _, node = heapq.heappop(queue)
            if node in order:
                continue
            order[node] = None
            for index, _ in self._network.leaving[node]:
                head = problem.arcs[index].head
                if head not in order and problem.capacities[index] > 0:
                    inflow[head] += problem.capacities[index] * (rng.random() if rng else 1)
                    heapq.heappush(queue, (-inflow[head], head))
        return list(order)

    def _serve_in_turn(self, sinks: Sequence[str], threshold: float, most: float) -> Routing:
        """The flow is the least that a sink got. Earlier sinks may have lanes for more."""
        problem = self._problem
        self._budget.spend(len(problem.arcs))
        pairs = zip(problem.arcs, problem.capacities, strict=True)
        limits = [threshold if arc.sets and lanes > threshold else lanes for arc, lanes in pairs]
        limits += [threshold] * len(self._gates)
        capacities = limits.copy()
        if problem.order is None:
            # A sink forwards only once it has been served.
            for sink in sinks:
                for index, _ in self._network.leaving[sink]:
                    capacities[index] = 0

        placed = {problem.source}
        sources: set[Hashable] = {problem.source}
        lanes: dict[Arc, float] = {}
        for sink in sinks:
            flow = self._network.max_flow(capacities, sources, sink, most, self._budget)
            if flow.value == 0:
                return Routing(0, {})
            self._budget.spend(_STEPS_FOR_AN_ARC * len(flow.on_arc))
            most = flow.value
            sources.add(sink)
            used = {problem.arcs[index]: amount for index, amount in flow.on_arc.items() if index < len(problem.arcs)}
            if problem.order is None:
                for node in _cancel_cycles(used):
                    if node not in placed:
                        self._place(node, placed, capacities, limits)
            _merge(lanes, used)
        return Routing(most, lanes)

    def _place(self, node: str, placed: set[str], capacities: list[float], limits: list[float]) -> None:
        """Give a node the next place in the order: it may send to the nodes that have none yet, and not hear them."""
        placed.add(node)
        for index, tail in self._network.entering[self._entrance.get(node, node)]:
            if tail not in placed:
                capacities[index] = 0
        for index, _ in self._network.leaving[node]:
            if self._problem.arcs[index].head not in placed:
                capacities[index] = limits[index]


def search(problem: Problem, start: Routing, budget: Budget) -> Routing:
    """The best routing that the budget allows, which is `start` if there is no better."""
    router = None
    with contextlib.suppress(TimeoutError):
        router = Router(problem, start, budget)
        router.search()
    return start if router is None else router.best


def pruned(problem: Problem, routing: Routing, budget: Budget) -> Routing:
    """The union of n paths from the source to each sink, within a routing's lanes."""
    return _flows_within(problem, routing, budget, from_sinks=False)


def sinks_in_order(problem: Problem, order: Sequence[str]) -> list[str]:
    sinks = set(problem.sinks)
    return [node for node in order if node in sinks]


def _fractional_thresholds(capacities: Sequence[float]) -> list[float]:
    """The rate changes its slope at a capacity, or between two of them where another cut becomes the least."""
    distinct = sorted(set(capacities))
    thresholds = distinct[:1]
    for capacity in distinct[1:]:
        while thresholds[-1] * _THRESHOLD_RATIO**1.5 < capacity:
            thresholds.append(thresholds[-1] * _THRESHOLD_RATIO)
        thresholds.append(capacity)
    return thresholds


def _flows_within(problem: Problem, routing: Routing, budget: Budget, from_sinks: bool) -> Routing:
    budget.spend(_STEPS_FOR_AN_ARC * len(routing.lanes))
    arcs = list(routing.lanes)
    capacities = list(routing.lanes.values())
    network = FlowNetwork((arc.tail, arc.head) for arc in arcs)
    sources: set[Hashable] = {problem.source}
    least = routing.flow
    lanes: dict[Arc, float] = {}
    for sink in sinks_in_order(problem, upstream_first(arcs)):
        flow = network.max_flow(capacities, sources, sink, least, budget)
        least = flow.value
        _merge(lanes, {arcs[index]: amount for index, amount in flow.on_arc.items()})
        if from_sinks:
            sources.add(sink)
    return Routing(least, lanes)


def _merge(lanes: dict[Arc, float], flow: Mapping[Arc, float]) -> None:
    """Under coding, the flows to different sinks share their lanes."""
    for arc, amount in flow.items():
        lanes[arc] = max(lanes.get(arc, 0), amount)


def _cancel_cycles(flow: dict[Arc, float]) -> list[str]:
    """Remove whatever goes round in a cycle. Returns the flow's nodes, upstream first."""
    while True:
        try:
            return upstream_first(flow)
        except graphlib.CycleError as error:
            by_ends = {(arc.tail, arc.head): arc for arc in flow}
            cycle = [by_ends[ends] for ends in itertools.pairwise(error.args[1])]
            amount = min(flow[arc] for arc in cycle)
            for arc in cycle:
                flow[arc] -= amount
                if flow[arc] <= 0:
                    del flow[arc]
