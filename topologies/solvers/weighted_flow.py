"""Maximum flow over arcs that have capacities, by Dinic's method, within a budget of work.

Each search starts at the sink and stops at the nearest source, so it visits little of a large network when a source
is close. That makes many sinks affordable: the least max-flow over all the sinks stays the same if each sink that is
done counts as a source for the later ones, because a cut that separates it from the source has been measured already.
"""

import math
import time
from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Sequence
from typing import NamedTuple


class Budget:
    """Work, counted in visits to arcs. The steps are always granted, and more of them until the deadline."""

    def __init__(self, steps: float, deadline: float = -math.inf) -> None:
        self._steps = steps
        self._deadline = deadline

    def spend(self, steps: int) -> None:
        """Raises TimeoutError once both the steps and the time are used up."""
        self._steps -= steps
        if self._steps < 0 and time.monotonic() >= self._deadline:
            raise TimeoutError


class WeightedFlow(NamedTuple):
    """Arcs are given by index. `cut` is a minimum cut, or None if the flow stopped at the value that was asked for."""

    value: float
    on_arc: dict[int, float]
    cut: list[int] | None


class FlowNetwork:
    """The arcs of a network, for many flows under different capacities."""

    def __init__(self, arcs: Iterable[tuple[Hashable, Hashable]]) -> None:
        # Each entry is an arc's index and the node at its other end.
        self.entering: defaultdict[Hashable, list[tuple[int, Hashable]]] = defaultdict(list)
        self.leaving: defaultdict[Hashable, list[tuple[int, Hashable]]] = defaultdict(list)
        for index, (tail, head) in enumerate(arcs):
            self.entering[head].append((index, tail))
            self.leaving[tail].append((index, head))

    def max_flow(
        self, capacities: Sequence[float], sources: Container[Hashable], sink: Hashable, most: float, budget: Budget
    ) -> WeightedFlow:
        """A flow of value min(`most`, min-cut). The capacities must be finite."""
        on_arc: dict[int, float] = {}
        value: float = 0
        while value < most:
            source, steps = self._shortest_paths(capacities, on_arc, sources, sink, budget)
            if source is None:
                cut = [arc for node in steps for arc, tail in self.entering[node] if tail not in steps]
                return WeightedFlow(value, on_arc, cut)
            while value < most and (path := _next_path(steps, source, sink)):
                budget.spend(4 * len(path))
                amount = min(most - value, *(step.room for step in path))
                for step in path:
                    step.push(amount, capacities, on_arc)
                value = most if amount == most - value else value + amount
        return WeightedFlow(value, on_arc, None)

    def _shortest_paths(
        self,
        capacities: Sequence[float],
        on_arc: dict[int, float],
        sources: Container[Hashable],
        sink: Hashable,
        budget: Budget,
    ) -> tuple[Hashable | None, dict[Hashable, list["_Step"]]]:
        """The nearest source in the residual network, if any, and each visited node's steps towards the sink."""
        steps: dict[Hashable, list[_Step]] = {sink: []}
        frontier: Iterable[Hashable] = [sink]
        while frontier:
            layer: defaultdict[Hashable, list[_Step]] = defaultdict(list)
            visits = 0
            for node in frontier:
                entering = self.entering[node]
                leaving = self.leaving[node]
                visits += 4 + len(entering) + len(leaving)
                for arc, tail in entering:
                    if tail not in steps and (room := capacities[arc] - on_arc.get(arc, 0)) > 0:
                        layer[tail].append(_Step(arc, node, room, forwards=True))
                for arc, head in leaving:
                    if arc in on_arc and head not in steps:
                        layer[head].append(_Step(arc, node, on_arc[arc], forwards=False))
            budget.spend(visits)
            steps.update(layer)
            for node in layer:
                if node in sources:
                    return node, steps
            frontier = layer
        return None, steps


class _Step:
    """An arc of the residual network."""

    __slots__ = ("arc", "end", "forwards", "room")

    def __init__(self, arc: int, end: Hashable, room: float, forwards: bool) -> None:
        self.arc = arc
        self.end = end
        self.room = room
        self.forwards = forwards

    def push(self, amount: float, capacities: Sequence[float], on_arc: dict[int, float]) -> None:
        # The flow is derived from the room, so that rounding cannot leave a full arc slightly open.
        self.room -= amount
        flow = capacities[self.arc] - self.room if self.forwards else self.room
        if flow > 0:
            on_arc[self.arc] = flow
        else:
            on_arc.pop(self.arc, None)


def _next_path(steps: dict[Hashable, list[_Step]], source: Hashable, sink: Hashable) -> list[_Step]:
    """A path of steps that have room, or an empty one. Steps that lead nowhere are removed on the way."""
    path: list[_Step] = []
    node = source
    while node != sink:
        choices = steps[node]
        while choices and choices[-1].room <= 0:
            choices.pop()
        if choices:
            path.append(choices[-1])
        elif path:
            path.pop()
            steps[path[-1].end if path else source].pop()
        else:
            break
        node = path[-1].end if path else source
    return path
