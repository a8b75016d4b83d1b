"""One run's report, rebuilt from its log folder: report.html, and figures/*.svg and .pdf.

The page opens with the outcome and an overview in sentences, and goes on to the tables. Every value in it is escaped.
"""

import time
from operator import itemgetter
from pathlib import Path
from typing import TypedDict, final

from matplotlib.figure import Figure

from slnc.algebra.mode import Mode
from slnc.controller.adversary.result import worst
from slnc.controller.emulation.settings import LOCALHOST
from slnc.controller.experiments.expectations import Expectation, outcome
from slnc.controller.experiments.logs import Logs, intervals
from slnc.controller.experiments.outages import OutageRow
from slnc.controller.experiments.results import Results, write_tables
from slnc.controller.experiments.tables import DeliveryRow, ModeRow, Tables, is_unknown, without_traces
from slnc.controller.experiments.tap_tables import FORWARD, TapRow, is_on_unused_parts
from slnc.controller.markup import Column, cell_of, table, text
from slnc.controller.reports import outputs, run_charts
from slnc.controller.reports.outcome import of_a_run
from slnc.controller.reports.outputs import paragraphs
from slnc.controller.reports.overview import overview, why_outside
from slnc.controller.reports.pictures.drawing import Marks, plan_figure
from slnc.controller.reports.pictures.layout import MAX_EDGES
from slnc.controller.reports.pictures.style import label, styled
from slnc.controller.wording import backend_in_words, percent, some

_MOST_COMBINATIONS, _LONGEST_COMBINATION = 3, 40


@final
class RunSummary(TypedDict):
    """What one run came to.

    Attributes:
        log_dir: The log folder.
        report: The path of report.html.
        backend: "mininet" or "sim".
        finished: Whether the run reached its end, and the emulation was taken down.
        passed: Whether it finished, met every expectation and had no error.
        expectations: A row for each key of the scenario's `expect`.
        errors: What fails any run: a lost machine, traffic that could not be sent, a broken tap, and a policy,
            a relay or a program of yours that failed.
        warnings: What the numbers rest on. These do not fail a run.
        processor_limited: Whether the processor, and not the network, set the pace.
        late_seconds: The most that any event was late, if the logs say.
        delivery: A row for each sink.
        modes: A row for each mode at each sink.
        taps: A row for each tap in each mode.
        scheme: "coded", "forwarding", "tree" or "rlnc".
        relays: The relays of your own that ran, by node.
        outages: A row for each time that a sink decoded nothing while traffic was due.
        figures: What the scenario's programs printed, by names such as "tcp.mbit".
    """

    log_dir: str
    report: str
    backend: str
    finished: bool
    passed: bool
    expectations: list[Expectation]
    errors: list[str]
    warnings: list[str]
    processor_limited: bool
    late_seconds: float | None
    delivery: list[DeliveryRow]
    modes: list[ModeRow]
    taps: list[TapRow]
    scheme: str
    relays: dict[str, str]
    outages: list[OutageRow]
    figures: dict[str, float | str]


def write_run_report(folder: Path) -> RunSummary:
    results = write_tables(folder)
    logs, tables, expectations, errors, caveats = results
    with styled():
        pictures = outputs.write_figures(folder, _figures(logs, tables))
    body = _opening(results) + _sections(logs, tables, pictures)
    outputs.write_page(folder, str(logs.run.get("name", "Emulation")), _facts(logs), body, logs.run)
    return {
        "log_dir": str(folder),
        "report": str(folder / "report.html"),
        "backend": logs.backend,
        "finished": logs.finished,
        "passed": results.passed,
        "expectations": expectations,
        "errors": errors,
        "warnings": caveats.warnings,
        "processor_limited": caveats.processor_limited,
        "late_seconds": caveats.late_seconds,
        "delivery": tables["delivery"],
        "modes": tables["modes"],
        "taps": tables["taps"],
        "scheme": logs.plan.scheme,
        "relays": logs.relays,
        "outages": tables["outages"],
        "figures": {row["figure"]: row["value"] for row in tables["figures"]},
    }


