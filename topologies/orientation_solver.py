"""The exact question behind orientation, as a mixed-integer program for HiGHS.

A 0/1 variable opens each arc, an open arc leads to a later place in the order, and each sink gets a
flow of the wanted value over open arcs.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np

Arc = tuple[str, str]
_MAX_VARIABLES = 200_000  # past this, building the program alone outlasts any sensible time limit


def route_exactly(
    arcs: Sequence[Arc], source: str, sinks: Sequence[str], paths: int, deadline: float
) -> list[Arc] | None:
    """Acyclic arcs with `paths` disjoint paths to each sink, or None if there are provably none."""
    parallel = Counter(arcs)
    if time.monotonic() >= deadline or len(parallel) * len(sinks) > _MAX_VARIABLES:
        raise TimeoutError
    solver = highspy.Highs()
    solver.silent()

    def variable(upper: float) -> int:
        solver.addVar(0, upper)
        return int(solver.getNumCol()) - 1

    def constrain(lower: float, terms: dict[int, float], upper: float) -> None:
        solver.addRow(lower, upper, len(terms), np.array(list(terms)), np.array(list(terms.values())))

    nodes = list(dict.fromkeys(node for arc in parallel for node in arc))
    count = len(nodes)
    place = {node: variable(count - 1) for node in nodes}
    opened = {arc: variable(1) for arc in parallel}
    for (tail, head), column in opened.items():
        solver.changeColIntegrality(column, highspy.HighsVarType.kInteger)
        constrain(1 - count, {place[head]: 1, place[tail]: -1, column: -count}, np.inf)
        if tail < head and (head, tail) in opened:
            constrain(1, {column: 1, opened[head, tail]: 1}, 1)
    for sink in sinks:
        inflow: defaultdict[str, dict[int, float]] = defaultdict(dict)
        for (tail, head), width in parallel.items():
            if tail != sink:
                flow = variable(width)
                constrain(-np.inf, {flow: 1, opened[tail, head]: -width}, 0)
                inflow[head][flow], inflow[tail][flow] = 1, -1
        for node in nodes:
            if node != source:
                constrain(paths * (node == sink), inflow[node], paths * (node == sink))

    solver.setOptionValue("threads", 1)
    solver.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.01))
    # HiGHS keeps one scheduler for each calling thread, and will not run on one of another size than asked for.
    with ThreadPoolExecutor(1) as own_thread:
        own_thread.submit(solver.run).result()
    status = solver.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return None
    if status != highspy.HighsModelStatus.kOptimal:
        raise TimeoutError
    values = solver.getSolution().col_value
    return [arc for arc, column in opened.items() if values[column] > 0.5]
