"""The exact question behind orientation, as a mixed-integer program for HiGHS.

A 0/1 variable opens each arc, an open arc leads to a later place in the order, and each sink gets a
flow of the wanted value over open arcs.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Sequence

from slnc.topologies.program import Program

Arc = tuple[str, str]
_MAX_VARIABLES = 200_000  # past this, building the program alone outlasts any sensible time limit


def route_exactly(
    arcs: Sequence[Arc], source: str, sinks: Sequence[str], paths: int, deadline: float
) -> list[Arc] | None:
    """Acyclic arcs with `paths` disjoint paths to each sink, or None if there are provably none."""
    parallel = Counter(arcs)
    if time.monotonic() >= deadline or len(parallel) * len(sinks) > _MAX_VARIABLES:
        raise TimeoutError
    program = Program()
    nodes = list(dict.fromkeys(node for arc in parallel for node in arc))
    count = len(nodes)
    place = {node: program.variable(count - 1) for node in nodes}
    opened = {arc: program.choice() for arc in parallel}
    for (tail, head), column in opened.items():
        program.constrain(1 - count, {place[head]: 1, place[tail]: -1, column: -count}, math.inf)
        if tail < head and (head, tail) in opened:
            program.constrain(1, {column: 1, opened[head, tail]: 1}, 1)
    for sink in sinks:
        inflow: defaultdict[str, dict[int, float]] = defaultdict(dict)
        for (tail, head), width in parallel.items():
            if tail != sink:
                flow = program.variable(width)
                program.constrain(-math.inf, {flow: 1, opened[tail, head]: -width}, 0)
                inflow[head][flow], inflow[tail][flow] = 1, -1
        for node in nodes:
            if node != source:
                program.constrain(paths * (node == sink), inflow[node], paths * (node == sink))

    values = program.solve(time_limit=max(deadline - time.monotonic(), 0.01))
    return None if values is None else [arc for arc, column in opened.items() if values[column] > 0.5]
