"""The time that a tap's row is about. A tap reports by mode, and the timeline says when each mode was in force."""

from slnc.controller.experiments.logs import Interval, Logs, intervals
from slnc.controller.experiments.tap_tables import FORWARD, TapRow


def within_their_modes(logs: Logs, taps: list[TapRow]) -> list[TapRow]:
    """Each row then runs from the first to the last moment at which its tap listened in its mode."""
    timeline, rows = list(intervals(logs)), []
    for tap in taps:
        start, stop = _span(tap, timeline) if tap["direction"] == FORWARD else (tap["from_seconds"], tap["to_seconds"])
        rows.append(tap | {"from_seconds": start, "to_seconds": stop})
    return rows


def _span(tap: TapRow, timeline: list[Interval]) -> tuple[float, float]:
    since, until = tap["from_seconds"], tap["to_seconds"]
    in_mode = [each for each in timeline if each.mode == (tap["rate"], tap["level"])]
    begun = [(round(each.start, 3), round(each.stop, 3)) for each in in_mode if each.start < until]
    if overlaps := [(max(since, start), min(until, stop)) for start, stop in begun if stop > since]:
        return overlaps[0][0], overlaps[-1][1]
    if begun:  # the mode had ended, and the tap heard the frames that were still on their way
        return since, since
    return since, until