def _figures(logs: Logs, tables: Tables) -> dict[str, Figure]:
    spans = list(intervals(logs))
    tapped = {edge for tap in logs.taps for edge in tap.edges}
    links = [*logs.events[0]["status"]["edges"].values(), *logs.of("link")]
    failed = {link["id"] for link in links if not link["up"] or any(map(link.get, ("loss", "gemodel", "corrupt")))}
    figures = {
        "goodput": run_charts.timeline_chart(tables, spans),
        "modes": run_charts.modes_chart(tables["modes"]),
        "updates": run_charts.updates_chart(tables["nodes"]),
    }
    if len(logs.plan.links.edges) <= MAX_EDGES:
        figures["network"] = plan_figure(
            logs.plan, {span.mode for span in spans}, Marks(tapped, failed, logs.placement)
        )
    return figures


# The page


def _facts(logs: Logs) -> str:
    plan, began = logs.plan, time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(logs.start))
    code = f"C = {plan.capacity} · {plan.code.field} · construction {plan.construction} · seed {plan.seed}"
    return f"{began} · scheme {plan.scheme} · {code} · {backend_in_words(logs.backend, logs.default_bw)}"


def _opening(results: Results) -> str:
    logs, tables, expectations, errors, caveats = results
    unmet = [f"Not met: {row['key']} {outcome(row)}." for row in expectations if not row["met"]]
    failures = [*map(outputs.as_a_sentence, errors), *unmet]
    failures += [] if logs.finished else ["This run did not finish. The page shows what it logged."]
    met = [f"Met: {row['key']} {outcome(row)}." for row in expectations if row["met"]]
    sentence, kind = of_a_run(results)
    parts = [
        paragraphs([sentence], f"outcome {kind}"),
        paragraphs(failures, "failed"),
        paragraphs(met, "met" if results.passed else "aside"),  # nothing of a failed run is green
        paragraphs(map(outputs.as_a_sentence, caveats.warnings), "notice"),
        paragraphs(overview(logs, tables), "overview"),
    ]
    return "".join(parts) + _headlines(tables)


def _sections(logs: Logs, tables: Tables, pictures: dict[str, str]) -> str:
    modes = table(
        tables["modes"],
        ("Mode", _mode),
        ("Sink", "sink"),
        ("Time, s", "seconds"),
        ("Measured, Mbit/s", "measured_mbit"),
        ("Theoretical, Mbit/s", "theoretical_mbit"),
        ("Bound", "bound"),
        *((f"Latency p{rank}, ms", f"latency_p{rank}_ms") for rank in (50, 95, 99)),
        *[("± ms", "latency_error_ms")] * any(row["latency_error_ms"] for row in tables["modes"]),
        ("Given up, generations", "losses"),
        ("Leaked, symbols", "leaked"),
    )
    counts = (
        ("Restarts", "restarts"),
        ("Frames in", "frames_in"),
        ("Frames out", "frames_out"),
        ("Frames dropped", "dropped"),
    )
    later = {"Repair frames": "repair_frames_out", "Frames repaired": "repaired", "Frames back": "back_frames_out"}
    later |= {"Generations corrected": "corrected", "Suspect edges": "suspects", "Your relay": "relay"}
    in_use = [(name, key) for name, key in later.items() if any(row.get(key) for row in tables["nodes"])]
    roles: list[Column] = [("Node", "node"), ("Role", "role"), ("Code updates", "configurations")]
    roles += [("Machine", "machine")] * any(row["machine"] != LOCALHOST for row in tables["nodes"])
    nodes = table(tables["nodes"], *roles, *counts, *in_use)
    events = table(without_traces(tables["events"]), ("Time, s", "seconds"), ("Event", "kind"), ("Detail", "detail"))
    stages = ((f"{stage.capitalize()}, bytes", f"{stage}_bytes") for stage in ("offered", "accepted", "delivered"))
    outcomes: list[Column] = [("Undelivered", "undelivered"), ("Survived", _survived)]
    delivery = table(tables["delivery"], ("Sink", "sink"), *stages, *outcomes)
    schedule = table(
        tables["schedule"], ("Planned, s", "planned_seconds"), ("Action", "action"), ("Late by, s", "late_seconds")
    )
    return f"""<h2>Delivery</h2><p>The source accepts offered traffic only as fast as the network takes it. A byte is
delivered once, when the user can have it: a file counts when it is whole. The share that survived is of the traffic
that was due, so it also counts the time in which a failure stopped the source.</p>{delivery}
{_outages(tables["outages"])}{_programs(tables)}
<h2>Network</h2><p>The modes of this run are ringed.</p>
{pictures.get("network", "<p>It is too large for a picture.</p>")}{_links(logs, tables)}
<h2>Goodput and leakage over time</h2><p>Each band is a mode; dashed lines are faults, taps and what
a policy did. A tap's leak is the most that any generation of that mode gave away while it listened.</p>
{pictures["goodput"]}
<h2>Modes</h2><p>The theoretical goodput is the offered traffic, or the rate times the slowest link where that is
less; with neither, it is the rate times the symbols that an edge carried. The chart shows each mode's worst sink.
Latency runs from acceptance at the source to decoding, and leaves out what never arrived. A sink gives a generation
up only once later frames have passed it. Leaks are message symbols in a generation; a dash means not
measured.</p>{pictures["modes"]}{modes}
<h2>Eavesdropping</h2>{_taps(tables)}
<h2>Code updates</h2><p>Every node is configured once when it starts. A switch then updates the source alone.</p>
{pictures["updates"]}{nodes}
<h2>Timeline</h2>{events or "<p>Nothing changed during the run.</p>"}{schedule}"""


