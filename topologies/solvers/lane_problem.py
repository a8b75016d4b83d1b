"""The problem that coding and forwarding both solve: how many lanes to use on each link, and in which direction.

A link of bandwidth B has floor(B / unit) lanes. A routing uses some of them, with no cycle, and brings n symbols to
each sink. A wiretap set's load is the number of its lanes in use. The rate at level r is n less the r largest loads.
Routings are compared first by the highest level, up to the one asked for, at which their rate is positive, and then by
a list of goals, of which the first is the rate at that level.
"""

import dataclasses
import graphlib
import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from slnc.topologies.errors import TopologyError, listing, suggestion
from slnc.topologies.graph import Graph
from slnc.topologies.limits import MAX_CAPACITY
from slnc.topologies.network import Network
from slnc.topologies.orientation import needs_orienting, oriented_along

WiretapSets = Mapping[str, Sequence[str]] | Literal["nodes"] | None

ROUNDING = 1e-9


class Arc(NamedTuple):
    """One direction of a link, with the names of the wiretap sets that hear it. An unlimited `bw` is infinite."""

    link: str
    tail: str
    head: str
    bw: float
    sets: tuple[str, ...]


class Routing(NamedTuple):
    """`flow` is n, and `lanes` has the arcs in use. Under forwarding, `trees` has the arcs that carry each symbol."""

    flow: float
    lanes: Mapping[Arc, float]
    trees: Sequence[Sequence[Arc]] = ()

    def loads(self) -> list[float]:
        """The loads of the wiretap sets, largest first. No rate depends on any past the first `MAX_CAPACITY`."""
        loads: defaultdict[str, float] = defaultdict(int)
        for arc, lanes in self.lanes.items():
            for name in arc.sets:
                loads[name] += lanes
        return heapq.nlargest(MAX_CAPACITY, loads.values())


class Goal(NamedTuple):
    """A figure to maximise: the rate at level `number`, minus the excess of n over `number`, or minus all the lanes."""

    kind: Literal["rate", "excess", "lanes"]
    number: int = 0


class Score(NamedTuple):
    """The level that a routing reaches, and its value for each goal of that level. A greater score is better."""

    level: int
    values: tuple[float, ...]


@dataclass(frozen=True)
class Problem:
    """What a routing may use, and what makes it good.

    Args:
        source: The name of the node that sends.
        sinks: The names of the nodes that receive.
        arcs: The directions that may be used.
        level: The level to favour.
        taps: What a wiretap set is: a link, the links into a relay, or links that the user has named.
        order: The nodes, upstream first, if the arcs form no cycle. Otherwise the orientation is to be chosen.
        unit: The Mbit/s of a lane. With None, each link has one lane, and n counts for more than the loads.
        whole: False if fractions of a lane may be used, as they are while a unit is being chosen.
        preferred_flow: The n that is exceeded only for a better rate at the level.
    """

    source: str
    sinks: tuple[str, ...]
    arcs: Sequence[Arc]
    level: int
    taps: Literal["links", "nodes", "named"]
    order: Sequence[str] | None
    unit: float | None = None
    whole: bool = True
    preferred_flow: int = MAX_CAPACITY

    @cached_property
    def capacities(self) -> list[float]:
        """The lanes of each arc."""
        by_bandwidth = {bw: self.lanes_in(bw) for bw in {arc.bw for arc in self.arcs}}
        return [by_bandwidth[arc.bw] for arc in self.arcs]

    def lanes_in(self, bw: float) -> float:
        if self.unit is None:
            return 1
        lanes = min(bw / self.unit, MAX_CAPACITY)
        return math.floor(lanes * (1 + ROUNDING)) if self.whole else lanes

    def along(self, routing: Routing) -> "Problem":
        """The problem on the nodes that a routing uses, in the routing's orientation."""
        order = upstream_first(routing.lanes)
        place = {node: index for index, node in enumerate(order)}
        arcs = [arc for arc in self.arcs if place.get(arc.tail, math.inf) < place.get(arc.head, -1)]
        return dataclasses.replace(self, arcs=arcs, order=order)

    def goals(self, level: int) -> list[Goal]:
        """What to maximise at a level, the most important first."""
        if self.unit is None:
            return [Goal("rate", 0), Goal("rate", max(level, 1)), Goal("lanes")]
        if not self.whole:
            return [Goal("rate", level), Goal("excess", 0)]
        neighbours = [Goal("rate", other) for other in (0, 1) if other != level]
        return [Goal("rate", level), Goal("excess", self.preferred_flow), *neighbours, Goal("lanes")]

    def score(self, routing: Routing) -> Score:
        loads = routing.loads()
        level = self.level
        while self.unit is not None and level >= 0 and routing.flow - sum(loads[:level]) <= ROUNDING:
            level -= 1

        def value(goal: Goal) -> float:
            if goal.kind == "rate":
                return routing.flow - sum(loads[: goal.number])
            if goal.kind == "excess":
                return -max(routing.flow - goal.number, 0)
            return -sum(routing.lanes.values())

        return Score(level, tuple(round(value(goal), 9) for goal in self.goals(max(level, 0))))


