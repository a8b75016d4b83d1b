"""The commands that run scenarios and make pictures and reports."""

import contextlib
import sys
from argparse import Namespace
from collections.abc import Iterator

from slnc.algebra.mode import Mode
from slnc.controller.cli import output
from slnc.controller.cli.planning import chosen_plan
from slnc.controller.experiments.expectations import outcome
from slnc.controller.experiments.sweep_tables import measured_figures
from slnc.controller.progress import Progress
from slnc.controller.reports.overview import outages_in_words
from slnc.controller.reports.pictures import drawing
from slnc.controller.reports.run import RunSummary, figure_in_words
from slnc.controller.reports.sweep import SweepSummary, figure_with_interval, rounded, with_interval
from slnc.controller.runner import run_scenario, write_report

_MOST_FIGURES = 4  # of the programs', in a sweep's table


def run(arguments: Namespace) -> int:
    with _progress() as progress:
        summary = run_scenario(
            arguments.scenario, arguments.log_dir, progress, backend=arguments.backend, jobs=arguments.jobs
        )
    output.report(arguments.json, summary, _describe(summary))
    if "expectations" in summary:
        for row in summary["expectations"]:
            if not row["met"]:
                output.warn(f"expect.{row['key']} is not met: {outcome(row)}")
    _print_problems(summary)
    return 0 if summary["passed"] else 1


def report(arguments: Namespace) -> int:
    summary = write_report(arguments.log_dir)
    output.report(arguments.json, summary, _describe(summary))
    _print_problems(summary)
    return 0


def draw(arguments: Namespace) -> int:
    with output.progress_bar() as progress:
        plan = chosen_plan(arguments, progress)
    options = {key: vars(arguments)[key] for key in ("tap", "nodes", "edge_labels", "machines")}
    drawing.draw(plan, arguments.output, arguments.rate, arguments.level, pins=dict(arguments.pins or ()), **options)
    output.say(arguments.output)
    return 0


@contextlib.contextmanager
def _progress() -> Iterator[Progress]:
    """Where no bar can be drawn, as in a batch job's log, each run of a sweep gets a line."""
    told = set()
    with output.progress_bar() as bar:

        def show(what: str, done: int, total: int) -> None:
            bar(what, done, total)
            if what.startswith("run ") and what not in told and not sys.stderr.isatty():
                told.add(what)
                output.warn(what)

        yield show


def _print_problems(summary: RunSummary | SweepSummary) -> None:
    for problem in [*summary["errors"], *(f"warning: {warning}" for warning in summary["warnings"])]:
        output.warn(problem)


def _describe(summary: RunSummary | SweepSummary) -> Iterator[str]:
    yield from _describe_a_sweep(summary) if "points" in summary else _describe_a_run(summary)
    if summary["backend"] == "sim":
        yield "Simulated, in virtual time."
    yield f"Report{'' if summary['finished'] else ' of an unfinished run'}: {summary['report']}"


def _describe_a_sweep(summary: SweepSummary) -> list[str]:
    titles = ("runs", "delivered", "survived", "theory", "Mbit/s", "theory", "leaked")
    figures = measured_figures(summary["points"])[:_MOST_FIGURES]
    rows: list[list[object]] = [[*summary["vary"], *titles, *figures]]
    for point in summary["points"]:
        shares = (with_interval(point, column, 3) for column in ("delivered", "survived"))
        delivery = *shares, rounded(point["predicted_survived"], 3)
        goodput = with_interval(point, "goodput_mbit", 1), rounded(point["predicted_goodput_mbit"], 1)
        doubt = f" ({point['verdict']})" if point["verdict"] in ("unchecked", "broken") else ""
        leaked = rounded(point["leaked"], 1) + doubt
        printed = (figure_with_interval(point, figure) for figure in figures)
        rows.append([*map(point.get, summary["vary"]), point["runs"], *delivery, *goodput, leaked, *printed])
    return output.table(rows)


def _describe_a_run(summary: RunSummary) -> Iterator[str]:
    rows: list[list[object]] = [["mode", "sink", "Mbit/s", "theory", "lost", "leaked", "verdict"]]
    for row in summary["modes"]:
        speeds = [round(float(mbit), 1) for mbit in (row["measured_mbit"], row["theoretical_mbit"])]
        leaked = "-" if row["leaked"] is None else row["leaked"]
        rows.append(
            [str(Mode(row["rate"], row["level"])), row["sink"], *speeds, row["losses"], leaked, row["verdict"] or "-"]
        )
    yield from output.table(rows)
    for delivery in summary["delivery"]:
        if delivery["offered_bytes"]:
            sizes = (f"{delivery.get(f'{stage}_bytes'):,} {stage}" for stage in ("offered", "accepted", "delivered"))
            yield f"{delivery['sink']}, in bytes: {', '.join(sizes)}"
    yield from outages_in_words(summary["outages"])
    yield from (f"{name}: {figure_in_words(value)}" for name, value in summary["figures"].items())
    yield from (f"met: {row['key']} {outcome(row)}" for row in summary["expectations"] if row["met"])