def _mode(row: ModeRow | TapRow) -> str:
    rate, level = row["rate"], row["level"]
    return "no traffic" if rate is None or level is None else str(Mode(rate, level))


def _survived(row: DeliveryRow) -> str | None:
    return None if row["survived"] is None else percent(row["survived"])


def _outages(outages: list[OutageRow]) -> str:
    if not outages:
        return ""
    rows = table(
        outages,
        ("Sink", "sink"),
        ("From, s", lambda row: f"{row['from_seconds']:.3f}"),
        ("Lasted, ms", lambda row: round(1000 * row["seconds"])),
        ("After", "after"),
        ("Ended", lambda row: "yes" if row["ended"] else "no"),
    )
    return f"""<h2>Outages</h2><p>In an outage, a sink decoded nothing although traffic was due. A short pause counts
only if it followed a fault, and was at least 10 ms and twice the sink's usual pause.</p>{rows}"""


def _programs(tables: Tables) -> str:
    if not tables["programs"]:
        return ""
    programs = table(
        tables["programs"],
        ("Name", "name"),
        ("Node", "node"),
        ("Command", "command"),
        ("From, s", "from_seconds"),
        ("To, s", "to_seconds"),
        ("Exit status", lambda row: "ended with the run" if row["status"] is None else str(row["status"])),
    )
    figures = table(tables["figures"], ("Figure", "figure"), ("Value", lambda row: figure_in_words(row["value"])))
    return f"<h2>Programs</h2><p>Their output is in programs/.</p>{programs}{figures}"


def figure_in_words(value: float | str) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _links(logs: Logs, tables: Tables) -> str:
    """Only where the links are more than the picture shows."""
    unit, has_sets = logs.plan.unit, logs.plan.topology.wiretap is not None
    columns: list[Column] = []
    if unit:
        columns += [("Lanes", "lanes"), ("Lanes take, Mbit/s", lambda row: float(row["lanes"] * unit))]
    if has_sets:
        columns += [("Wiretap sets", lambda row: row["sets"] or None)]
    ends: list[Column] = [("Link", "edge"), ("From", "tail"), ("To", "head"), ("Bandwidth, Mbit/s", "bw")]
    return table(tables["links"], *ends, *columns) if columns else ""


