"""One run's report, rebuilt from its log folder: report.html, and figures/*.svg and .pdf.

The page opens with an overview in plain sentences, and goes on to the tables. Every value in it is escaped.
"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import TypedDict, final

from matplotlib.figure import Figure

from slnc.algebra.mode import Mode
from slnc.controller.adversary.result import worst
from slnc.controller.emulation.settings import LOCALHOST
from slnc.controller.experiments.logs import Logs, intervals
from slnc.controller.experiments.results import Expectation, outcome, write_tables
from slnc.controller.experiments.tables import (
    FORWARD,
    DeliveryRow,
    EventRow,
    ModeRow,
    Tables,
    TapRow,
)
from slnc.controller.experiments.variation import in_words
from slnc.controller.markup import Column, table, text
from slnc.controller.reports import outputs, run_charts
from slnc.controller.reports.outputs import paragraphs
from slnc.controller.reports.pictures.drawing import Marks, plan_figure
from slnc.controller.reports.pictures.layout import MAX_EDGES
from slnc.controller.reports.pictures.style import styled
from slnc.controller.wording import backend_in_words, count, percent, some

_MOST_NAMED = 4
NEARLY_ALL = 0.95  # of the offered traffic; a little is always due just as a run ends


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
        errors: What fails any run: a lost machine, traffic that could not be sent, a broken tap.
        warnings: What the numbers rest on. These do not fail a run.
        processor_limited: Whether the processor, and not the network, set the pace.
        late_seconds: The most that any event was late, if the logs say.
        delivery: A row for each sink.
        modes: A row for each mode at each sink.
        taps: A row for each tap in each mode.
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


def write_run_report(folder: Path) -> RunSummary:
    logs, tables, expectations, errors, caveats = write_tables(folder)
    with styled():
        pictures = outputs.write_figures(folder, _figures(logs, tables))
    body = _opening(logs, tables, expectations, [*errors, *caveats.warnings]) + _sections(tables, pictures)
    outputs.write_page(folder, str(logs.run.get("name", "Emulation")), _facts(logs), body, logs.run.get("versions", {}))
    return {
        "log_dir": str(folder),
        "report": str(folder / "report.html"),
        "backend": logs.backend,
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


def _figures(logs: Logs, tables: Tables) -> dict[str, Figure]:
    spans = list(intervals(logs))
    tapped = {edge for tap in logs.taps for edge in tap.edges}
    links = [*logs.events[0]["status"]["edges"].values(), *logs.of("link")]
    failed = {link["id"] for link in links if not link["up"] or any(map(link.get, ("loss", "gemodel", "corrupt")))}
    figures = {
        "goodput": run_charts.timeline_chart(tables["goodput"], tables["leakage"], tables["events"], spans),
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
    return f"{began} · {code} · {backend_in_words(logs.backend, logs.default_bw)}"


def _opening(logs: Logs, tables: Tables, expectations: list[Expectation], problems: list[str]) -> str:
    notices = [] if logs.finished else ["This run did not finish. The page shows what it logged."]
    notices += [f"{problem[0].upper()}{problem[1:]}." for problem in problems]
    met = [f"Met: {row['key']} {outcome(row)}." for row in expectations if row["met"]]
    unmet = [f"Not met: {row['key']} {outcome(row)}." for row in expectations if not row["met"]]
    told = paragraphs(_overview(logs, tables, expectations), "overview")
    return told + paragraphs(met, "met") + paragraphs([*unmet, *notices], "notice") + _headlines(tables)


def _sections(tables: Tables, pictures: dict[str, str]) -> str:
    mode: Column = ("Mode", lambda row: "no traffic" if row["rate"] is None else str(Mode(row["rate"], row["level"])))
    modes = table(
        tables["modes"],
        mode,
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
    period: list[Column] = [("From, s", "from_seconds"), ("To, s", "to_seconds")]
    leaks: list[Column] = [("Generations", "generations"), ("Leaked, symbols", "leaked")]
    leaks += [("Predicted, symbols", "predicted"), ("Verdict", "verdict"), ("Reasons", "reasons")]
    taps = table(
        tables["taps"], ("Edges", "edges"), ("Nodes", "nodes"), *period, ("Direction", "direction"), mode, *leaks
    )
    counts = (
        ("Restarts", "restarts"),
        ("Frames in", "frames_in"),
        ("Frames out", "frames_out"),
        ("Frames dropped", "dropped"),
    )
    later = {"Repair frames": "repair_frames_out", "Frames repaired": "repaired", "Frames back": "back_frames_out"}
    later |= {"Generations corrected": "corrected", "Suspect edges": "suspects"}
    in_use = [(name, key) for name, key in later.items() if any(row.get(key) for row in tables["nodes"])]
    roles: list[Column] = [("Node", "node"), ("Role", "role"), ("Code updates", "configurations")]
    roles += [("Machine", "machine")] * any(row["machine"] != LOCALHOST for row in tables["nodes"])
    nodes = table(tables["nodes"], *roles, *counts, *in_use)
    events = table(tables["events"], ("Time, s", "seconds"), ("Event", "kind"), ("Detail", "detail"))
    stages = ((f"{stage.capitalize()}, bytes", f"{stage}_bytes") for stage in ("offered", "accepted", "delivered"))
    outcomes: list[Column] = [("Undelivered", "undelivered"), ("Survived, share", "survived")]
    delivery = table(tables["delivery"], ("Sink", "sink"), *stages, *outcomes)
    schedule = table(
        tables["schedule"], ("Planned, s", "planned_seconds"), ("Action", "action"), ("Late by, s", "late_seconds")
    )
    return f"""<h2>Delivery</h2><p>The source accepts offered traffic only as fast as the network takes it. A byte is
