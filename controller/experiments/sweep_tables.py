"""A sweep's two tables. runs.csv has what was measured and predicted at each sink of each run.

points.csv has each combination's mean over its repeats, with a 95% confidence interval. The sinks of one run share
its losses, so they are no independent samples: a run counts once, with their mean.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from statistics import fmean, stdev
from typing import TypedDict, cast

from slnc.controller.adversary.result import Verdict
from slnc.controller.experiments import theory
from slnc.controller.experiments.expectations import outcome
from slnc.controller.experiments.logs import Line, Logs, intervals
from slnc.controller.experiments.outages import OutageRow
from slnc.controller.experiments.results import Results, is_late
from slnc.controller.experiments.tables import DeliveryRow, Row, latencies, worst_of
from slnc.controller.experiments.variation import Run, as_cell

OK, UNMET, FAILED = "ok", "unmet", "failed"
WARNING_SEPARATOR = " | "  # in one cell; a warning may have commas and semicolons
_START_SECONDS = 0.1  # within which traffic that is due at 0 has begun
_MEASURES = (
    "delivered",
    "goodput_mbit",
    "latency_p50_ms",
    "leaked",
    "survived",
    "delivered_of_offered",
    "outage_seconds",
)
_PREDICTIONS = ("predicted_survived", "predicted_goodput_mbit", "predicted_leaked", "bound_mbit")


# The rows. Their keys are the CSV files' columns in the same order, so a new one goes last. None is "not known".


class RunRow(TypedDict):
    """One sink of one run. In a summary it also has a key for each name that the sweep varies.

    Each figure of a program is a key too, such as "tcp.mbit".
    """

    repeat: int
    sink: str
    delivered: float | None
    goodput_mbit: float | None
    latency_p50_ms: float | None
    latency_p95_ms: float | None
    latency_p99_ms: float | None
    leaked: int | None
    verdict: Verdict | None
    survived: float | None
    predicted_survived: float | None
    predicted_goodput_mbit: float | None
    predicted_leaked: int | None
    latency_error_ms: float | None
    processor_limited: bool | None
    status: str
    error: str | None
    log_dir: str
    delivered_of_offered: float | None
    late_seconds: float | None
    warnings: str | None
    backend: str
    bound_mbit: float | None
    outages: int | None
    outage_seconds: float | None
    longest_outage_seconds: float | None


class PointRow(TypedDict):
    """One combination, with a key for each name that the sweep varies. A `_ci95` is half of the interval's width."""

    runs: int
    failed_runs: int
    processor_limited_runs: int
    delivered: float | None
    delivered_ci95: float | None
    goodput_mbit: float | None
    goodput_mbit_ci95: float | None
    latency_p50_ms: float | None
    latency_p50_ms_ci95: float | None
    leaked: float | None
    leaked_ci95: float | None
    predicted_survived: float | None
    predicted_goodput_mbit: float | None
    predicted_leaked: float | None
    survived: float | None
    survived_ci95: float | None
    delivered_of_offered: float | None
    delivered_of_offered_ci95: float | None
    verdict: Verdict | None
    late_runs: int
    backend: str
    bound_mbit: float | None
    outage_seconds: float | None
    outage_seconds_ci95: float | None
    cannot_work: str | None


RUN_COLUMNS, POINT_COLUMNS = tuple(RunRow.__annotations__), tuple(PointRow.__annotations__)
RunResult = tuple[Run, list[RunRow]]


# runs.csv


def run_row(cells: Row) -> RunRow:
    """A column that the cells lack is None. Rows from before there was a choice are Mininet's."""
    return cast(RunRow, {**dict.fromkeys(RUN_COLUMNS), "backend": "mininet", **cells})


def labelled(results: Sequence[RunResult]) -> list[RunRow]:
    """With the columns that say which run each is of, and with every figure that any run has."""
    figures = figure_columns(row for _, rows in results for row in rows)
    found = []
    for run, rows in results:
        for row in rows:
            cells: Row = {**_varied(run), **row, "repeat": run.repeat, "log_dir": f"runs/{run.name}"}
            found.append(cast(RunRow, {**cells, **{column: cells.get(column) for column in figures}}))
    return found


