"""The report as one HTML page that fetches nothing and runs nothing. Every value is escaped."""

import time
from collections.abc import Callable, Sequence
from html import escape
from pathlib import Path

from ...algebra.mode import Mode
from ..adversary.findings import worst
from ..emulation.control.settings import LOCALHOST
from .logs import Logs
from .tables import Row

_MOST_ROWS = 200
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"

Column = tuple[str, str | Callable[[Row], object]]


def build_page(logs: Logs, tables: dict[str, list[Row]], expectations: list[Row], pictures: dict[str, bytes]) -> str:
    plan, title = logs.plan, escape(str(logs.run.get("name", "Emulation")))
    network = plan.code.network
    facts = (
        f"{time.strftime('%Y-%m-%d %H:%M UTC', time.gmtime(logs.start))} · {logs.end - logs.start:.1f} s · "
        f"{len(network.nodes)} hosts, {len(network.edges)} edges · C = {plan.capacity} · {plan.code.field} · "
        f"construction {plan.construction} · seed {plan.seed}"
    )
    versions = ", ".join(f"{name} {version}" for name, version in logs.run.get("versions", {}).items())
    unfinished = (
        "" if logs.finished else '<p class="notice">This run did not finish. The page shows what it logged.</p>'
    )
    style = Path(__file__).with_name("report.css").read_text()
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title} · slnc report</title><style>{style}</style></head>
<body><main><h1>{title}</h1><p class="facts">{escape(facts)}</p>{unfinished}
{_headlines(tables)}{_verdicts(expectations)}
{_sections(tables, {name: _picture(svg) for name, svg in pictures.items()})}
<footer>The data is in tables/, as CSV, and the figures are in figures/, as SVG and PDF. {escape(versions)}</footer>
</main></body></html>
"""


def _sections(tables: dict[str, list[Row]], pictures: dict[str, str]) -> str:
    mode: Column = ("Mode", lambda row: "no traffic" if row["rate"] is None else str(Mode(row["rate"], row["level"])))
    modes = _table(
        tables["modes"],
        mode,
        ("Sink", "sink"),
        ("Seconds", "seconds"),
        ("Measured Mbit/s", "measured_mbit"),
        ("Theoretical Mbit/s", "theoretical_mbit"),
        ("Bound", "bound"),
        *((f"p{rank} ms", f"latency_p{rank}_ms") for rank in (50, 95, 99)),
        *[("± ms", "latency_error_ms")] * any(row["latency_error_ms"] for row in tables["modes"]),
        ("Lost", "losses"),
        ("Leaked", "leaked"),
    )
    period: list[Column] = [("From, s", "from_seconds"), ("To, s", "to_seconds")]
    leaks: list[Column] = [
        (key.capitalize(), key) for key in ("generations", "leaked", "predicted", "verdict", "reasons")
    ]
    taps = _table(
        tables["taps"], ("Edges", "edges"), ("Nodes", "nodes"), *period, ("Direction", "direction"), mode, *leaks
    )
    counts = ((key.replace("_", " ").capitalize(), key) for key in ("restarts", "frames_in", "frames_out", "dropped"))
    later = {"Repair frames": "repair_frames_out", "Frames repaired": "repaired", "Frames back": "back_frames_out"}
    later |= {"Generations corrected": "corrected", "Suspect edges": "suspects"}
    in_use = [(name, key) for name, key in later.items() if any(row[key] for row in tables["nodes"])]
    roles: list[Column] = [("Node", "node"), ("Role", "role"), ("Code updates", "configurations")]
    roles += [("Machine", "machine")] * any(row["machine"] != LOCALHOST for row in tables["nodes"])
    nodes = _table(tables["nodes"], *roles, *counts, *in_use)
    events = _table(tables["events"], ("Seconds", "seconds"), ("Event", "kind"), ("Detail", "detail"))
    stages = ((f"{stage.capitalize()}, bytes", f"{stage}_bytes") for stage in ("offered", "accepted", "delivered"))
    delivery = _table(tables["delivery"], ("Sink", "sink"), *stages, ("Undelivered", "undelivered"))
    return f"""<h2>Delivery</h2><p>The source accepts offered traffic only as fast as the network takes it. A byte is
