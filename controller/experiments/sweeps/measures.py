"""One run as rows of tables/runs.csv: for each sink, what was measured and what theory predicts."""

from collections.abc import Iterable, Sequence

from slnc.controller.experiments import theory
from slnc.controller.experiments.expectations import outcome
from slnc.controller.experiments.logs import Line, Logs
from slnc.controller.experiments.stretches import stretches
from slnc.controller.experiments.tables import Row, latencies, worst_of
from slnc.controller.reports.report import Results

COLUMNS = (
    *("repeat", "sink", "delivered", "goodput_mbit", "latency_p50_ms", "latency_p95_ms", "latency_p99_ms", "leaked"),
    *("verdict", "survived", "predicted_survived", "predicted_goodput_mbit", "predicted_leaked", "latency_error_ms"),
    *("processor_limited", "status", "error", "log_dir", "delivered_of_offered", "late_seconds", "warnings"),
)
OK, UNMET, FAILED = "ok", "unmet", "failed"
WARNING_SEPARATOR = " | "  # in one cell; a warning may have commas and semicolons
_START_SECONDS = 0.1  # within which traffic that is due at 0 has begun


def failed(sinks: Sequence[str], error: str) -> list[Row]:
    return [dict.fromkeys(COLUMNS) | {"sink": sink, "status": FAILED, "error": error} for sink in sinks]


def measured(results: Results) -> list[Row]:
    logs, tables = results.logs, results.tables
    caveats = results.caveats._asdict() | {"warnings": WARNING_SEPARATOR.join(results.caveats.warnings)}
    if results.errors or not logs.finished:
        error = "; ".join(results.errors) or "the emulation ended early; see controller.log"
        return [row | caveats for row in failed(list(logs.sinks), error)]
    unmet = [f"{row['key']} {outcome(row)}" for row in results.expectations if not row["met"]]
    predicted_leaks = (tap["predicted"] for tap in tables["taps"] if tap["predicted"] is not None)
    of_the_run = dict.fromkeys(COLUMNS) | worst_of(tables["taps"])
    of_the_run |= {"predicted_leaked": max(predicted_leaks, default=None)} | caveats
    of_the_run |= {"status": UNMET if unmet else OK, "error": "; ".join(unmet) or None}
    return [of_the_run | _at_the_sink(logs, delivery) for delivery in tables["delivery"]]


def _at_the_sink(logs: Logs, delivery: Row) -> Row:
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
    """Over the whole run. The modes' own figures leave out the wait for a mode's first arrival."""
    end = logs.end
    timely = [line for line in lines if line["since"] < end]
    seconds = max([end, *(line["time"] for line in timely)]) - logs.start
    return round(float(sum(line["bytes"] for line in timely) * 8e-6 / seconds), 3)


def _predicted(logs: Logs, sink: str) -> Row:
    survivals: list[tuple[float | None, float]] = []
    goodputs: list[tuple[float | None, float]] = []
    for stretch in stretches(logs):
        sending = theory.sending_mbit(stretch)
        if sending == 0 and stretch.stop < _START_SECONDS:
            continue
        if sending == 0:
            goodputs.append((0.0, stretch.seconds))
            continue
        survival = theory.survival(logs.plan, stretch, sink)
        survivals.append((survival, theory.weight(stretch)))
        goodputs.append((None if sending is None or survival is None else sending * survival, stretch.seconds))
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