def failed(sinks: Sequence[str], error: str, backend: str) -> list[RunRow]:
    return [run_row({"sink": sink, "status": FAILED, "error": error, "backend": backend}) for sink in sinks]


def measured(results: Results) -> list[RunRow]:
    logs, tables = results.logs, results.tables
    caveats = results.caveats._asdict() | {"warnings": WARNING_SEPARATOR.join(results.caveats.warnings)}
    if results.errors or not logs.finished:
        error = "; ".join(results.errors) or "the emulation ended early; see controller.log"
        return [run_row({**row, **caveats}) for row in failed(list(logs.sinks), error, logs.backend)]
    unmet = [f"{row['key']} {outcome(row)}" for row in results.expectations if not row["met"]]
    predicted_leaks = (tap["predicted"] for tap in tables["taps"] if tap["predicted"] is not None)
    of_the_run = {
        **worst_of(tables["taps"]),
        **caveats,
        "predicted_leaked": max(predicted_leaks, default=None),
        "backend": logs.backend,
        "status": UNMET if unmet else OK,
        "error": "; ".join(unmet) or None,
        "bound_mbit": theory.cut_bound_mbit(logs.plan, list(intervals(logs))),
        **{row["figure"]: row["value"] for row in tables["figures"]},
    }
    return [
        run_row({**of_the_run, **_at_the_sink(logs, delivery), **_outages(tables["outages"], delivery["sink"])})
        for delivery in tables["delivery"]
    ]


def _outages(outages: list[OutageRow], sink: str) -> Row:
    seconds = [outage["seconds"] for outage in outages if outage["sink"] == sink]
    return {
        "outages": len(seconds),
        "outage_seconds": round(sum(seconds), 3),
        "longest_outage_seconds": max(seconds, default=0),
    }


def _varied(run: Run) -> Row:
    return {name: as_cell(value) for name, value in run.values.items()}


def _at_the_sink(logs: Logs, delivery: DeliveryRow) -> Row:
    sink, offered = delivery["sink"], delivery["offered_bytes"]
    return {
        "sink": sink,
        "delivered": delivery["fraction"],
        "delivered_of_offered": round(delivery["delivered_bytes"] / offered, 6) if offered else None,
        "goodput_mbit": _goodput_mbit(logs, logs.sinks[sink]),
        "survived": delivery["survived"],
        **latencies(logs.sinks[sink]),
        **_predicted(logs, sink),
    }


def _goodput_mbit(logs: Logs, lines: list[Line]) -> float:
    """Over the whole run. The modes' own rows leave out the wait for a mode's first arrival."""
    end = logs.end
    timely = [line for line in lines if line["since"] < end]
    seconds = max([end, *(line["time"] for line in timely)]) - logs.start
    return round(float(sum(line["bytes"] for line in timely) * 8e-6 / seconds), 3)


def _predicted(logs: Logs, sink: str) -> Row:
    survivals: list[tuple[float | None, float]] = []
    goodputs: list[tuple[float | None, float]] = []
    survival_in = theory.cached_survival(logs.plan, sink)
    for interval in intervals(logs):
        sending = theory.sending_mbit(interval)
        if sending == 0 and interval.stop < _START_SECONDS:
            continue
        if sending == 0:
            goodputs.append((0.0, interval.seconds))
            continue
        survival = survival_in(interval)
        survivals.append((survival, theory.weight(interval)))
        goodputs.append((None if sending is None or survival is None else sending * survival, interval.seconds))
    return {"predicted_survived": _mean(survivals), "predicted_goodput_mbit": _mean(goodputs)}


def _mean(weighted: Iterable[tuple[float | None, float]]) -> float | None:
    """None if any of it is unknown."""
    total = weights = 0.0
    for value, weight in weighted:
        if value is None:
            return None
        total += value * weight
        weights += weight
    return round(total / weights, 6) if weights else None


# points.csv