delivered once, when the user can have it: a file counts when it is whole.</p>{delivery}
<h2>Network</h2><p>The edges that the code uses. The modes of this run are ringed.</p>
{pictures["network"]}
<h2>Goodput</h2><p>Bytes delivered at each sink. Each band is a mode; dashed lines are faults and taps.</p>
{pictures["goodput"]}
<h2>Modes</h2><p>The theoretical goodput is the offered traffic, or the rate times the slowest link where that is
less; with neither, it is the rate times the symbols that an edge carried. The chart shows each mode's worst sink.
Latency runs from acceptance at the source to decoding. Losses are generations, and leaks are message symbols in a
generation; a dash means not measured.</p>{pictures["modes"]}{modes}
<h2>Eavesdropping</h2>{taps or "<p>This run has no results of taps.</p>"}
<h2>Code updates</h2><p>Every node is configured once when it starts. A switch then updates the source alone.</p>
{pictures["updates"]}{nodes}
<h2>Timeline</h2>{events or "<p>Nothing changed during the run.</p>"}"""


def _headlines(tables: dict[str, list[Row]]) -> str:
    fractions = [row["fraction"] for row in tables["delivery"] if row["fraction"] is not None]
    others = [row for row in tables["nodes"] if row["role"] != "source"]
    first = tables["delivery"][0]  # what is offered and accepted is the same for all sinks
    verdicts = [row["verdict"] for row in tables["taps"] if row["verdict"]]
    leaks = [row["leaked"] for row in tables["taps"] if row["leaked"] is not None]
    cards = {
        "of the offered load accepted": _percent(first["accepted_bytes"] / first["offered_bytes"])
        if first["offered_bytes"]
        else None,
        "of that delivered, at the worst sink": _percent(min(fractions)) if fractions else None,
        "switches": sum(row["kind"] == "switch" for row in tables["events"]),
        "relays and sinks recoded": sum(row["configurations"] - row["restarts"] > 1 for row in others),
        "symbols leaked, at worst": max(leaks, default=None),
        "the taps' worst verdict": worst(verdicts) if verdicts else None,
    }
    if repair_frames := sum(row["repair_frames_out"] or 0 for row in tables["nodes"]):
        rebuilt = sum(row["repaired"] for row in tables["nodes"])
        cards[f"lost frames rebuilt, from {repair_frames:,} repair frames"] = rebuilt
    if corrected := sum(row["corrected"] or 0 for row in tables["nodes"]):
        cards["jammed generations corrected, at all sinks"] = corrected
    boxes = "".join(f"<div><b>{_text(value)}</b>{what}</div>" for what, value in cards.items())
    return f'<div class="cards">{boxes}</div>'


def _percent(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{int(share * 1e4) / 100:g}%"


def _verdicts(expectations: list[Row]) -> str:
    return "".join(
        f'<p class="{"met" if row["met"] else "notice"}">{"Met" if row["met"] else "Not met"}: {row["key"]} should be '
        f"{escape(row['expected'])}, and was {_text(row['measured'], '.4g')}"
        f"{escape(row['reason'] and ': ' + row['reason'])}.</p>"
        for row in expectations
    )


def _picture(svg: bytes) -> str:
    text = svg.decode()
    opening = text[text.index("<svg") : text.index("<metadata>")]
    _, _, drawing = text.partition("</metadata>")
    return f"<figure>{opening}{drawing}</figure>"


def _table(rows: Sequence[Row], *columns: Column) -> str:
    if not rows:
        return ""
    cells = [[row[key] if isinstance(key, str) else key(row) for _, key in columns] for row in rows[:_MOST_ROWS]]
    kinds = [' class="text"' if isinstance(cell, str) else "" for cell in cells[0]]
    head = "".join(f"<th{kind}>{name}</th>" for kind, (name, _) in zip(kinds, columns, strict=True))
    lines = ("".join(f"<td{kind}>{_text(cell)}</td>" for kind, cell in zip(kinds, row, strict=True)) for row in cells)
    rest = f"<p>{len(rows) - len(cells):,} more rows are in the CSV.</p>" if len(rows) > len(cells) else ""
    return (
        f'<div class="table"><table><tr>{head}</tr>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>{rest}'
    )


def _text(value: object, style: str = ",.1f") -> str:
    if isinstance(value, int | float):
        return format(value, "," if isinstance(value, int) else style)
    return "–" if value is None else escape(str(value))
