"""The share of the traffic that survived the way to a sink, measured so that it can stand beside the prediction.

Counting generations is not enough. A sink never gives up a generation that nothing has passed, and a source that
gets no acknowledgements stops sending, so a long outage costs few generations. The run is therefore cut into
periods. Each counts with the traffic that was due in it, and nothing survives in an outage.
"""

import bisect
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slnc.controller.experiments.logs import Interval, Logs, intervals
from slnc.controller.experiments.theory import weight

# An outage is a silence in which generations were lost. With fewer than the smallest window, no source had to stop.
_LEAST_OUTAGE_SECONDS, _LEAST_OUTAGE_GENERATIONS = 0.25, 16


class Period(NamedTuple):
    """In seconds from the start, as a sink saw it. The counts are of generations."""

    start: float
    stop: float
    decoded: int
    lost: int
    is_outage: bool = False


def survived(logs: Logs, sink: str) -> float | None:
    """None if the sink is not known to have been sent anything."""
    periods = [period for period in _periods(logs, sink) if period.decoded + period.lost]
    if not periods:
        return None
    weights = _due(logs, periods)
    if not any(weights):  # packets and programs, of which the logs do not say when they were due
        weights = [period.decoded + period.lost for period in periods]
    shares = [period.decoded / (period.decoded + period.lost) for period in periods]
    return round(float(np.average(shares, weights=weights)), 6)


def outage_share(logs: Logs, sink: str) -> float:
    """Of the traffic that was due, the share that fell in the sink's outages."""
    total = sum(map(weight, intervals(logs)))
    return sum(_due(logs, lossy_silences(logs, sink))) / total if total else 0.0


def lossy_silences(logs: Logs, sink: str) -> list[Period]:
    """The outages in which generations were lost. They show even where no log says when traffic was due."""
    return [period for period in _periods(logs, sink) if period.is_outage]


def longest_silence(logs: Logs, spans: list[Interval]) -> float:
    """For so many seconds a sink may decode nothing while all is well."""
    return _LEAST_OUTAGE_SECONDS + _longest_delay(logs, spans)


def _due(logs: Logs, periods: list[Period]) -> list[float]:
    """For each period, by the weights that the prediction uses."""
    spans = list(intervals(logs))
    times = [0, *(span.stop for span in spans)]
    totals = [0, *itertools.accumulate(map(weight, spans))]
    before = np.interp([period.start for period in periods], times, totals)
    after = np.interp([period.stop for period in periods], times, totals)
    return list(after - before)


def _periods(logs: Logs, sink: str) -> Iterator[Period]:
    """One ends at each outage, and where the mode, the links or the traffic change."""
    spans = list(intervals(logs))
    changes = [span.start for span in spans[1:]]
    longest = longest_silence(logs, spans)
    end = logs.end - logs.start
    current = Period(0, 0, 0, 0)
    for arrival in _arrivals(logs, sink):
        lost = arrival.lost
        if lost >= _LEAST_OUTAGE_GENERATIONS and arrival.start - current.stop > longest:
            yield current
            yield Period(current.stop, arrival.start, 0, lost, is_outage=True)
            current, lost = Period(arrival.start, arrival.start, 0, 0), 0
        current = Period(current.start, arrival.stop, current.decoded + arrival.decoded, current.lost + lost)
        has_changed = bisect.bisect(changes, current.start) < bisect.bisect(changes, current.stop)
        if has_changed and _is_traffic_due_after(spans, min(current.stop, end)):
            yield current
            current = Period(current.stop, current.stop, 0, 0)
    yield current


def _is_traffic_due_after(spans: list[Interval], moment: float) -> bool:
    """If not, what still arrives belongs to the period before."""
    later = itertools.takewhile(lambda span: span.stop > moment, reversed(spans))
    return any(map(weight, later))


def _arrivals(logs: Logs, sink: str) -> Iterator[Period]:
    """Each line of the sink's log that decoded something, with the generations missing before it, and then the rest.

    The gaps in the generations' numbers also show what a sink missed while it was being restarted.
    """
    start, latest = logs.start, 0.0
    reached: dict[int, int] = {}  # by the source's run
    decoded = lost = 0
    lines = logs.sinks[sink]
    for line, following in itertools.zip_longest(lines, lines[1:]):
        reached[line["run"]] = max(reached.get(line["run"], 0), line["generation"] + 1)
        decoded += line["generations"]
        if line["generations"]:
            # A line covers one mode. After quick switches, the next line overlaps it and fills its gaps.
            overlaps = following and following["since"] < line["time"]
            missing = 0 if overlaps else max(sum(reached.values()) - decoded - lost, 0)
            latest = max(line["time"] - start, latest)
            yield Period(line["since"] - start, latest, line["generations"], missing)
            lost += missing
    given_up = max(sum(reached.values()) - decoded - lost, 0)
    end = max(logs.end - start, latest)
    yield Period(end, end, 0, given_up + _never_reached(logs, sink))


def _never_reached(logs: Logs, sink: str) -> int:
    """The generations beyond the last that the sink dealt with: other sinks got them, or they were still in flight."""
    status = logs.closing_status
    if not status or ("accounts" in status and not status["accounts"][sink]["undelivered"]):
        return 0
    reached = {
        name: max(((line["run"], line["generation"] + 1) for line in lines), default=(0, 0))
        for name, lines in logs.sinks.items()
    }
    (last_run, furthest), (run, generation) = max(reached.values()), reached[sink]
    behind = furthest - generation if run == last_run else furthest
    return int(max(behind, status["nodes"][logs.plan.links.source].get("in_flight", 0)))


def _longest_delay(logs: Logs, spans: list[Interval]) -> float:
    """In seconds, of any path. A sink may hear nothing for so long while all is well."""
    network = logs.plan.links
    at_node = dict.fromkeys(network.order, 0.0)
    for name in network.order:
        for edge in (network.edges[number] for number in network.outgoing[name]):
            links = (span.links[edge.id] for span in spans)
            delay = max(link["delay"] + link.get("jitter", 0) for link in links) / 1000
            at_node[edge.head] = max(at_node[edge.head], at_node[name] + delay)
    return max(at_node.values())