def _taps(tables: Tables) -> str:
    taps = tables["taps"]
    if not taps:
        return "<p>This run has no results of taps.</p>"
    columns: list[Column] = [("Edges", "edges"), ("Nodes", "nodes"), ("Wiretap sets", _other_sets)]
    columns += [("When, s", lambda tap: _when(tap, tables)), ("Direction", _direction), ("Mode", _mode_of_a_tap)]
    columns += [("Generations", "generations"), ("Leaked, symbols", "leaked"), ("Predicted, symbols", "predicted")]
    columns += [("Exposed", _exposure), ("In the clear", "bare_symbols"), ("Within the model", _within_the_model)]
    columns += [("Verdict", "verdict"), ("Reasons", "reasons")]
    filled = [(title, cell) for title, cell in columns if any(cell_of(tap, cell) != "" for tap in taps)]
    return f"""<p>What leaked is measured from the frames. The plan gives the prediction, the combinations of the
message symbols m0, m1, … that are exposed, and those symbols that are in the clear. A tap is within the model if it
hears no more wiretap sets than the level, and nothing else.</p>{table(taps, *filled)}"""


def _other_sets(tap: TapRow) -> str:
    return "" if tap["sets"] == tap["edges"] else tap["sets"]


def _direction(tap: TapRow) -> str:
    return "" if tap["direction"] == FORWARD else tap["direction"]


def _mode_of_a_tap(tap: TapRow) -> str:
    return "not in use" if is_on_unused_parts(tap) else _mode(tap)


def _when(tap: TapRow, tables: Tables) -> str:
    """The times in which the tap listened in this mode, by the timeline."""
    key = itemgetter("edges", "rate", "level")
    alike = (row for row in tables["leakage"] if key(row) == key(tap) and tap["direction"] == FORWARD)
    spans = [row for row in alike if tap["from_seconds"] <= row["from_seconds"] < tap["to_seconds"]]
    times = [(span["from_seconds"], span["to_seconds"]) for span in spans] or [(tap["from_seconds"], tap["to_seconds"])]
    return some(list(dict.fromkeys(f"{start:.1f}–{stop:.1f}" for start, stop in times)), 3)


def _exposure(tap: TapRow) -> str:
    combinations = [label(each, _LONGEST_COMBINATION) for each in tap["exposed"].split("; ")]
    return some(combinations, _MOST_COMBINATIONS)


def _within_the_model(tap: TapRow) -> str:
    if tap["within_model"] is None:
        return ""
    return "yes" if tap["within_model"] else f"no, {why_outside(tap)}"


def _headlines(tables: Tables) -> str:
    fractions = [row["fraction"] for row in tables["delivery"] if row["fraction"] is not None]
    others = [row for row in tables["nodes"] if row["role"] != "source"]
    first = tables["delivery"][0]  # what is offered and accepted is the same for all sinks
    verdicts = [row["verdict"] for row in tables["taps"] if row["verdict"]]
    leaks = [row["leaked"] for row in tables["taps"] if not is_unknown(row)]
    switches, worst_leak = sum(row["kind"] == "switch" for row in tables["events"]), max(filter(None, leaks), default=0)
    is_measured = bool(worst_leak) or 0 < len(leaks) == len(tables["taps"])
    cards = {
        "of the offered load accepted": percent((first["accepted_bytes"] or 0) / first["offered_bytes"])
        if first["offered_bytes"]
        else None,
        "of that delivered, at the worst sink": percent(min(fractions)) if fractions else None,
        "switch" if switches == 1 else "switches": switches,
        "relays and sinks recoded": sum(row["configurations"] - row["restarts"] > 1 for row in others),
        f"{'symbol' if worst_leak == 1 else 'symbols'} leaked, at worst": worst_leak if is_measured else None,
        "the taps' worst verdict": worst(verdicts) if verdicts else None,
    }
    if repair_frames := sum(row["repair_frames_out"] or 0 for row in tables["nodes"]):
        rebuilt = sum(row["repaired"] or 0 for row in tables["nodes"])
        cards[f"lost frames rebuilt, from {repair_frames:,} repair frames"] = rebuilt
    if corrected := sum(row["corrected"] or 0 for row in tables["nodes"]):
        cards["jammed generations corrected, at all sinks"] = corrected
    return f'<div class="cards">{"".join(_card(value, what) for what, value in cards.items())}</div>'


def _card(value: object, what: str) -> str:
    kind = {"broken": "failed", "leaks": "qualified", "unchecked": "qualified"}.get(str(value), "")
    return f'<div class="{kind}"><b>{text(value)}</b>{what}</div>'