def points(results: Iterable[RunResult], left_out: Iterable[tuple[Run, str]] = ()) -> list[PointRow]:
    """The results come by combination. One that was `left_out` gets a row too, with the reason and no figures."""
    by_combination = itertools.groupby(results, key=lambda result: result[0].combination)
    found = {combination: _point(list(repeats)) for combination, repeats in by_combination}
    figures = dict.fromkeys(figure_columns(found.values()))
    found |= {run.combination: _point_left_out(run, reason) for run, reason in left_out}
    return [cast(PointRow, {**point, **figures, **point}) for _, point in sorted(found.items())]


def figure_columns(rows: Iterable[Row]) -> list[str]:
    """Those that come from programs. No other name has a dot."""
    return list(dict.fromkeys(column for row in rows for column in row if "." in column))


def measured_figures(points: Sequence[Row]) -> list[str]:
    """The programs' figures among the points' columns, without those of their intervals."""
    columns = figure_columns(points)
    return [column for column in columns if f"{column}_ci95" in columns]


def _point_left_out(run: Run, reason: str) -> PointRow:
    counts = dict.fromkeys(("runs", "failed_runs", "processor_limited_runs", "late_runs"), 0)
    empty = dict.fromkeys([*run.values, *POINT_COLUMNS])
    return cast(PointRow, {**empty, **counts, **_varied(run), "cannot_work": reason})


def _point(repeats: list[RunResult]) -> PointRow:
    runs = [rows for _, rows in repeats if rows[0]["status"] != FAILED]
    point = dict(_varied(repeats[0][0]))
    point["runs"], point["failed_runs"] = len(runs), len(repeats) - len(runs)
    point["processor_limited_runs"] = sum(bool(rows[0]["processor_limited"]) for rows in runs)
    point["late_runs"] = sum(is_late(rows[0]["late_seconds"]) for rows in runs)
    point["backend"] = repeats[0][1][0]["backend"]
    point["cannot_work"] = None
    figures = [key for key in figure_columns(rows[0] for rows in runs) if any(_numbers(rows, key) for rows in runs)]
    for key in (*_MEASURES, *_PREDICTIONS, *figures):
        by_run = (_numbers(rows, key) for rows in runs)
        samples = [fmean(at_the_sinks) for at_the_sinks in by_run if at_the_sinks]
        point[key] = round(fmean(samples), 6) if samples else None
        if key not in _PREDICTIONS:
            width = half_width(samples)
            point[f"{key}_ci95"] = None if width is None else round(width, 6)
    taps = worst_of([rows[0] for rows in runs])
    point["verdict"] = taps["verdict"]
    if taps["leaked"] is None:  # a run whose leak is not known must not hide behind those that leaked nothing
        point["leaked"] = point["leaked_ci95"] = None
    return cast(PointRow, point)


def _numbers(rows: Iterable[Row], column: str) -> list[float]:
    return [cell for row in rows if isinstance(cell := row.get(column), int | float)]


def half_width(samples: Sequence[float]) -> float | None:
    """Of the 95% interval for the mean, by Student's t. One sample has none.

    >>> round(half_width([9, 10, 11]), 3)
    2.484
    """
    if len(samples) < 2:
        return None
    return student_t95(len(samples) - 1) * stdev(samples) / math.sqrt(len(samples))


@functools.cache
def student_t95(degrees: int) -> float:
    """The t for which P(|T| < t) = 0.95, with so many degrees of freedom. It bisects on atan(t / √degrees)."""
    low, high = 0.0, math.pi / 2
    for _ in range(55):  # each gives a bit of a float
        angle = (low + high) / 2
        low, high = (angle, high) if _central_probability(angle, degrees) < 0.95 else (low, angle)
    return math.sqrt(degrees) * math.tan(low)


def _central_probability(angle: float, degrees: int) -> float:
    """P(|T| < √degrees · tan(angle)), by the finite series 26.7.3 and 26.7.4 of Abramowitz and Stegun."""
    is_odd, cosine = degrees % 2, math.cos(angle)
    series, term = 0.0, cosine if is_odd else 1.0
    for power in range(is_odd, degrees - 1, 2):
        series += term
        term *= cosine**2 * (power + 1) / (power + 2)
    return 2 / math.pi * (angle + math.sin(angle) * series) if is_odd else math.sin(angle) * series
