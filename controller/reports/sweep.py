"""Rebuilds a sweep's report from its runs' results: tables/runs.csv and points.csv, the curves, and report.html."""

import functools
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypedDict, final

from slnc.controller.experiments import sweep_tables
from slnc.controller.experiments.logs import Line
from slnc.controller.experiments.results import (
    is_about_a_broken_tap,
    is_about_lateness,
    is_about_the_processor,
    is_about_unused_parts,
    is_late,
    write_table,
)
from slnc.controller.experiments.sweep import SweepFolder
from slnc.controller.experiments.sweep_tables import PointRow, RunResult, RunRow
from slnc.controller.experiments.tables import Row, number
from slnc.controller.experiments.variation import Run, as_cell, in_words
from slnc.controller.markup import Column, table
from slnc.controller.reports import comparison_chart, outputs, sweep_charts
from slnc.controller.reports.outcome import of_a_sweep
from slnc.controller.reports.overview import NEARLY_ALL
from slnc.controller.reports.pictures.style import styled
from slnc.controller.wording import backend_in_words, count, percent, some

_MOST_NAMED, _MOST_WARNINGS = 3, 10
_EXPLANATION = """<h2>Curves</h2><p>A marker is the mean over the repeats, each of which counts with the mean of its
sinks. A bar is the 95% interval for that mean, by Student's t; one run has none. Lines are what the plan predicts.
For delivery, that is the share of generations that survive independent loss, with repair in full groups; heavy loss
cuts groups short, which protects them better than that. For goodput, it is that share of the rate ω times the narrowest
link's bandwidth, or of the offered traffic if that is less; headers take about 7% of a link at the usual MTU. Files are
resent, so they arrive whole whatever survives.</p><p>Delivery is of what the source accepted, and a source that reaches
no sink accepts little. Survival is of the traffic that was due, so it counts that time too. Latency is of what arrived.
Failed runs are in no mean.</p>"""


@final
class SweepSummary(TypedDict):
    """What a sweep came to.

    Attributes:
        log_dir: The sweep's folder.
        report: The path of report.html.
        backend: "mininet" or "sim"; "mininet, sim" or the like if the sweep varies it.
        finished: Whether every run is done.
        passed: Whether it finished, and no run failed or missed an expectation.
        errors: A sentence for each run that did.
        warnings: What the numbers rest on, with the runs that it concerns, and why any combination cannot work.
        processor_limited: Whether the processor, and not the network, set the pace of any run.
        vary: The names that were varied. Each is also a key of every row below.
        runs: The rows of tables/runs.csv, one for each sink of each run.
        points: The rows of tables/points.csv, one for each combination.
    """

    log_dir: str
    report: str
    backend: str
    finished: bool
    passed: bool
    errors: list[str]
    warnings: list[str]
    processor_limited: bool
    vary: list[str]
    runs: list[RunRow]
    points: list[PointRow]


