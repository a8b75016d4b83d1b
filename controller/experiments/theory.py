"""What a plan predicts for a run, from its kernels and the links' settings alone."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from slnc.algebra.erasure import GROUP
from slnc.algebra.mode import Mode
from slnc.controller.core.failures import awaited_links
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.observations import decodes
from slnc.controller.core.plan import Plan
from slnc.controller.core.throughput import bound_mbit
from slnc.controller.emulation.settings import LARGEST_WINDOW
from slnc.controller.experiments.logs import Interval, Line

_MOST_EXACT_INPUTS, _DRAWS = 8, 2000


Arrivals = tuple[bool, ...]  # for each of a sink's inputs


def surviving_share(plan: Plan, mode: Mode, sink: str, losses: Sequence[float]) -> float:
    """Of the generations, if each link loses a generation with that probability, independently.

    It is exact for a sink with up to 8 inputs, and otherwise from 2,000 seeded draws.
    """
    inputs = plan.links.incoming[sink]
    lanes = [plan.code.network.lanes[plan.links.edges[edge].id] for edge in inputs]
    needs = _edges_needed(plan.code)
    needed = [needs[edge] for edge in inputs]
    chances = _exact(needed, losses) if len(inputs) <= _MOST_EXACT_INPUTS else _drawn(needed, losses)
    likely = ((itertools.compress(lanes, arrivals), chance) for arrivals, chance in chances if chance > 1e-12)
    heard = ((list(itertools.chain(*links)), chance) for links, chance in likely)
    return sum(chance for edges, chance in heard if edges and decodes(plan.code, plan.family, mode, edges))


def may_overflow(link: Line) -> bool:
    """Whether the link's queue is too short for the largest window, with its repair frames.

    The source sends in bursts, so such a queue may drop frames even if the traffic is below the link's bandwidth.
    """
    most_waiting = LARGEST_WINDOW * (1 + link.get("repair", 0) / 100)
    return bool(link["up"] and 0 < link.get("queue", 0) < most_waiting and link["bw"])


def frame_loss(link: Line) -> float | None:
    """After repair in full groups. None where frames are not lost independently, are jammed, or may find no room."""
    if link.get("gemodel") or link.get("corrupt") or may_overflow(link):
        return None
    loss, repairs = link["loss"] / 100 if link["up"] else 1.0, link.get("repair", 0)
    if not repairs:
        return float(loss)
    # A lost frame stays lost if as many others of its group are lost as there are repair frames.
    return float(loss * binomial_tail(repairs, GROUP + repairs - 1, loss))


def binomial_tail(least: int, trials: int, chance: float) -> float:
    """The probability of at least so many successes.

    >>> binomial_tail(2, 3, 0.5)
    0.5
    """
    terms = (math.comb(trials, k) * chance**k * (1 - chance) ** (trials - k) for k in range(least, trials + 1))
    return min(math.fsum(terms), 1.0)


def survival(plan: Plan, interval: Interval, sink: str) -> float | None:
    losses = {edge.id: frame_loss(interval.links[edge.id]) for edge in plan.links.edges}
    lanes = plan.lanes  # a generation needs the frames of all of them
    known = [1 - (1 - loss) ** lanes[edge_id] for edge_id, loss in losses.items() if loss is not None]
    if len(known) < len(losses) or not interval.mode.rate:
        return None
    if not any(known):
        return 1.0
    if plan.scheme == "rlnc":
        return _surviving_by_cuts(plan, interval.mode, sink, known)
    return surviving_share(plan, interval.mode, sink, known)


def cached_survival(plan: Plan, sink: str) -> Callable[[Interval], float | None]:
    """A trace makes thousands of intervals, of which most differ only in bandwidth or delay."""
    known: dict[object, float | None] = {}

    def survival_in(interval: Interval) -> float | None:
        key = interval.mode, *map(frame_loss, interval.links.values())
        if key not in known:
            known[key] = survival(plan, interval, sink)
        return known[key]

    return survival_in


def cut_bound_mbit(plan: Plan, spans: Sequence[Interval]) -> float | None:
    """What no scheme could beat on the whole topology at the run's levels, with every link up.

    None if the run gave a link another bandwidth than the topology's.
    """
    if any(span.links[edge.id]["bw"] != edge.bw for span in spans for edge in plan.links.edges):
        return None
    bounds = {level: bound_mbit(plan.topology, level) for level in {span.mode.level for span in spans}}
    if None in bounds.values():
        return None
    weighted = sum((bounds[span.mode.level] or 0) * span.seconds for span in spans)
    return round(weighted / sum(span.seconds for span in spans), 3)


def _surviving_by_cuts(plan: Plan, mode: Mode, sink: str, losses: Sequence[float]) -> float:
    """Random relays deliver, all but surely, whenever enough paths are left. It is from seeded draws."""
    delivered = np.random.default_rng(0).random((_DRAWS, len(losses))) >= losses
    patterns = Counter(tuple(np.flatnonzero(row).tolist()) for row in delivered)
    failures = plan.failures
    return sum(times for alive, times in patterns.items() if mode in failures.modes(sink, alive)) / _DRAWS


def sending_mbit(interval: Interval) -> float | None:
    """ω times the bandwidth that repair leaves of the narrowest lane, or the offered traffic if that is less."""
    if interval.offered is None:
        return None
    links = (link for link in interval.links.values() if link["bw"])
    left = (link["bw"] / link.get("lanes", 1) / (1 + link.get("repair", 0) / 100) for link in links)
    return min([interval.offered if interval.mode.rate else 0, *(interval.mode.rate * width for width in left)])


def weight(interval: Interval) -> float:
    """The interval's part in a mean over the run: the Mbit that were due, or its seconds once files are sent."""
    sending = sending_mbit(interval)
    return interval.seconds * (bool(interval.mode.rate) if sending is None else sending)


