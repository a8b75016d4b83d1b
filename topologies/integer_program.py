"""A mixed-integer program for HiGHS. It asks either whether there is a solution, or for the best one.

HiGHS is slow to import, so other modules import this one only when they need it.
"""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np


class Program:
    def __init__(self) -> None:
        self._solver = highspy.Highs()
        self._solver.silent()
        self._solver.setOptionValue("threads", 1)  # so that results repeat

    def variable(self, upper: float) -> int:
        self._solver.addVar(0, upper)
        return int(self._solver.getNumCol()) - 1

    def choice(self) -> int:
        """A variable that is 0 or 1."""
        return self.integer(1)

    def integer(self, upper: float) -> int:
        column = self.variable(upper)
        self._solver.changeColIntegrality(column, highspy.HighsVarType.kInteger)
        return column

    def constrain(self, lower: float, terms: dict[int, float], upper: float) -> None:
        self._solver.addRow(lower, upper, len(terms), np.array(list(terms)), np.array(list(terms.values())))

    def solve(self, **limits: float) -> list[float] | None:
        """The variables' values, or None if there are provably none. Raises TimeoutError at one of HiGHS's limits."""
        status = self._run(limits)
        if status == highspy.HighsModelStatus.kInfeasible:
            return None
        if status != highspy.HighsModelStatus.kOptimal:
            raise TimeoutError
        return list(self._solver.getSolution().col_value)

    def maximise(self, terms: dict[int, float], **limits: float) -> tuple[list[float] | None, bool]:
        """The best values found within HiGHS's limits, if any, and whether it is proved that none are better."""
        for column, weight in terms.items():
            self._solver.changeColCost(column, -weight)
        status = self._run(limits)
        proved = status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible)
        if self._solver.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return None, proved
        return list(self._solver.getSolution().col_value), proved

    def _run(self, limits: dict[str, float]) -> highspy.HighsModelStatus:
        for option, value in limits.items():
            self._solver.setOptionValue(option, value)
        # HiGHS keeps one scheduler for each calling thread, and will not run on one of another size than asked for.
        with ThreadPoolExecutor(1) as own_thread:
            own_thread.submit(self._solver.run).result()
        return self._solver.getModelStatus()