def write_sweep_report(path: Path) -> SweepSummary:
    folder = SweepFolder(path)
    variation, results = folder.manifest.variation, list(folder.results())
    _mark_broken_runs(results)
    rows = sweep_tables.labelled(results)
    means = sweep_tables.points(results, folder.left_out)
    _mark_broken_points(means, rows, list(variation.values))
    _write_table(path, "runs", [*variation.values, *sweep_tables.RUN_COLUMNS], rows)
    _write_table(path, "points", [*variation.values, *sweep_tables.POINT_COLUMNS], means)
    with styled():
        comparisons = outputs.write_figures(path, comparison_chart.figures(variation, means))
        pictures = outputs.write_figures(path, sweep_charts.figures(variation, means))

    not_ok = [(run, its_rows[0]) for run, its_rows in results if its_rows[0]["status"] != sweep_tables.OK]
    errors = [
        f"{_title(run)}: {'not met' if row['status'] == sweep_tables.UNMET else 'failed'}: {row['error']}"
        for run, row in not_ok
    ]
    warnings, left = [*_left_out(folder), *_warnings(results)], len(folder.to_do())
    body = _opening(folder, results, errors, warnings)
    body += f"<h2>Schemes</h2>{''.join(comparisons.values())}" if comparisons else ""
    body += f'{_EXPLANATION}<div class="curves">{"".join(pictures.values())}</div>'
    body += f'<h2>Points</h2><div class="points">{_table_of_points(list(variation.values), means)}</div>'
    if len(errors) > _MOST_NAMED:
        body += f"<h2>Runs in trouble</h2>{table([{'error': error} for error in errors], ('What happened', 'error'))}"
    facts = f"{count(len(folder.manifest.seconds), 'combination')} · {count(variation.repeats, 'repeat')}"
    backends = folder.backends()
    facts += f" · {' and '.join(map(backend_in_words, backends))}"
    outputs.write_page(path, folder.manifest.name, facts, body, _first_run(folder))
    return {
        "log_dir": str(path),
        "report": str(path / "report.html"),
        "backend": ", ".join(backends),
        "finished": not left,
        "passed": not (left or errors),
        "errors": errors,
        "warnings": warnings,
        "processor_limited": any(row["processor_limited"] for row in rows),
        "vary": list(variation.values),
        "runs": rows,
        "points": means,
    }


def _write_table(path: Path, name: str, columns: list[str], rows: Sequence[Row]) -> None:
    write_table(path, name, list(dict.fromkeys([*columns, *sweep_tables.figure_columns(rows)])), rows)


def _mark_broken_runs(results: list[RunResult]) -> None:
    """A failed run keeps no measurements, so only its error tells of a broken tap."""
    for _, rows in results:
        for row in rows:
            if row["status"] == sweep_tables.FAILED and is_about_a_broken_tap(row["error"] or ""):
                row["verdict"] = "broken"


def _mark_broken_points(means: list[PointRow], rows: list[RunRow], varied: list[str]) -> None:
    """A failed run is in no mean, but its verdict must not hide behind those of the other repeats."""
    broken = [[row.get(name) for name in varied] for row in rows if row["verdict"] == "broken"]
    for point in means:
        if [point.get(name) for name in varied] in broken:
            point["verdict"] = "broken"


def _opening(folder: SweepFolder, results: list[RunResult], errors: list[str], warnings: list[str]) -> str:
    left, has_expectations = len(folder.to_do()), bool(_first_run(folder).get("expect"))
    sentence, kind = of_a_sweep([rows for _, rows in results], left, has_expectations, len(warnings))
    failures = [f"{count(left, 'run')} of this sweep have yet to be done."] if left else []
    failures += [outputs.as_a_sentence(f"with {error}") for error in errors[:_MOST_NAMED]]
    parts = [
        outputs.paragraphs([sentence], f"outcome {kind}"),
        outputs.paragraphs(failures, "failed"),
        outputs.paragraphs(map(outputs.as_a_sentence, warnings), "notice"),
        outputs.paragraphs(_overview(folder, results), "overview"),
    ]
    return "".join(parts)


def _left_out(folder: SweepFolder) -> Iterator[str]:
    for run, reason in folder.left_out:
        yield f"the combination {in_words(run.values)} cannot work, and is left out: {reason}"


def figure_with_interval(point: PointRow, column: str) -> str:
    """A program's figure can have any size, so it gets four significant digits or more."""
    mean = number(point, column)
    return with_interval(point, column, max(3 - math.floor(math.log10(abs(mean))), 0) if mean else 0)


def with_interval(point: PointRow, column: str, digits: int) -> str:
    """Such as "0.660 ± 0.012"."""
    mean, width = number(point, column), number(point, f"{column}_ci95")
    if mean is None:
        return "-"
    return f"{mean:.{digits}f}" + ("" if width is None else f" ± {width:.{digits}f}")


