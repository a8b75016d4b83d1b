"""When each sink decoded nothing although traffic was due, for how long, and after which fault.

A long silence is an outage whatever came before it. A short one is an outage only just after a fault, and only if it
stands out from the sink's usual pauses, since a busy processor makes those too.
"""

import bisect
import itertools
from collections.abc import Iterator
from statistics import median_low
from typing import NamedTuple, TypedDict

from slnc.controller.experiments.logs import Interval, Line, Logs, intervals
from slnc.controller.experiments.survival import longest_silence, lossy_silences
from slnc.controller.wording import link_state

_SHORTEST_SECONDS = 0.01
_USUAL_PAUSES, _PACKET_GAPS = 2, 3  # an outage is longer than so many


class OutageRow(TypedDict):
    """`after` is the fault that came just before it, if any. One that lasted while traffic was due never `ended`."""

    sink: str
    from_seconds: float
    to_seconds: float
    seconds: float
    after: str
    ended: bool


class _Span(NamedTuple):
    """In seconds from the start."""

    start: float
    stop: float

    @property
    def seconds(self) -> float:
        return self.stop - self.start


def outage_rows(logs: Logs) -> Iterator[OutageRow]:
    spans = list(intervals(logs))
    longest, due, faults = longest_silence(logs, spans), _traffic_due(logs, spans), _Faults(logs)
    for sink, lines in logs.sinks.items():
        silences, usual = _silences(logs, lines)
        with_losses = [_Span(period.start, period.stop) for period in lossy_silences(logs, sink)]
        outages: dict[_Span, bool] = {}
        for silence, (period, packet_gap) in itertools.product(silences, due):
            part = _Span(max(silence.start, period.start), min(silence.stop, period.stop))
            if part.seconds < max(_SHORTEST_SECONDS, _USUAL_PAUSES * usual, _PACKET_GAPS * packet_gap):
                continue
            if part.seconds > longest or (part.start > period.start and faults.before(part, longest)):
                outages[part] = silence.stop < period.stop
        for silence in with_losses:
            if not any(each.start < silence.stop and silence.start < each.stop for each in outages):
                outages[silence] = silence.stop < logs.end - logs.start
        for outage, has_ended in sorted(outages.items()):
            yield {
                "sink": sink,
                "from_seconds": round(outage.start, 3),
                "to_seconds": round(outage.stop, 3),
                "seconds": round(outage.seconds, 3),
                "after": faults.before(outage, longest),
                "ended": has_ended,
            }


def _traffic_due(logs: Logs, spans: list[Interval]) -> list[tuple[_Span, float]]:
    """Each time in which the source made up packets at one rate, with the seconds from one packet to the next."""
    settings = logs.of("traffic")
    times = [line["time"] - logs.start for line in settings]

    def packet_gap(span: Interval) -> float | None:
        latest = bisect.bisect(times, (span.start + span.stop) / 2) - 1
        if latest < 0 or not (settings[latest]["mbit"] and span.mode.rate):
            return None
        return float(8e-6 * settings[latest].get("size", 0) / settings[latest]["mbit"])

    runs = ((gap, list(alike)) for gap, alike in itertools.groupby(spans, packet_gap))
    return [(_Span(alike[0].start, alike[-1].stop), gap) for gap, alike in runs if gap is not None]


def _silences(logs: Logs, lines: list[Line]) -> tuple[list[_Span], float]:
    """All that are long enough to matter, and the seconds of the usual pause.

    A line of a sink's log covers a tenth of a second, and lists the `silences` that ended in it.
    """
    silences: list[_Span] = []
    longest_by_line, latest = [], 0.0
    for line in (line for line in lines if line["generations"]):
        ended = [_Span(since - logs.start, until - logs.start) for since, until in line.get("silences", [])]
        first_arrival = line["since"] - logs.start
        if not any(silence.start < first_arrival for silence in ended):  # the sink has just started, or an older log
            ended.append(_Span(latest, first_arrival))
        silences += ended
        longest_by_line.append(max(0, *(silence.seconds for silence in ended)))
        latest = max(latest, line["time"] - logs.start)
    silences.append(_Span(latest, max(latest, logs.end - logs.start)))
    usual = median_low(longest_by_line) if len(longest_by_line) > 2 else 0
    return [silence for silence in silences if silence.seconds >= _SHORTEST_SECONDS], usual


class _Faults:
    def __init__(self, logs: Logs) -> None:
        changes = logs.of("link", "agent_ended", "machine_lost", "relay_failed")
        events = [event for event in changes if event["time"] > logs.start or not event.get("up")]  # and no setting up
        self._times = [max(event["time"] - logs.start, 0) for event in events]
        self._events = events

    def before(self, silence: _Span, lag: float) -> str:
        """In words: the last within `lag` seconds before it began, or else the first while it lasted.

        The controller logs a fault once it has taken effect, which can be just after the sink's last arrival.
        """
        first, last = bisect.bisect_left(self._times, silence.start - lag), bisect.bisect(self._times, silence.stop)
        if first == last:
            return ""
        just_before = bisect.bisect(self._times, min(silence.start + _SHORTEST_SECONDS, silence.stop)) - 1
        event = self._events[max(just_before, first)]
        if event["event"] == "link":
            return f"{event['id']} {link_state(event) if event['up'] else 'down'}"
        return f"{event.get('node') or event['machine']}: {event['event'].replace('_', ' ')}"
