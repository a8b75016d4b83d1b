"""One run as rows of tables/runs.csv: for each sink, what was measured and what theory predicts."""

from collections.abc import Iterable, Sequence

from .. import theory
from ..expectations import outcome
from ..logs import Logs
from ..reports.report import Results
from ..stretches import stretches
from ..tables import Row, latencies, worst_of

COLUMNS = (
    *("repeat", "sink", "delivered", "goodput_mbit", "latency_p50_ms", "latency_p95_ms", "latency_p99_ms", "leaked"),
    *("verdict", "survived", "predicted_survived", "predicted_goodput_mbit", "predicted_leaked", "latency_error_ms"),
    *("processor_limited", "status", "error", "log_dir"),
)
OK, UNMET, FAILED = "ok", "unmet", "failed"
_START_SECONDS = 0.1  # within which traffic that is due at 0 has begun


def failed(sinks: Sequence[str], error: str) -> list[Row]:
    return [dict.fromkeys(COLUMNS) | {"sink": sink, "status": FAILED, "error": error} for sink in sinks]


def measured(results: Results) -> list[Row]:
    logs, tables = results.logs, results.tables
    if results.errors or not logs.finished:
        return failed(list(logs.sinks), "; ".join(results.errors) or "the emulation ended early; see controller.log")
    unmet = [f"{row['key']} {outcome(row)}" for row in results.expectations if not row["met"]]
    predicted_leaks = (tap["predicted"] for tap in tables["taps"] if tap["predicted"] is not None)
    of_the_run = dict.fromkeys(COLUMNS) | worst_of(tables["taps"])
    of_the_run |= {"predicted_leaked": max(predicted_leaks, default=None), "processor_limited": bool(results.warnings)}
    of_the_run |= {"status": UNMET if unmet else OK, "error": "; ".join(unmet) or None}
    return [of_the_run | _at_the_sink(logs, tables, delivery) for delivery in tables["delivery"]]


def _at_the_sink(logs: Logs, tables: dict[str, list[Row]], delivery: Row) -> Row:
    sink = delivery["sink"]
    lines, by_mode = logs.sinks[sink], [row for row in tables["modes"] if row["sink"] == sink]
    decoded, lost = (sum(line[key] for line in lines) for key in ("generations", "losses"))
    return {
        "sink": sink,
        "delivered": delivery["fraction"],
        "goodput_mbit": _mean((row["measured_mbit"], row["seconds"]) for row in by_mode),
        "survived": decoded / (decoded + lost) if decoded + lost else None,
        **latencies(lines),
        **_predicted(logs, sink),
    }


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
        survivals.append((survival, stretch.seconds * (sending or 1)))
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