delivered once, when the user can have it: a file counts when it is whole. The share that survived is of the traffic
that was due, so it also counts the time in which a failure stopped the source.</p>{delivery}
<h2>Network</h2><p>The modes of this run are ringed.</p>
{pictures.get("network", "<p>It is too large for a picture.</p>")}
<h2>Goodput and leakage over time</h2><p>Each band is a mode; dashed lines are faults and taps. A tap's leak is the
most that any generation of that mode gave away while it listened.</p>
{pictures["goodput"]}
<h2>Modes</h2><p>The theoretical goodput is the offered traffic, or the rate times the slowest link where that is
less; with neither, it is the rate times the symbols that an edge carried. The chart shows each mode's worst sink.
Latency runs from acceptance at the source to decoding, and leaves out what never arrived. A sink gives a generation
up only once later frames have passed it. Leaks are message symbols in a generation; a dash means not
measured.</p>{pictures["modes"]}{modes}
<h2>Eavesdropping</h2>{taps or "<p>This run has no results of taps.</p>"}
<h2>Code updates</h2><p>Every node is configured once when it starts. A switch then updates the source alone.</p>
{pictures["updates"]}{nodes}
<h2>Timeline</h2>{events or "<p>Nothing changed during the run.</p>"}{schedule}"""


def _headlines(tables: Tables) -> str:
    fractions = [row["fraction"] for row in tables["delivery"] if row["fraction"] is not None]
    others = [row for row in tables["nodes"] if row["role"] != "source"]
    first = tables["delivery"][0]  # what is offered and accepted is the same for all sinks
    verdicts = [row["verdict"] for row in tables["taps"] if row["verdict"]]
    leaks = [row["leaked"] for row in tables["taps"] if row["leaked"] is not None]
    switches, worst_leak = sum(row["kind"] == "switch" for row in tables["events"]), max(leaks, default=None)
    cards = {
        "of the offered load accepted": percent((first["accepted_bytes"] or 0) / first["offered_bytes"])
        if first["offered_bytes"]
        else None,
        "of that delivered, at the worst sink": percent(min(fractions)) if fractions else None,
        "switch" if switches == 1 else "switches": switches,
        "relays and sinks recoded": sum(row["configurations"] - row["restarts"] > 1 for row in others),
        f"{'symbol' if worst_leak == 1 else 'symbols'} leaked, at worst": worst_leak,
        "the taps' worst verdict": worst(verdicts) if verdicts else None,
    }
    if repair_frames := sum(row["repair_frames_out"] or 0 for row in tables["nodes"]):
        rebuilt = sum(row["repaired"] or 0 for row in tables["nodes"])
        cards[f"lost frames rebuilt, from {repair_frames:,} repair frames"] = rebuilt
    if corrected := sum(row["corrected"] or 0 for row in tables["nodes"]):
        cards["jammed generations corrected, at all sinks"] = corrected
    boxes = "".join(f"<div><b>{text(value)}</b>{what}</div>" for what, value in cards.items())
    return f'<div class="cards">{boxes}</div>'


# The overview


def _overview(logs: Logs, tables: Tables, expectations: list[Expectation]) -> list[str]:
    return [
        " ".join(_what_ran(logs, tables["events"])),
        " ".join([_what_arrived(tables["delivery"]), *_what_was_held_back(tables["delivery"])]),
        " ".join(_what_the_taps_learnt(tables["taps"])),
        _what_was_expected(expectations),
    ]


def _what_ran(logs: Logs, events: list[EventRow]) -> Iterator[str]:
    network = logs.plan.links
    modes = [str(mode) for mode in dict.fromkeys(interval.mode for interval in intervals(logs))]
    given = f", with {in_words(logs.run['values'])}" if logs.run.get("values") else ""
    yield (
        f"For {logs.end - logs.start:.1f} s, the source {network.source} sent to {count(len(network.sinks), 'sink')} "
        f"over {count(len(network.nodes), 'host')} and {count(len(network.edges), 'edge')}{given}."
    )
    yield (
        f"The mode, as (rate, level), was {modes[0]}."
        if len(modes) == 1
        else f"Its modes, as (rate, level), were {some(modes)}."
    )
    faults = {"link": "change of a link", "agent ended": "end of an agent", "machine lost": "loss of a machine"}
    happened = [(what, sum(event["kind"] == kind for event in events)) for kind, what in faults.items()]
    if told := [f"{what} ({times:,}×)" for what, times in happened if times]:
        yield f"Meanwhile: {', '.join(told)}."


def _what_arrived(delivery: list[DeliveryRow]) -> str:
    if delivery[0]["accepted_bytes"] is None:
        decoded = min(row["delivered_bytes"] for row in delivery)
        return f"Each sink decoded at least {count(decoded, 'byte')}; how much the source accepted was not logged."
    if not (accepted := delivery[0]["accepted_bytes"]):
        return "Nothing was sent."
    short = [row for row in delivery if row["delivered_bytes"] < accepted]
    if not short:
        return f"Every sink got all {count(accepted, 'byte')} that the source accepted."
    worst = min(short, key=lambda row: row["delivered_bytes"])
    whole = len(delivery) - len(short)
    others = f" {count(whole, 'sink')} got everything." if whole else ""
    missing = f", and never got {worst['undelivered']}" if worst["undelivered"] else ""
    return (
        f"Of the {count(accepted, 'byte')} that the source accepted, the worst sink, {worst['sink']}, got "
        f"{percent(worst['delivered_bytes'] / accepted)}{missing}.{others}"
    )


def _what_was_held_back(delivery: list[DeliveryRow]) -> Iterator[str]:
    offered, accepted = delivery[0]["offered_bytes"], delivery[0]["accepted_bytes"]
    if offered and accepted is not None and accepted < NEARLY_ALL * offered:
        yield f"The source accepted only {percent(accepted / offered)} of what was offered."


def _what_the_taps_learnt(taps: list[TapRow]) -> Iterator[str]:
    if not taps:
        yield "Nobody tapped."
        return
    leaking = [tap for tap in taps if tap["leaked"]]
    unknown = [tap for tap in taps if not tap["leaked"] and (tap["leaked"] is None or tap["verdict"] == "unchecked")]
    blind = [tap for tap in taps if tap not in leaking and tap not in unknown]
    if leaking:
        learnt = [f"{tap['leaked']} of {tap['rate']} on {_where(tap)}" for tap in leaking]
        yield f"Of a generation's message symbols, the taps learnt {_some_of(learnt)}."
    if blind:
        yield f"{'They' if leaking else 'The taps'} learnt nothing on {_some_of(list(map(_where, blind)))}."
    if unknown:
        reason = unknown[0]["reasons"] or "the tap left no result"
        yield f"It is not known what was learnt on {_some_of(list(map(_where, unknown)))}: {reason}."


def _where(tap: TapRow) -> str:
    edges = some(tap["edges"].split(), _MOST_NAMED)
    if tap["direction"] != FORWARD:
        return f"{edges}, {tap['direction']}"
    rate, level = tap["rate"], tap["level"]
    return edges if rate is None or level is None else f"{edges} at {Mode(rate, level)}"


def _some_of(phrases: list[str]) -> str:
    phrases = list(dict.fromkeys(phrases))
    more = f"; and {len(phrases) - _MOST_NAMED} more, in the table below" if len(phrases) > _MOST_NAMED else ""
    return "; ".join(phrases[:_MOST_NAMED]) + more


def _what_was_expected(expectations: list[Expectation]) -> str:
    if not expectations:
        return "The run had no expectations."
    met = sum(row["met"] for row in expectations)
    return f"{met} of {count(len(expectations), 'expectation')} {'was' if met == 1 else 'were'} met:"
