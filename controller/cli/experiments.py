"""The commands that run scenarios and make pictures and reports."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...algebra.mode import Mode
from ..experiments import drawing
from ..experiments.report import write_report
from ..experiments.runner import run_scenario
from ..files import new_log_dir
from . import output
from .offline import chosen_plan


def run(arguments: Namespace) -> int:
    log_dir = Path(arguments.log_dir or new_log_dir(Path(arguments.scenario).stem))
    try:
        with output.progress_bar() as progress:
            summary = run_scenario(arguments.scenario, log_dir, progress)
    except KeyboardInterrupt:
        if (log_dir / "report.html").exists():
            output.warn(f"what was measured so far is in {log_dir / 'report.html'}")
        raise
    output.report(arguments.json, summary, _describe(summary))
    for row in summary["expectations"]:
        if not row["met"]:
            output.warn(f"expect.{row['key']} is not met: {_outcome(row)}")
    for error in summary["errors"]:
        output.warn(error)
    return 0 if summary["passed"] else 1


def report(arguments: Namespace) -> int:
    summary = write_report(arguments.log_dir)
    return output.report(arguments.json, summary, _describe(summary))


def draw(arguments: Namespace) -> int:
    with output.progress_bar() as progress:
        plan = chosen_plan(arguments, progress)
    drawing.draw(
        plan, arguments.output, arguments.rate, arguments.level, machines=arguments.machines, pins=dict(arguments.pin)
    )
    output.say(arguments.output)
    return 0


def _describe(summary: dict[str, Any]) -> Iterator[str]:
    rows: list[list[object]] = [["mode", "sink", "Mbit/s", "theory", "lost", "leaked", "verdict"]]
    for row in summary["modes"]:
        speeds = [round(float(row[f"{key}_mbit"]), 1) for key in ("measured", "theoretical")]
        leaked = "-" if row["leaked"] is None else row["leaked"]
        rows.append(
            [str(Mode(row["rate"], row["level"])), row["sink"], *speeds, row["losses"], leaked, row["verdict"] or "-"]
        )
    yield from output.table(rows)
    for row in summary["delivery"]:
        if row["offered_bytes"]:
            sizes = (f"{row[f'{stage}_bytes']:,} {stage}" for stage in ("offered", "accepted", "delivered"))
            yield f"{row['sink']}, in bytes: {', '.join(sizes)}"
    yield from (f"met: {row['key']} {_outcome(row)}" for row in summary["expectations"] if row["met"])
    yield f"Report{'' if summary['finished'] else ' of an unfinished run'}: {summary['report']}"


def _outcome(row: dict[str, Any]) -> str:
    measured = "not measured" if row["measured"] is None else f"{row['measured']:.6g}"
    return f"should be {row['expected']}, and was {measured}" + (f": {row['reason']}" if row["reason"] else "")
