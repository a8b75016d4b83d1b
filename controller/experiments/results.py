"""What a run came to: its tables, whether it met its expectations, and the caveats that its numbers carry.

A run whose pace the processor set says nothing about the network, so that is a caveat, as are late events, events that
had no effect, and the controller's own warnings.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, cast

from slnc.controller.errors import InputError
from slnc.controller.experiments.expectations import Expectation, judged
from slnc.controller.experiments.logs import Interval, Logs, intervals, read_logs
from slnc.controller.experiments.survival import outage_share
from slnc.controller.experiments.tables import COLUMNS, Row, Tables, build_tables
from slnc.controller.experiments.theory import may_overflow, sending_mbit
from slnc.controller.files import make_folder, write_whole
from slnc.controller.wording import count, percent, some
from slnc.node_agent.protocol import blocks
from slnc.node_agent.protocol.wire import HEADER_BYTES

_LATE_SECONDS = 0.1  # an event that takes effect later than this is warned of
_LATE = "the scenario fell behind its timeline"
_BROKEN = "is broken: "
_NO_EFFECT = "had no effect, since the plan does not use"

_KEPT_UP = 0.8  # of what the links allow
_BUSY_CORES = 0.8
_ETHERNET_BYTES = 14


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

    @property
    def passed(self) -> bool:
        return self.logs.finished and all(row["met"] for row in self.expectations) and not self.errors


def write_tables(folder: Path) -> Results:
    """Reads a log folder, and writes tables/*.csv into it."""
    logs = read_logs(folder)
    try:
        tables = build_tables(logs)
        results = Results(logs, tables, list(judged(logs, tables)), _errors(logs, tables), _caveats(logs))
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"the logs in {folder} are damaged ({error!r}); run the scenario again") from None
    for name, rows in cast(Mapping[str, list[Row]], tables).items():
        write_table(folder, name, COLUMNS[name], rows)
    return results


def write_table(folder: Path, name: str, columns: Sequence[str], rows: Iterable[Row]) -> None:
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_as_text, columns))
    writer.writerows([_as_text(row[column]) for column in columns] for row in rows)
    write_whole(make_folder(folder / "tables") / f"{name}.csv", buffer.getvalue().encode(errors="replace"))


def _as_text(cell: object) -> object:
    """A spreadsheet would run a label that begins like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _errors(logs: Logs, tables: Tables) -> list[str]:
    lost = [f"the machine {event['machine']} was lost: {event['reason']}" for event in logs.of("machine_lost")]
    unsent = [event["error"] for event in logs.of("send_failed")]
    traces = [f"the trace {event['trace']} stopped early: {event['error']}" for event in logs.of("trace_failed")]
    broken = [tap for tap in tables["taps"] if tap["verdict"] == "broken"]
    taps = [f"the tap on {tap['edges']} {_BROKEN}{tap['reasons']}" for tap in broken]
    return list(dict.fromkeys([*lost, *unsent, *traces, *_failures_of_users_code(logs, tables), *taps]))


def is_about_a_broken_tap(error: str) -> bool:
    return re.search(f"(^|; )the tap on .+ {_BROKEN}", error) is not None


def _failures_of_users_code(logs: Logs, tables: Tables) -> Iterator[str]:
    for event in logs.of("policy_failed"):
        yield f"the policy failed at {logs.seconds(event['time']):g} s, which ended the run:\n{event['traceback']}"
    yield from (event["traceback"] for event in logs.of("relay_failed"))  # which names the node
    for program in tables["programs"]:
        if program["error"]:
            yield f"the program {program['name']} on {program['node']} failed: {program['error']}"


# Caveats


def _caveats(logs: Logs) -> Caveats:
    status, share = logs.closing_status, _processor_shortfall(logs)
    warnings = list(status.get("warnings", []))
    limited = bool(status.get("processor_limited")) or share is not None
    if limited and not any(map(is_about_the_processor, warnings)):
        warnings.insert(0, _processor_warning(share))
    late_seconds = max((line["late_seconds"] for line in logs.of("action")), default=None)
    if skipped := sum(line.get("skipped_policy_calls", 0) for line in logs.of("end")):
        warnings.append(f"the policy missed {count(skipped, 'call')}, since it or an event took longer than 0.1 s")
    return Caveats(limited, late_seconds, [*warnings, *_lateness_warnings(logs), *_without_effect(logs)])


def is_late(seconds: float | None) -> bool:
    return seconds is not None and seconds > _LATE_SECONDS


def is_about_the_processor(warning: str) -> bool:
    return "the processor" in warning


def is_about_lateness(warning: str) -> bool:
    return warning.startswith(_LATE)


def is_about_unused_parts(warning: str) -> bool:
    return _NO_EFFECT in warning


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


def _without_effect(logs: Logs) -> Iterator[str]:
    verbs = {"link": "changing", "kill": "killing", "tap": "tapping"}
    for action, verb in verbs.items():
        unused = [name for line in logs.of("no_effect") if line["action"] == action for name in line["unused"]]
        if names := list(dict.fromkeys(unused)):
            yield f"{verb} {some(names)} {_NO_EFFECT} {'them' if names[1:] else 'it'}"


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
