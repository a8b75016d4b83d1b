"""The integer program for forwarding. It is the program for coding, with a symbol assigned to each lane.

Two lanes that leave the source may as well carry different symbols, since that can only add to what the nodes have. So
there is one symbol for each lane of the source's links. A 0/1 variable puts a symbol on a further arc, if the arc's
tail has it and nothing else brings it to the head. The orientation has no cycle, so each symbol's arcs form a tree. The
flows of the coding program stay in, because they bound n much more tightly than the symbols' variables do.
"""

import math
from collections import defaultdict

from slnc.topologies.solvers.forwarding_heuristic import from_trees
from slnc.topologies.solvers.lane_problem import Arc, Problem, Routing
from slnc.topologies.solvers.lane_program import LaneProgram


class ForwardingProgram(LaneProgram):
    """The program for forwarding. It raises TimeoutError as the program for coding does."""

    def __init__(self, problem: Problem, deadline: float) -> None:
        super().__init__(problem, deadline)
        self._leaving: defaultdict[str, list[Arc]] = defaultdict(list)
        for arc in self.lanes:
            self._leaving[arc.tail].append(arc)
        first_arcs = self._leaving[problem.source]
        self.check_limits(sum(self.capacities[arc] for arc in first_arcs) * len(self.lanes))

        self._symbols: list[dict[Arc, int]] = []
        for first in first_arcs:
            for lane in range(int(self.capacities[first])):
                self.check_limits(0)
                symbol = self._add_symbol(first)
                if lane > 0:  # a link's lanes are alike, so they are taken in order
                    self.program.constrain(0, {self._symbols[-1][first]: 1, symbol[first]: -1}, math.inf)
                self._symbols.append(symbol)

        for arc, lanes in self.lanes.items():
            carried = {symbol[arc]: 1.0 for symbol in self._symbols if arc in symbol}
            self.program.constrain(0, carried | {lanes: -1}, 0)

    def routing(self, values: list[float]) -> Routing:
        trees = ([arc for arc, column in symbol.items() if values[column] > 0.5] for symbol in self._symbols)
        return from_trees(self.problem, trees, round(values[self.flow]))

    def _add_symbol(self, first: Arc) -> dict[Arc, int]:
        """The variables of a symbol that leaves the source by this arc. A sink's lanes then hold distinct symbols."""
        carries = {first: self.program.choice()}
        entering = {first.head: [first]}
        reached = [first.head]
        for node in reached:
            for arc in self._leaving[node]:
                if arc.head != first.head:
                    carries[arc] = self.program.choice()
                    if arc.head not in entering:
                        reached.append(arc.head)
                    entering.setdefault(arc.head, []).append(arc)
        for node, arcs in entering.items():
            if node != first.head:
                arrivals = {carries[arc]: 1.0 for arc in arcs}
                self.program.constrain(-math.inf, arrivals | {carries[first]: -1}, 0)
            for onward in self._leaving[node]:
                if onward in carries:
                    # A symbol never goes back to the node that it came from.
                    feeding = {carries[arc]: -1.0 for arc in arcs if arc.tail != onward.head}
                    self.program.constrain(-math.inf, feeding | {carries[onward]: 1}, 0)
        return carries
