"""What a run came to: its tables, whether it met its expectations, and the caveats that its numbers carry.

An expectation that was not measured is not met. A run whose pace the processor set says nothing about the network, so
that is a caveat, as are late events and the controller's own warnings.
"""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypedDict, cast

from slnc.controller.errors import InputError
from slnc.controller.experiments.logs import Interval, Logs, intervals, read_logs
from slnc.controller.experiments.survival import outage_share
from slnc.controller.experiments.tables import COLUMNS, FORWARD, DeliveryRow, Row, Tables, TapRow, build_tables
from slnc.controller.experiments.theory import may_overflow, sending_mbit
from slnc.controller.files import make_folder, write_whole
from slnc.controller.wording import count, percent
from slnc.node_agent.protocol import blocks
from slnc.node_agent.protocol.wire import HEADER_BYTES

_EVENT_DRIFT = 0.05  # a switch planned for the moment `leaked_from` happens just after it

_LATE_SECONDS = 0.1  # an event that takes effect later than this is warned of
_LATE = "the scenario fell behind its timeline"

_KEPT_UP = 0.8  # of what the links allow
_BUSY_CORES = 0.8
_ETHERNET_BYTES = 14


class Expectation(TypedDict):
    """One key of a scenario's `expect`. `reason` says why it was not met, where that is known."""

    key: str
    expected: str
    measured: float | None
    met: bool
    reason: str


class Caveats(NamedTuple):
    """`late_seconds` is of the latest event, and None if the logs do not say. `warnings` tells all of it in words."""

    processor_limited: bool
    late_seconds: float | None
    warnings: list[str]


class Results(NamedTuple):
    logs: Logs
    tables: Tables
    expectations: list[Expectation]
    errors: list[str]
    caveats: Caveats


def write_tables(folder: Path) -> Results:
    """Reads a log folder, and writes tables/*.csv into it."""
    logs = read_logs(folder)
    try:
        tables = build_tables(logs)
        results = Results(logs, tables, list(_expectations(logs, tables)), _errors(logs, tables), _caveats(logs))
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"the logs in {folder} are damaged ({error!r}); run the scenario again") from None
    for name, rows in cast(Mapping[str, list[Row]], tables).items():
        write_table(folder, name, COLUMNS[name], rows)
    return results


def write_table(folder: Path, name: str, columns: Sequence[str], rows: Iterable[Row]) -> None:
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(columns)
    writer.writerows([_as_text(row[column]) for column in columns] for row in rows)
    write_whole(make_folder(folder / "tables") / f"{name}.csv", buffer.getvalue().encode(errors="replace"))


