"""A mixed-integer program for HiGHS, with no objective: is there a solution?

HiGHS is slow to import, so orientation and quiet paths import this module only when they need it.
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
        column = self.variable(1)
        self._solver.changeColIntegrality(column, highspy.HighsVarType.kInteger)
        return column

    def constrain(self, lower: float, terms: dict[int, float], upper: float) -> None:
        self._solver.addRow(lower, upper, len(terms), np.array(list(terms)), np.array(list(terms.values())))

    def solve(self, **limits: float) -> list[float] | None:
        """The variables' values, or None if there are provably none. Raises TimeoutError at one of HiGHS's limits."""
        for option, value in limits.items():
            self._solver.setOptionValue(option, value)
        # HiGHS keeps one scheduler for each calling thread, and will not run on one of another size than asked for.
        with ThreadPoolExecutor(1) as own_thread:
            own_thread.submit(self._solver.run).result()
        status = self._solver.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            return None
        if status != highspy.HighsModelStatus.kOptimal:
            raise TimeoutError
        return list(self._solver.getSolution().col_value)