def _edges_needed(code: LinearCode) -> dict[int, frozenset[int]]:
    """For each link, all that must deliver for it to carry a generation, since a relay sends no partial sum."""
    links, needs = code.network.links, dict[int, frozenset[int]]()
    for name in filter(code.kernels.__contains__, links.order):
        inputs = [] if name == links.source else links.incoming[name]
        awaited = awaited_links(code, name) if inputs else np.zeros((0, 0), bool)
        for column, edge in enumerate(links.outgoing[name]):
            upstream = (needs[each] for row, each in enumerate(inputs) if awaited[row, column])
            needs[edge] = frozenset([edge]).union(*upstream)
    return needs


def _exact(needed: Sequence[frozenset[int]], losses: Sequence[float]) -> Iterator[tuple[Arrivals, float]]:
    """The chance of each pattern, by inclusion and exclusion from the chances that at least these inputs arrive."""
    patterns = list(itertools.product((False, True), repeat=len(needed)))
    edges = (frozenset[int]().union(*itertools.compress(needed, pattern)) for pattern in patterns)
    chances = np.array([math.prod(1 - losses[edge] for edge in each) for each in edges]).reshape([2] * len(needed))
    for axis in range(len(needed)):
        whether_or_not, arrived = np.moveaxis(chances, axis, 0)
        chances = np.moveaxis(np.array([whether_or_not - arrived, arrived]), 0, axis)
    return zip(patterns, chances.ravel().tolist(), strict=True)


def _drawn(needed: Sequence[frozenset[int]], losses: Sequence[float]) -> Iterator[tuple[Arrivals, float]]:
    delivered = np.random.default_rng(0).random((_DRAWS, len(losses))) >= losses
    arrivals = np.column_stack([delivered[:, sorted(edges)].all(axis=1) for edges in needed])
    return ((pattern, times / _DRAWS) for pattern, times in Counter(map(tuple, arrivals.tolist())).items())