def describe(graph: Graph, source: str, sinks: Sequence[str], level: int, sets: WiretapSets) -> Problem:
    """The problem on a graph, still without a unit. Raises TopologyError if there can be no routing."""
    _check_terminals(graph, source, sinks)
    _check_adversary(graph, level, sets)
    sinks = tuple(dict.fromkeys(sinks))
    terminals = {source, *sinks}
    by_link = sets_by_link(sets) if isinstance(sets, Mapping) else {}

    def heard_by(link: str, head: str) -> tuple[str, ...]:
        if sets is None:
            return (link,)
        if sets == "nodes":
            return () if head in terminals else (head,)
        return by_link.get(link, ())

    arcs = []
    for link in graph.links:
        directions = [(link.tail, link.head)]
        if link.id in graph.two_way and not graph.exact:
            directions.append((link.head, link.tail))
        for tail, head in directions:
            if head != source:
                arcs.append(Arc(link.id, tail, head, link.bw or math.inf, heard_by(link.id, head)))

    order = None if needs_orienting(graph) else Network(graph.nodes, graph.links, source, sinks).order
    taps: Literal["links", "nodes", "named"] = "links" if sets is None else "nodes" if sets == "nodes" else "named"
    # A positive rate leaves fewer than MAX_CAPACITY sets with a load, so all higher levels ask for the same.
    return Problem(source, sinks, arcs, min(level, MAX_CAPACITY), taps, order)


def sets_by_link(sets: Mapping[str, Sequence[str]]) -> dict[str, tuple[str, ...]]:
    """The names of the sets that each link is in."""
    names = defaultdict(list)
    for name, links in sets.items():
        for link in dict.fromkeys(links):
            names[link].append(name)
    return {link: tuple(found) for link, found in names.items()}


def upstream_first(arcs: Iterable[Arc]) -> list[str]:
    """The ends of these arcs in topological order. Raises graphlib.CycleError if they have none."""
    sorter: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter()
    for arc in arcs:
        sorter.add(arc.head, arc.tail)
    return list(sorter.static_order())


def whole_network(graph: Graph, problem: Problem, used: Iterable[Arc]) -> Network:
    """The whole graph, in an orientation that has the arcs in use."""
    return oriented_along(graph, problem.source, problem.sinks, [(arc.tail, arc.head) for arc in used])


def _check_terminals(graph: Graph, source: str, sinks: Sequence[str]) -> None:
    if not sinks:
        raise TopologyError("the network needs at least one sink")
    if source in sinks:
        raise TopologyError(f'"{source}" is both the source and a sink; pick another sink')
    for name in (source, *sinks):
        if name not in graph.nodes:
            raise TopologyError(f'unknown node "{name}"; {suggestion(name, graph.nodes)}')


def _check_adversary(graph: Graph, level: int, sets: WiretapSets) -> None:
    if level < 0:
        raise TopologyError(f"the level is {level}; it counts tapped sets, so give 0 or more")
    if sets is None or sets == "nodes":
        return
    if not isinstance(sets, Mapping):
        raise TopologyError(f'unknown wiretap sets {sets!r}; give "nodes", or the links of each set by its name')
    known = dict.fromkeys(link.id for link in graph.links)
    for name, links in sets.items():
        if unknown := [link for link in links if link not in known]:
            raise TopologyError(
                f'wiretap set "{name}" has the unknown link {listing(unknown)}; {suggestion(unknown[0], known)}'
            )
