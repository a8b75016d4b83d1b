"""Rebuilds a run's report from its log folder: report.html, tables/*.csv and figures/*.svg and .pdf."""

import csv
import io
import os
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import make_folder, write_whole
from . import charts
from .drawing import plan_figure
from .expectations import judge
from .logs import Logs, read_logs
from .page import build_page
from .style import render, styled
from .tables import COLUMNS, Row, build_tables, stretches


def write_report(log_dir: str | os.PathLike[str]) -> dict[str, Any]:
    """Returns the summary that `slnc run --json` prints."""
    folder = Path(log_dir).absolute()
    logs = read_logs(folder)
    try:
        tables = build_tables(logs)
        expectations = list(judge(logs, tables))
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"the logs in {folder} are damaged ({error!r}); run the scenario again") from None
    for name, rows in tables.items():
        write_whole(make_folder(folder / "tables") / f"{name}.csv", _csv(COLUMNS[name], rows))
    pictures = _write_figures(logs, tables, make_folder(folder / "figures"))
    write_whole(folder / "report.html", build_page(logs, tables, expectations, pictures).encode(errors="replace"))
    broken = [
        f"the tap on {tap['edges']} is broken: {tap['reasons']}" for tap in tables["taps"] if tap["verdict"] == "broken"
    ]
    lost = [f"the machine {event['machine']} was lost: {event['reason']}" for event in logs.of("machine_lost")]
    errors = [*lost, *(event["error"] for event in logs.of("send_failed")), *dict.fromkeys(broken)]
    return {
        "log_dir": str(folder),
        "report": str(folder / "report.html"),
        "finished": logs.finished,
        "passed": logs.finished and all(row["met"] for row in expectations) and not errors,
        "expectations": expectations,
        "errors": errors,
        "delivery": tables["delivery"],
        "modes": tables["modes"],
        "taps": tables["taps"],
    }


def _write_figures(logs: Logs, tables: dict[str, list[Row]], folder: Path) -> dict[str, bytes]:
    spans = list(stretches(logs))
    tapped = {edge for tap in logs.of("tap") for edge in tap["edges"]}
    links = [*logs.events[0]["status"]["edges"].values(), *logs.of("link")]
    failed = {link["id"] for link in links if not link["up"] or any(map(link.get, ("loss", "gemodel", "corrupt")))}
    pictures = {}
    with styled():
        figures = {
            "network": plan_figure(logs.plan, {span.mode for span in spans}, tapped, failed, logs.placement),
            "goodput": charts.goodput_chart(tables["goodput"], tables["events"], spans),
            "modes": charts.modes_chart(tables["modes"]),
            "updates": charts.updates_chart(tables["nodes"]),
        }
        for name, figure in figures.items():
            pictures[name] = render(figure, "svg")
            write_whole(folder / f"{name}.svg", pictures[name])
            write_whole(folder / f"{name}.pdf", render(figure, "pdf"))
    return pictures


def _csv(columns: tuple[str, ...], rows: list[Row]) -> bytes:
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(columns)
    writer.writerows([_as_text(row[column]) for column in columns] for row in rows)
    return buffer.getvalue().encode(errors="replace")


def _as_text(cell: object) -> object:
    """A spreadsheet would run a label that begins like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
