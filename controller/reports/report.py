"""Rebuilds one run's report from its log folder: report.html, tables/*.csv and figures/*.svg and .pdf."""

from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from slnc.controller.errors import InputError
from slnc.controller.experiments.caveats import Caveats, caveats_of
from slnc.controller.experiments.expectations import judge
from slnc.controller.experiments.logs import Logs, read_logs
from slnc.controller.experiments.stretches import stretches
from slnc.controller.experiments.tables import COLUMNS, Row, build_tables
from slnc.controller.reports import charts, outputs, page
from slnc.controller.reports.pictures.drawing import plan_figure
from slnc.controller.reports.pictures.network import Marks
from slnc.controller.reports.pictures.sheet import MAX_EDGES
from slnc.controller.reports.pictures.style import styled


class Results(NamedTuple):
    logs: Logs
    tables: dict[str, list[Row]]
    expectations: list[Row]
    errors: list[str]
    caveats: Caveats


def write_tables(folder: Path) -> Results:
    logs = read_logs(folder)
    try:
        tables = build_tables(logs)
        results = Results(logs, tables, list(judge(logs, tables)), _errors(logs, tables), caveats_of(logs))
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"the logs in {folder} are damaged ({error!r}); run the scenario again") from None
    for name, rows in tables.items():
        outputs.write_table(folder, name, COLUMNS[name], rows)
    return results


def write_run_report(folder: Path) -> dict[str, Any]:
    logs, tables, expectations, errors, caveats = write_tables(folder)
    with styled():
        pictures = outputs.write_figures(folder, _figures(logs, tables))
    body = page.opening(logs, tables, expectations, [*errors, *caveats.warnings]) + page.sections(tables, pictures)
    outputs.write_page(
        folder, str(logs.run.get("name", "Emulation")), page.facts(logs), body, logs.run.get("versions", {})
    )
    return {
        "log_dir": str(folder),
        "report": str(folder / "report.html"),
        "finished": logs.finished,
        "passed": logs.finished and all(row["met"] for row in expectations) and not errors,
        "expectations": expectations,
        "errors": errors,
        "warnings": caveats.warnings,
        "processor_limited": caveats.processor_limited,
        "late_seconds": caveats.late_seconds,
        "delivery": tables["delivery"],
        "modes": tables["modes"],
        "taps": tables["taps"],
    }


def _errors(logs: Logs, tables: dict[str, list[Row]]) -> list[str]:
    lost = [f"the machine {event['machine']} was lost: {event['reason']}" for event in logs.of("machine_lost")]
    unsent = [event["error"] for event in logs.of("send_failed")]
    broken = [tap for tap in tables["taps"] if tap["verdict"] == "broken"]
    return [*lost, *unsent, *dict.fromkeys(f"the tap on {tap['edges']} is broken: {tap['reasons']}" for tap in broken)]


def _figures(logs: Logs, tables: dict[str, list[Row]]) -> dict[str, Figure]:
    spans = list(stretches(logs))
    tapped = {edge for tap in logs.taps for edge in tap.edges}
    links = [*logs.events[0]["status"]["edges"].values(), *logs.of("link")]
    failed = {link["id"] for link in links if not link["up"] or any(map(link.get, ("loss", "gemodel", "corrupt")))}
    figures = {
        "goodput": charts.timeline_chart(tables["goodput"], tables["leakage"], tables["events"], spans),
        "modes": charts.modes_chart(tables["modes"]),
        "updates": charts.updates_chart(tables["nodes"]),
    }
    if len(logs.plan.code.network.edges) <= MAX_EDGES:
        figures["network"] = plan_figure(
            logs.plan, {span.mode for span in spans}, Marks(tapped, failed, logs.placement)
        )
    return figures
