"""The rate that no scheme can beat: the least max-flow to a sink, once the worst wiretap sets are removed.

Any cut, less any r sets, gives a valid bound. The search keeps the lowest that it has seen, so it may stop anywhere.
It starts with the cuts around the source and around each sink. It goes on to minimum cuts under capacities that are
clipped at a threshold, which tend to be the cuts that a few wide links dominate. It ends with branch and bound over
the sets to remove: a removal can lower the bound only if its sets carry enough of the present flow. The result is
exact if that ends within a fixed amount of work.
"""

import contextlib
import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

from slnc.topologies.network import Edge
from slnc.topologies.solvers.lane_problem import sets_by_link
from slnc.topologies.solvers.weighted_flow import Budget, FlowNetwork, WeightedFlow

_STEPS = 500_000  # a limit on work and not on time, so that the result is the same everywhere
_ROUNDING = 1e-9


def cut_bound(
    arcs: Sequence[Edge], source: str, sinks: Sequence[str], level: int, sets: Mapping[str, Sequence[str]] | None
) -> float:
    """The Mbit/s that no scheme can beat at a level. On a large network it may be above the exact figure, never below.

    Args:
        arcs: An edge for each direction that may be used. The two directions of a link share its id. A bandwidth of 0
            is unlimited, and the result is infinite if nothing else limits it.
        source: The name of the node that sends.
        sinks: The names of the nodes that receive.
        level: How many sets are tapped.
        sets: The ids of the links in each wiretap set, or None for one set for each link.
    """
    search = _Search(arcs, source, sinks, level, sets)
    with contextlib.suppress(TimeoutError):
        search.run()
    return float(search.bound) if search.bound < search.unlimited else math.inf


class _Search:
    def __init__(
        self,
        arcs: Sequence[Edge],
        source: str,
        sinks: Sequence[str],
        level: int,
        sets: Mapping[str, Sequence[str]] | None,
    ) -> None:
        self.unlimited = 2 * math.fsum(arc.bw for arc in arcs) + 1  # wider than any cut of limited links
        self.bound = math.inf
        self._source = source
        self._sinks = sinks
        self._level = level
        self._capacities = [arc.bw or self.unlimited for arc in arcs]
        self._network = FlowNetwork((arc.tail, arc.head) for arc in arcs)
        self._clipped_at: dict[float, list[float]] = {}
        self._budget = Budget(_STEPS)
        self._sets_of = _sets_of_arcs(arcs, sets)
        self._members: defaultdict[str, list[int]] = defaultdict(list)
        for index, names in enumerate(self._sets_of):
            for name in names:
                self._members[name].append(index)

    def run(self) -> None:
        self._try_cut([arc for arc, _ in self._network.leaving[self._source]])
        around = {sink: self._try_cut([arc for arc, _ in self._network.entering[sink]]) for sink in self._sinks}
        sinks = sorted(around, key=around.__getitem__)

        sources: set[Hashable] = {self._source}
        unsettled = set()
        for sink in sinks:
            if not self._settled_by_thresholds(sources, sink):
                unsettled.add(sink)
            sources.add(sink)

        sources = {self._source}
        for sink in sinks:
            if sink in unsettled:
                self._branch(self._capacities, sources, sink, self._level, frozenset())
            sources.add(sink)

    def _settled_by_thresholds(self, sources: set[Hashable], sink: str) -> bool:
        """Try the cuts of clipped capacities. True if a flow shows that this sink cannot lower the bound."""
        if self.bound == 0:
            return True
        if self._level == 0:
            self._flow(self._capacities, sources, sink, self.bound)
            return True
        # A flow of (r + 1) x bound, with no more than the bound on any link, survives the loss of r links.
        threshold = self.bound
        while self.bound > 0:
            flow = self._flow(self._clipped(threshold), sources, sink, self.bound + self._level * threshold)
            if not self._could_lower(flow, heapq.nlargest(self._level, self._loads(flow.on_arc).values())):
                return True
            if self.bound >= threshold:
                return False
            threshold = self.bound
        return True

    def _clipped(self, threshold: float) -> list[float]:
        """The capacities, with none above the threshold on an arc that can be tapped."""
        if threshold not in self._clipped_at:
            self._budget.spend(len(self._capacities))
            pairs = zip(self._capacities, self._sets_of, strict=True)
            self._clipped_at[threshold] = [min(width, threshold) if names else width for width, names in pairs]
        return self._clipped_at[threshold]

    def _branch(
        self, capacities: list[float], sources: set[Hashable], sink: str, removals: int, kept: frozenset[str]
    ) -> None:
        """Try each removal of this many more sets, other than the `kept` ones, that could lower the bound."""
        flow = self._flow(capacities, sources, sink, math.inf if removals else self.bound)
        if flow.cut is not None:
            # Where sets overlap, this removal may be worse than that of the cut's widest sets.
            self.bound = min(self.bound, math.fsum(capacities[arc] for arc in flow.cut))
        loads = self._loads(flow.on_arc)
        names = sorted((name for name in loads if name not in kept), key=loads.__getitem__, reverse=True)
        for place, name in enumerate(names if removals else ()):
            if not self._could_lower(flow, [loads[other] for other in names[place : place + removals]]):
                return
            self._budget.spend(len(capacities) // 16 + place)
            remaining = capacities.copy()
            for arc in self._members[name]:
                remaining[arc] = 0
            self._branch(remaining, sources, sink, removals - 1, kept.union(names[:place]))

    def _could_lower(self, flow: WeightedFlow, removed_loads: list[float]) -> bool:
        surviving = max(flow.value - math.fsum(removed_loads), 0)
        return surviving < self.bound * (1 - _ROUNDING)

    def _flow(self, capacities: Sequence[float], sources: set[Hashable], sink: str, most: float) -> WeightedFlow:
        flow = self._network.max_flow(capacities, sources, sink, most, self._budget)
        self._budget.spend(4 * len(flow.on_arc) + (self._level + 1) * len(flow.cut or ()))
        if flow.cut is not None:
            self._try_cut(flow.cut)
        return flow

    def _try_cut(self, cut: list[int]) -> float:
        """Lower the bound to what is left of a cut when its widest sets are removed, one after another."""
        left = {arc: self._capacities[arc] for arc in cut}
        for _ in range(self._level):
            if not (loads := self._loads(left)):
                break
            widest = max(loads, key=loads.__getitem__)
            left = {arc: width for arc, width in left.items() if widest not in self._sets_of[arc]}
        value = math.fsum(left.values())
        self.bound = min(self.bound, value)
        return value

    def _loads(self, on_arc: Mapping[int, float]) -> dict[str, float]:
        loads: defaultdict[str, float] = defaultdict(float)
        for arc, amount in on_arc.items():
            for name in self._sets_of[arc]:
                loads[name] += amount
        return loads


def _sets_of_arcs(arcs: Sequence[Edge], sets: Mapping[str, Sequence[str]] | None) -> list[Sequence[str]]:
    if sets is None:
        return [(arc.id,) for arc in arcs]
    by_link = sets_by_link(sets)
    return [by_link.get(arc.id, ()) for arc in arcs]
