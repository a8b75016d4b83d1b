"""The integer program that chooses lanes and orientation together, and the search that takes its goals in turn.

Each arc has a number of lanes, an arc with lanes is open, and the open arcs form no cycle. Each sink gets a flow of n
within the lanes. The sum of the r largest loads is the least value, over thresholds t, of r t plus the loads' excess
over t, which is linear. Each run of the solver asks for a routing that is strictly better than the one at hand in one
goal, and no worse in the goals before it, so a run that finds the program infeasible is a proof.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Mapping

from slnc.topologies.limits import MAX_CAPACITY
from slnc.topologies.orientation import acyclic_choices
from slnc.topologies.solvers.lane_heuristic import pruned
from slnc.topologies.solvers.lane_problem import Arc, Goal, Problem, Routing, Score
from slnc.topologies.solvers.weighted_flow import Budget

MAX_VARIABLES = 20_000  # past this, HiGHS finds nothing in any sensible time, and overruns its time limit

_MINOR_BRANCHES = 200  # for all but the main goal: a limit on work, so that the result is the same everywhere
_LEAST_FRACTION = 1e-3  # of a lane: the smallest gain that counts where lanes need not be whole
_FRACTIONAL_GAP = 0.005


class LaneProgram:
    """The program for coding. It raises TimeoutError if it is too large, or cannot be built by the deadline."""

    def __init__(self, problem: Problem, deadline: float) -> None:
        self.problem = problem
        self.deadline = deadline
        self.check_limits(len(problem.arcs) / 2)  # spares a far larger network the search for dead ends
        self.capacities = _useful_capacities(problem)
        self.check_limits(len(self.capacities) * len(problem.sinks))
        from slnc.topologies.integer_program import Program

        self.program = Program()
        self._amount = self.program.integer if problem.whole else self.program.variable
        self.flow = self._amount(MAX_CAPACITY)
        self.lanes = {arc: self._amount(most) for arc, most in self.capacities.items()}
        self._opened = self._add_orientation() if problem.order is None else None
        for sink in problem.sinks:
            self.check_limits(0)
            self._add_flow(sink)

    def check_limits(self, variables: float) -> None:
        if variables > MAX_VARIABLES or time.monotonic() >= self.deadline:
            raise TimeoutError

    def best(self, goal: Goal, floors: Mapping[Goal, float], limit_work: bool) -> tuple[Routing | None, bool]:
        """The best routing found for a goal, with each goal at or above its floor, and whether that is proved."""
        terms = {other: self._terms(other) for other in floors}
        for other, floor in floors.items():
            self.program.constrain(floor, terms[other], math.inf)
        limits = {"time_limit": max(self.deadline - time.monotonic(), 0.01)}
        if limit_work:
            limits["mip_max_nodes"] = _MINOR_BRANCHES
        if not self.problem.whole:
            limits["mip_rel_gap"] = _FRACTIONAL_GAP
        values, proved = self.program.maximise(terms[goal], **limits)
        return None if values is None else self.routing(values), proved

    def routing(self, values: list[float]) -> Routing:
        def amount(column: int) -> float:
            return round(values[column]) if self.problem.whole else values[column]

        lanes = {arc: amount(column) for arc, column in self.lanes.items() if amount(column) > 0}
        if self._opened is not None:
            # Within its tolerance, the solver may leave a trace on a closed arc.
            lanes = {arc: lanes[arc] for arc in lanes if values[self._opened[arc.tail, arc.head]] > 0.5}
        return pruned(self.problem, Routing(amount(self.flow), lanes), Budget(math.inf))

    def _add_orientation(self) -> dict[tuple[str, str], int]:
        opened = acyclic_choices(self.program, dict.fromkeys((arc.tail, arc.head) for arc in self.lanes))
        for arc, column in self.lanes.items():
            self.program.constrain(-math.inf, {column: 1, opened[arc.tail, arc.head]: -self.capacities[arc]}, 0)
        return opened

    def _add_flow(self, sink: str) -> None:
        inflow: defaultdict[str, dict[int, float]] = defaultdict(dict)
        inflow[sink][self.flow] = -1
        for arc, lanes in self.lanes.items():
            if arc.tail != sink:
                flow = self.program.variable(self.capacities[arc])
                self.program.constrain(-math.inf, {flow: 1, lanes: -1}, 0)
                inflow[arc.head][flow] = 1
                inflow[arc.tail][flow] = -1
        for node, terms in inflow.items():
            if node != self.problem.source:
                self.program.constrain(0, terms, 0)

    def _terms(self, goal: Goal) -> dict[int, float]:
        if goal.kind == "lanes":
            return dict.fromkeys(self.lanes.values(), -1)
        if goal.kind == "excess":
            excess = self._amount(MAX_CAPACITY)
            self.program.constrain(-math.inf, {self.flow: 1, excess: -1}, goal.number)
            return {excess: -1}
        return self._rate(goal.number)

    def _rate(self, level: int) -> dict[int, float]:
        terms: dict[int, float] = {self.flow: 1}
        if level == 0:
            return terms
        members = defaultdict(list)
        for arc, column in self.lanes.items():
            for name in arc.sets:
                members[name].append(column)
        most = sum(self.capacities.values())
        threshold = self._amount(most)
        terms[threshold] = -level
        for columns in members.values():
            load: dict[int, float] = {**dict.fromkeys(columns, 1), threshold: -1}
            if level > 1:  # at level 1 the threshold is the largest load
                excess = self._amount(most)
                load[excess] = -1
                terms[excess] = -1
            self.program.constrain(-math.inf, load, 0)
        return terms


class Optimiser:
    """Improves the `best` routing of a problem.

    Args:
        problem: The problem.
        start: A routing for it.
        model: The class of the program.
        bound: A score that no routing can beat. Goals in which it is reached need no solver.
    """

    def __init__(
        self, problem: Problem, start: Routing, model: type[LaneProgram] = LaneProgram, bound: Score | None = None
    ) -> None:
        self.best = start
        self._problem = problem
        self._model = model
        self._bound = bound
        self._step = 1 if problem.whole else _LEAST_FRACTION

    def maximise_rate(self, deadline: float, limit_work: bool = False) -> bool:
        """Reach the highest level, and the best rate there. Returns whether both are proved."""
        highest = self._problem.level if self._bound is None else self._bound.level
        level_proved = True
        while (level := self._score().level) < highest:
            goal = Goal("rate", level + 1)
            # If this level is out of reach, the rate at the one below needs time too.
            level_proved = self._solve(goal, {goal: self._step}, share(deadline, 0.6), limit_work)
            if self._score().level == level:
                break
            if level_proved and self._score().level == level + 1 == highest:
                return True
            level_proved = True
        return self._improve(0, deadline, limit_work) and level_proved

    def break_ties(self, deadline: float) -> None:
        for rank in range(1, len(self._score().values)):
            self._improve(rank, deadline, limit_work=True)

    def _improve(self, rank: int, deadline: float, limit_work: bool) -> bool:
        level, values = self._score()
        goals = self._problem.goals(level)[: rank + 1]
        values = values[: rank + 1]
        if self._bound is not None and (level, values) == (self._bound.level, self._bound.values[: rank + 1]):
            return True
        if goals[rank].kind == "excess" and values[rank] == 0:
            return True
        floors = dict(zip(goals, values, strict=True))
        floors[goals[rank]] += self._step
        return self._solve(goals[rank], floors, deadline, limit_work)

    def _solve(self, goal: Goal, floors: Mapping[Goal, float], deadline: float, limit_work: bool) -> bool:
        try:
            found, proved = self._model(self._problem, deadline).best(goal, floors, limit_work)
        except TimeoutError:
            return False
        if found is not None:
            self.best = max(self.best, found, key=self._problem.score)
        return proved

    def _score(self) -> Score:
        return self._problem.score(self.best)


def share(deadline: float, fraction: float) -> float:
    """The deadline of a step that may take this fraction of the time that is left."""
    now = time.monotonic()
    return now + fraction * (deadline - now)


def _useful_capacities(problem: Problem) -> dict[Arc, float]:
    """The arcs that have lanes, less those of dead ends: relays with one neighbour, which no path passes through."""
    capacities = {arc: most for arc, most in zip(problem.arcs, problem.capacities, strict=True) if most > 0}
    neighbours = defaultdict(set)
    for arc in capacities:
        neighbours[arc.tail].add(arc.head)
        neighbours[arc.head].add(arc.tail)
    terminals = {problem.source, *problem.sinks}
    degrees = Counter({node: len(others) for node, others in neighbours.items() if node not in terminals})
    dead_ends = [node for node, degree in degrees.items() if degree == 1]
    for node in dead_ends:
        for other in neighbours[node] - terminals:
            degrees[other] -= 1
            if degrees[other] == 1:
                dead_ends.append(other)
    removed = set(dead_ends)
    return {arc: most for arc, most in capacities.items() if arc.tail not in removed and arc.head not in removed}