def rounded(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def _title(run: Run) -> str:
    return ", ".join(filter(None, [in_words(run.values), f"repeat {run.repeat}"]))


def _first_run(folder: SweepFolder) -> Line:
    try:
        return json.loads(folder.scenario_file(folder.manifest.working[0]).with_name("run.json").read_bytes())
    except (OSError, ValueError):
        return {}


def _warnings(results: list[RunResult]) -> Iterator[str]:
    """Each kind once, with the runs that it concerns."""
    runs = [(run, rows[0]) for run, rows in results]
    if limited := [run for run, row in runs if row["processor_limited"]]:
        advice = "offer less, or give the links a lower bw"
        yield f"the processor, not the network, was the limit in {_which(limited)}; {advice}"
    if late := [run for run, row in runs if is_late(row["late_seconds"])]:
        worst = max(row["late_seconds"] or 0 for _, row in runs)
        advice = "space the events out, or use a less busy machine"
        yield f"events took effect up to {worst:.2f} s late in {_which(late)}; {advice}"
    # Only the rows of an earlier release have no text there, not even an empty one.
    if older := [run for run, row in runs if row["warnings"] is None and row["survived"] is not None]:
        advice = "delete their folders to have them done again"
        yield f"an earlier release measured {_which(older)}, so `survived` leaves out outages there; {advice}"
    yield from _other_warnings(runs)


def _other_warnings(runs: list[tuple[Run, RunRow]]) -> Iterator[str]:
    runs_by_warning: dict[str, list[Run]] = {}
    for run, row in runs:
        for warning in filter(None, (row["warnings"] or "").split(sweep_tables.WARNING_SEPARATOR)):
            is_told = is_about_lateness(warning) or (row["processor_limited"] and is_about_the_processor(warning))
            if not is_told:
                runs_by_warning.setdefault(warning, []).append(run)
    if len(alike := list(filter(is_about_unused_parts, runs_by_warning))) > _MOST_NAMED:
        concerned = {run.name for warning in alike for run in runs_by_warning.pop(warning)}
        cause = "since a plan does not use all that they name; tables/runs.csv says which"
        yield f"in {count(len(concerned), 'run')}, some events had no effect, {cause}"
    for warning, its_runs in list(runs_by_warning.items())[:_MOST_WARNINGS]:
        yield f"in {_which(its_runs)}: {warning}"
    if len(runs_by_warning) > _MOST_WARNINGS:
        yield f"tables/runs.csv has {count(len(runs_by_warning) - _MOST_WARNINGS, 'more warning')}"


def _which(runs: list[Run]) -> str:
    """Such as "2 runs, at (p = 5)"."""
    places = [f"({words})" for words in dict.fromkeys(in_words(run.values) for run in runs) if words]
    return count(len(runs), "run") + (f", at {some(places, _MOST_NAMED)}" if places else "")


def _overview(folder: SweepFolder, results: list[RunResult]) -> Iterator[str]:
    variation = folder.manifest.variation
    titles = {name: name if name == setting else f"{name} ({setting})" for name, setting in variation.settings.items()}
    varied = [
        f"{titles[name]} took the values {some([str(as_cell(value)) for value in values])}"
        for name, values in variation.values.items()
    ]
    yield f"The scenario ran {count(len(results), 'time')}" + (f": {'; '.join(varied)}." if varied else ".")
    rows = [(run, row) for run, its_rows in results for row in its_rows]
    yield _what_arrived(rows)
    shares = [row["delivered_of_offered"] for _, row in rows if row["delivered_of_offered"] is not None]
    if shares and min(shares) < NEARLY_ALL:
        yield f"Of what was offered, they got from {percent(min(shares))} to {percent(max(shares))}."
    if longest := max((row["longest_outage_seconds"] or 0 for _, row in rows), default=0):
        run, row = next((run, row) for run, row in rows if row["longest_outage_seconds"] == longest)
        yield f"The longest outage lasted {longest:g} s, at {row['sink']}, with {_title(run)}."
    yield _what_the_taps_learnt([its_rows[0] for _, its_rows in results if its_rows[0]["verdict"]])
    statuses = [its_rows[0]["status"] for _, its_rows in results]
    failures = (
        f" {count(statuses.count(sweep_tables.FAILED), 'run')} failed." if sweep_tables.FAILED in statuses else ""
    )
    if _first_run(folder).get("expect"):
        yield f"{statuses.count(sweep_tables.OK)} of {count(len(statuses), 'run')} met the expectations.{failures}"
    else:
        yield f"The scenario has no expectations.{failures}"


def _what_arrived(rows: list[tuple[Run, RunRow]]) -> str:
    shares = [(row["delivered"], row["sink"], run) for run, row in rows if row["delivered"] is not None]
    if not shares:
        return "No run has measured any delivery."
    least, sink, run = min(shares, key=lambda each: each[0])
    if least >= 1:
        which = "run" if len(shares) == len(rows) else "run that measured it"
        return f"In every {which}, every sink got all that the source accepted."
    most = max(share for share, _, _ in shares)
    return (
        f"The sinks got from {percent(least)} to {percent(most)} of what the source accepted; "
        f"the least was at {sink}, with {_title(run)}."
    )


def _what_the_taps_learnt(tapped: list[RunRow]) -> str:
    if not tapped:
        return "Nobody tapped."
    leaks = [row["leaked"] for row in tapped if row["leaked"]]
    secure = sum(row["verdict"] == "secure" for row in tapped)
    parts = [f"nothing in {count(secure, 'run')}"] if secure else []
    parts += [f"up to {count(max(leaks), 'symbol')} of a generation in {count(len(leaks), 'run')}"] if leaks else []
    unknown = len(tapped) - secure - len(leaks)
    parts += [f"an unknown amount in {count(unknown, 'run')}"] if unknown else []
    broken = sum(row["verdict"] == "broken" for row in tapped)
    return f"The taps learnt {', and '.join(parts)}." + (
        f" A tap is broken in {count(broken, 'run')}." if broken else ""
    )


def _table_of_points(names: list[str], means: list[PointRow]) -> str:
    def has(column: str) -> bool:
        return any(number(point, column) for point in means)

    varied: list[Column] = [(name, lambda point, name=name: str(point[name])) for name in names]  # type: ignore[misc]
    return table(
        means,
        *varied,
        ("Runs", lambda point: "cannot work" if point["cannot_work"] else point["runs"]),
        *[("Failed", "failed_runs")] * has("failed_runs"),
        *(
            (name, functools.partial(figure_with_interval, column=name))
            for name in sweep_tables.measured_figures(means)
        ),
        ("Delivered, of accepted", lambda point: with_interval(point, "delivered", 3)),
        ("Delivered, of offered", lambda point: with_interval(point, "delivered_of_offered", 3)),
        ("Survived, share", lambda point: with_interval(point, "survived", 3)),
        ("Theory, share", lambda point: rounded(point["predicted_survived"], 3)),
        ("Goodput, Mbit/s", lambda point: with_interval(point, "goodput_mbit", 2)),
        ("Theory, Mbit/s", lambda point: rounded(point["predicted_goodput_mbit"], 2)),
        *[("Cut bound, Mbit/s", lambda point: rounded(point["bound_mbit"], 2))] * has("bound_mbit"),
        *[("Outages, s", lambda point: with_interval(point, "outage_seconds", 3))] * has("outage_seconds"),
        ("Median latency, ms", lambda point: with_interval(point, "latency_p50_ms", 1)),
        ("Leaked, symbols", lambda point: with_interval(point, "leaked", 1)),
        ("Theory, symbols", lambda point: rounded(point["predicted_leaked"], 1)),
        ("Worst verdict", "verdict"),
    )