def _as_text(cell: object) -> object:
    """A spreadsheet would run a label that begins like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _errors(logs: Logs, tables: Tables) -> list[str]:
    lost = [f"the machine {event['machine']} was lost: {event['reason']}" for event in logs.of("machine_lost")]
    unsent = [event["error"] for event in logs.of("send_failed")]
    broken = [tap for tap in tables["taps"] if tap["verdict"] == "broken"]
    return [*lost, *unsent, *dict.fromkeys(f"the tap on {tap['edges']} is broken: {tap['reasons']}" for tap in broken)]


# Expectations


def _expectations(logs: Logs, tables: Tables) -> Iterator[Expectation]:
    expect = logs.run.get("expect", {})
    if "delivered" in expect:
        yield _delivered(tables["delivery"], expect["delivered"])
    if "leaked" in expect:
        since = expect.get("leaked_from", 0)
        yield _leaked(_in_force(logs, tables["taps"], since), expect["leaked"], since)


def _delivered(delivery: list[DeliveryRow], least: float) -> Expectation:
    worst = min(delivery, key=lambda row: -1 if row["fraction"] is None else row["fraction"])
    met = worst["fraction"] is not None and worst["fraction"] >= least
    reason = f"{worst['sink']} never got {worst['undelivered']}" if worst["undelivered"] and not met else ""
    return {
        "key": "delivered",
        "expected": f"at least {least:g}",
        "measured": worst["fraction"],
        "met": met,
        "reason": reason,
    }


def _in_force(logs: Logs, taps: list[TapRow], since: float) -> list[TapRow]:
    """The taps and modes from that second on."""
    if not since:
        return taps
    modes = {interval.mode for interval in intervals(logs) if interval.stop > since + _EVENT_DRIFT}
    later = [tap for tap in taps if tap["to_seconds"] > since]
    return [tap for tap in later if _has_no_mode(tap) or (tap["rate"], tap["level"]) in modes]


def _has_no_mode(tap: TapRow) -> bool:
    return not tap["generations"] or tap["direction"] != FORWARD


def _leaked(taps: list[TapRow], most: float, since: float) -> Expectation:
    leaks = [tap["leaked"] for tap in taps if tap["leaked"] is not None]
    measured = max(leaks, default=None) if len(leaks) == len(taps) else None
    doubts = [
        f"the tap on {tap['edges']} is {tap['verdict']}, since {tap['reasons']}" for tap in taps if tap["reasons"]
    ]
    too_much = [f"the tap on {tap['edges']} leaks" for tap in taps if (tap["leaked"] or 0) > most]
    return {
        "key": "leaked",
        "expected": f"at most {most:g}" + (f" from {since:g} s" if since else ""),
        "measured": measured,
        "met": measured is not None and not (doubts or too_much),
        "reason": next(iter(doubts + too_much), ""),
    }


def outcome(row: Expectation) -> str:
    """Such as "should be at least 0.9, and was 0.66: ..."."""
    measured = "not measured" if row["measured"] is None else f"{row['measured']:.6g}"
    return f"should be {row['expected']}, and was {measured}" + (f": {row['reason']}" if row["reason"] else "")


# Caveats


def _caveats(logs: Logs) -> Caveats:
    status, share = logs.closing_status, _processor_shortfall(logs)
    warnings = list(status.get("warnings", []))
    limited = bool(status.get("processor_limited")) or share is not None
    if limited and not any(map(is_about_the_processor, warnings)):
        warnings.insert(0, _processor_warning(share))
    late_seconds = max((line["late_seconds"] for line in logs.of("action")), default=None)
    return Caveats(limited, late_seconds, warnings + _lateness_warnings(logs))


def is_late(seconds: float | None) -> bool:
    return seconds is not None and seconds > _LATE_SECONDS


def is_about_the_processor(warning: str) -> bool:
    return "the processor" in warning


def is_about_lateness(warning: str) -> bool:
    return warning.startswith(_LATE)


def _processor_warning(share: float | None) -> str:
    evidence = ""
    if share is not None:
        evidence = f": the source took on {percent(round(share, 2))} of what was offered and the links had room for"
    return f"the processor, not the network, was the limit{evidence}; offer less, or give the links a lower bw"


def _lateness_warnings(logs: Logs) -> list[str]:
    late = [line for line in logs.of("action") if is_late(line["late_seconds"])]
    if not late:
        return []
    worst = max(late, key=lambda line: line["late_seconds"])
    others = f", and {count(len(late) - 1, 'other event')} came late too" if len(late) > 1 else ""
    return [
        f"{_LATE}: the {worst['action']} planned for {worst['planned_seconds']:g} s took effect "
        f"{worst['late_seconds']:.2f} s late{others}; space the events out, or use a less busy machine"
    ]


def _processor_shortfall(logs: Logs) -> float | None:
    """The share that the source accepted of what was offered and the links had room for, if the processor held it back.

    That takes both signs: the source fell clearly short, and the agents were running or waiting for a core.
    """
    closing, spans = logs.of("down"), list(intervals(logs))
    if not closing or any(span.offered is None for span in spans):
        return None
    if any(may_overflow(link) for span in spans for link in span.links.values()):
        return None  # what the links had room for is not known
    first, last = logs.events[0]["status"], closing[0]["status"]
    possible_bytes = sum(_possible_mbit(span, first["mtu"]) * span.seconds for span in spans) * 1e6 / 8
    possible_bytes *= 1 - min(outage_share(logs, sink) for sink in logs.sinks)  # with no sink left, the source waits
    accepted_bytes = last["nodes"][logs.plan.links.source].get("bytes", 0)
    busy_ms = sum(
        node.get("busy_ms", 0) - first["nodes"][name].get("busy_ms", 0) for name, node in last["nodes"].items()
    )
    seconds_of_traffic = sum(span.seconds for span in spans if span.offered)
    if accepted_bytes >= _KEPT_UP * possible_bytes or busy_ms / 1000 < _BUSY_CORES * seconds_of_traffic:
        return None
    return accepted_bytes / possible_bytes


def _possible_mbit(interval: Interval, mtu: int) -> float:
    """Headers take their part of a link's bandwidth, which matters with small frames."""
    payload_share = (mtu - HEADER_BYTES - blocks.HEADER_BYTES) / (mtu + _ETHERNET_BYTES)
    without_headers = {edge: link | {"bw": link["bw"] * payload_share} for edge, link in interval.links.items()}
    return sending_mbit(interval._replace(links=without_headers)) or 0
