"""A sweep's points: for each combination, the mean over its repeats, with a 95% interval.

The sinks of one run share its losses, so they are no independent samples. A run counts once, with their mean.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from statistics import fmean, stdev

from scipy.special import stdtrit

from slnc.controller.experiments.caveats import is_late
from slnc.controller.experiments.sweeps.folder import Run
from slnc.controller.experiments.sweeps.measures import FAILED
from slnc.controller.experiments.tables import Row, worst_of
from slnc.controller.experiments.variation import as_cell

_FIRST_MEASURES = ("delivered", "goodput_mbit", "latency_p50_ms", "leaked")
_LATER_MEASURES = (
    "survived",
    "delivered_of_offered",
)  # their columns come last, so the released ones keep their places
MEASURES = (*_FIRST_MEASURES, *_LATER_MEASURES)
PREDICTIONS = ("predicted_survived", "predicted_goodput_mbit", "predicted_leaked")
COLUMNS = (
    *("runs", "failed_runs", "processor_limited_runs"),
    *(column for measure in _FIRST_MEASURES for column in (measure, f"{measure}_ci95")),
    *PREDICTIONS,
    *(column for measure in _LATER_MEASURES for column in (measure, f"{measure}_ci95")),
    *("verdict", "late_runs"),
)


def half_width(samples: Sequence[float]) -> float | None:
    """Of the 95% interval for the mean, by Student's t. One sample has none.

    >>> round(half_width([9, 10, 11]), 3)
    2.484
    """
    if len(samples) < 2:
        return None
    return float(stdtrit(len(samples) - 1, 0.975)) * stdev(samples) / math.sqrt(len(samples))


def points(results: Iterable[tuple[Run, list[Row]]]) -> list[Row]:
    """The results come by combination."""
    by_combination = itertools.groupby(results, key=lambda result: result[0].combination)
    return [_point(list(repeats)) for _, repeats in by_combination]


def _point(repeats: list[tuple[Run, list[Row]]]) -> Row:
    runs = [rows for _, rows in repeats if rows[0]["status"] != FAILED]
    point = {name: as_cell(value) for name, value in repeats[0][0].values.items()}
    point["runs"], point["failed_runs"] = len(runs), len(repeats) - len(runs)
    point["processor_limited_runs"] = sum(rows[0]["processor_limited"] for rows in runs)
    point["late_runs"] = sum(is_late(rows[0]["late_seconds"]) for rows in runs)
    for key in (*MEASURES, *PREDICTIONS):
        by_run = ([row[key] for row in rows if row[key] is not None] for rows in runs)
        samples = [fmean(at_the_sinks) for at_the_sinks in by_run if at_the_sinks]
        point[key] = round(fmean(samples), 6) if samples else None
        if key in MEASURES:
            width = half_width(samples)
            point[f"{key}_ci95"] = None if width is None else round(width, 6)
    taps = worst_of([rows[0] for rows in runs])
    point["verdict"] = taps["verdict"]
    if taps["leaked"] is None:  # a run whose leak is not known must not hide behind those that leaked nothing
        point["leaked"] = point["leaked_ci95"] = None
    return point
