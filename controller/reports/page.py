"""The body of one run's report. Every value is escaped."""

import time

from slnc.algebra.mode import Mode
from slnc.controller.adversary.result import worst
from slnc.controller.emulation.settings import LOCALHOST
from slnc.controller.experiments.expectations import outcome
from slnc.controller.experiments.logs import Logs
from slnc.controller.experiments.tables import Row
from slnc.controller.markup import Column, table, text
from slnc.controller.reports import story
from slnc.controller.reports.outputs import paragraphs
from slnc.controller.wording import percent


def facts(logs: Logs) -> str:
    plan, began = logs.plan, time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(logs.start))
    return f"{began} · C = {plan.capacity} · {plan.code.field} · construction {plan.construction} · seed {plan.seed}"


def opening(logs: Logs, tables: dict[str, list[Row]], expectations: list[Row], troubles: list[str]) -> str:
    notices = [] if logs.finished else ["This run did not finish. The page shows what it logged."]
    notices += [f"{trouble[0].upper()}{trouble[1:]}." for trouble in troubles]
    met = [f"Met: {row['key']} {outcome(row)}." for row in expectations if row["met"]]
    unmet = [f"Not met: {row['key']} {outcome(row)}." for row in expectations if not row["met"]]
    told = paragraphs(story.tell(logs, tables, expectations), "story")
    return told + paragraphs(met, "met") + paragraphs([*unmet, *notices], "notice") + _headlines(tables)


def sections(tables: dict[str, list[Row]], pictures: dict[str, str]) -> str:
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
    in_use = [(name, key) for name, key in later.items() if any(row[key] for row in tables["nodes"])]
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


def _headlines(tables: dict[str, list[Row]]) -> str:
    fractions = [row["fraction"] for row in tables["delivery"] if row["fraction"] is not None]
    others = [row for row in tables["nodes"] if row["role"] != "source"]
    first = tables["delivery"][0]  # what is offered and accepted is the same for all sinks
    verdicts = [row["verdict"] for row in tables["taps"] if row["verdict"]]
    leaks = [row["leaked"] for row in tables["taps"] if row["leaked"] is not None]
    switches, worst_leak = sum(row["kind"] == "switch" for row in tables["events"]), max(leaks, default=None)
    cards = {
        "of the offered load accepted": percent(first["accepted_bytes"] / first["offered_bytes"])
        if first["offered_bytes"]
        else None,
        "of that delivered, at the worst sink": percent(min(fractions)) if fractions else None,
        "switch" if switches == 1 else "switches": switches,
        "relays and sinks recoded": sum(row["configurations"] - row["restarts"] > 1 for row in others),
        f"{'symbol' if worst_leak == 1 else 'symbols'} leaked, at worst": worst_leak,
        "the taps' worst verdict": worst(verdicts) if verdicts else None,
    }
    if repair_frames := sum(row["repair_frames_out"] or 0 for row in tables["nodes"]):
        rebuilt = sum(row["repaired"] for row in tables["nodes"])
        cards[f"lost frames rebuilt, from {repair_frames:,} repair frames"] = rebuilt
    if corrected := sum(row["corrected"] or 0 for row in tables["nodes"]):
        cards["jammed generations corrected, at all sinks"] = corrected
    boxes = "".join(f"<div><b>{text(value)}</b>{what}</div>" for what, value in cards.items())
    return f'<div class="cards">{boxes}</div>'
