"""A run's logs as tidy tables: one row for each observation. The report shows nothing that is not here."""

import bisect
import itertools
import math
import typing
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import TypedDict

import numpy as np

from slnc.algebra.mode import Mode
from slnc.controller.adversary.result import Verdict, worst
from slnc.controller.emulation.settings import LOCALHOST
from slnc.controller.experiments.logs import Interval, Line, Logs, intervals
from slnc.controller.experiments.outages import OutageRow, outage_rows
from slnc.controller.experiments.program_output import FigureRow, ProgramRow, program_tables
from slnc.controller.experiments.survival import survived
from slnc.controller.experiments.tap_spans import within_their_modes
from slnc.controller.experiments.tap_tables import FORWARD, LeakageRow, TapRow, leakage_rows, tap_rows
from slnc.controller.wording import link_state, undelivered_in_words
from slnc.node_agent.protocol.wire import HEADER_BYTES

Row = Mapping[str, object]  # of any table

_LATER_COUNTS = ("repair_frames_out", "repaired", "back_frames_out", "corrected")  # older logs lack them
_MOST_BINS, _LEAST_BIN_SECONDS = 400, 0.2
_LONGEST_LAG = 1.0
_TRACE_STEP = "trace step"

# The events that the timeline shows, and how each is told.
_DETAILS: dict[str, Callable[[Line], str]] = {
    "switch": lambda event: f"to {Mode(event['rate'], event['level'])}",
    "link": lambda event: f"{event['id']} {link_state(event)}",
    "tap": lambda event: f"on {' '.join(event['edges'])}" if event["edges"] else "lifted",
    "traffic": lambda event: f"{event['mbit']:g} Mbit/s" if event["mbit"] else "stopped",
    "trace": lambda event: f"{event['name']} on {event['edge']}",
    "no_effect": lambda event: f"{event['action']} {' '.join(event['unused'])}, which the plan does not use",
    "policy": itemgetter("call"),
    "policy_failed": lambda event: event["traceback"].rpartition("\n")[2],
    "exec": lambda event: f"{event['name']} on {event['node']}",
    "exec_ended": itemgetter("name"),
    "suspect": lambda event: f"{' '.join(event['edges'])}, named by {event['sink']}",
    "inject": lambda event: f"on {event['edge']}",
    "machine_lost": itemgetter("machine"),
    **dict.fromkeys(("file", "replay"), itemgetter("name")),
    **dict.fromkeys(("agent_ended", "restart", "relay_failed"), itemgetter("node")),
    **dict.fromkeys(("send_failed", "trace_failed"), itemgetter("error")),
}


# The rows. Their keys are the CSV files' columns in the same order, so a new one goes last. None is "not known".


class GoodputRow(TypedDict):
    seconds: float
    sink: str
    mbit: float


class ModeRow(TypedDict):
    """One mode at one sink. `bound` names what limits the theoretical goodput, and `losses` counts generations."""

    rate: int
    level: int
    sink: str
    seconds: float
    measured_mbit: float
    theoretical_mbit: float
    bound: str
    generations: int
    losses: int
    latency_p50_ms: float | None
    latency_p95_ms: float | None
    latency_p99_ms: float | None
    leaked: int | None
    verdict: Verdict | None
    latency_error_ms: float | None


class NodeRow(TypedDict):
    node: str
    role: str
    configurations: int
    restarts: int
    frames_in: int | None
    frames_out: int | None
    dropped: int | None
    repair_frames_out: int | None
    repaired: int | None
    back_frames_out: int | None
    corrected: int | None
    suspects: str
    machine: str
    relay: str


class LinkRow(TypedDict):
    """One link in use, with its bandwidth at the start and the wiretap sets that hear it."""

    edge: str
    tail: str
    head: str
    bw: float | None
    lanes: int
    sets: str


class EventRow(TypedDict):
    seconds: float
    kind: str
    detail: str


class ScheduleRow(TypedDict):
    planned_seconds: float
    action: str
    late_seconds: float


class DeliveryRow(TypedDict):
    """One sink. `fraction` is of the bytes that were accepted, and `survived` is of the traffic that was due."""

    sink: str
    accepted_bytes: int | None
    delivered_bytes: int
    fraction: float | None
    offered_bytes: int | None
    undelivered: str
    survived: float | None


class Tables(TypedDict):
    goodput: list[GoodputRow]
    modes: list[ModeRow]
    taps: list[TapRow]
    leakage: list[LeakageRow]
    nodes: list[NodeRow]
    events: list[EventRow]
    schedule: list[ScheduleRow]
    delivery: list[DeliveryRow]
    links: list[LinkRow]
    outages: list[OutageRow]
    programs: list[ProgramRow]
    figures: list[FigureRow]


class Leak(TypedDict):
    leaked: int | None
    verdict: Verdict | None


class Latencies(TypedDict):
    latency_p50_ms: float | None
    latency_p95_ms: float | None
    latency_p99_ms: float | None
    latency_error_ms: float | None


COLUMNS = {name: tuple(typing.get_args(rows)[0].__annotations__) for name, rows in Tables.__annotations__.items()}


def number(row: Row, column: str) -> float | None:
    """A numeric cell, for code that takes the column's name as an argument."""
    return typing.cast(float | None, row[column])


def build_tables(logs: Logs) -> Tables:
    taps = tap_rows(logs)
    programs, figures = program_tables(logs)
    return {
        "goodput": list(_goodput(logs)),
        "modes": list(_modes(logs, taps)),
        "taps": within_their_modes(logs, taps),
        "leakage": list(leakage_rows(logs, taps)),
        "nodes": list(_nodes(logs)),
        "events": sorted([*_events(logs), *_unplanned_taps(logs)], key=itemgetter("seconds")),
        "schedule": list(_schedule(logs)),
        "delivery": list(_delivery(logs)),
        "links": list(_links(logs)),
        "outages": list(outage_rows(logs)),
        "programs": programs,
        "figures": figures,
    }


def _goodput(logs: Logs) -> Iterator[GoodputRow]:
    duration = logs.end - logs.start
    bins = max(1, min(_MOST_BINS, round(duration / _LEAST_BIN_SECONDS)))
    bounds = np.linspace(0, duration, bins + 1)
    for sink, lines in logs.sinks.items():
        times, totals = [-math.inf], [0]
        for line in lines:
            # Bytes arrive evenly from one line to the next, unless there was a pause between them.
            if line["since"] - logs.start > times[-1] + 0.05:
                times.append(line["since"] - logs.start)
                totals.append(totals[-1])
            times.append(max(line["time"] - logs.start, times[-1]))
            totals.append(totals[-1] + line["bytes"])
        arrived = np.interp(bounds, times[1:] or [0], totals[1:] or [0], left=0)
        for middle, size in zip((bounds[1:] + bounds[:-1]) / 2, np.diff(arrived), strict=True):
            yield {"seconds": round(middle, 3), "sink": sink, "mbit": round(size * 8e-6 * bins / duration, 3)}


def _modes(logs: Logs, taps: list[TapRow]) -> Iterator[ModeRow]:
    by_mode: defaultdict[Mode, list[Interval]] = defaultdict(list)
    for interval in intervals(logs):
        by_mode[interval.mode].append(interval)
    at_sink = {sink: _seconds_at_sink(logs, lines) for sink, lines in logs.sinks.items()}
    payload_bits = 8 * (logs.events[0]["status"]["mtu"] - HEADER_BYTES)
    for (mode, spans), (sink, all_lines) in itertools.product(by_mode.items(), logs.sinks.items()):
        lines = [line for line in all_lines if (line["rate"], line["level"]) == mode]
        timely = [line for line in lines if line["since"] < logs.end]
        seconds = sum(span.stop - span.start for span in spans)
        arriving = max(at_sink[sink][mode], seconds / 2)
        generations = sum(line["generations"] for line in timely)
        bounds = [(span.bound, span.stop - span.start) for span in spans if span.bound]
        theoretical, bound = mode.rate * payload_bits * generations * 1e-6 / arriving, "rate x generations"
        if (bounded := sum(length for _, length in bounds)) > seconds / 2:
            theoretical = sum(mbit * length for (mbit, _), length in bounds) / bounded
            bound = " and ".join(dict.fromkeys(name for (_, name), _ in bounds))
        yield {
            "rate": mode.rate,
            "level": mode.level,
            "sink": sink,
            "seconds": round(seconds, 3),
            "measured_mbit": round(sum(line["bytes"] for line in timely) * 8e-6 / arriving, 3),
            "theoretical_mbit": round(theoretical, 3),
            "bound": bound,
            "generations": generations,
            "losses": sum(line["losses"] for line in lines),
            **latencies(lines),
            **worst_of([tap for tap in taps if (tap["rate"], tap["level"], tap["direction"]) == (*mode, FORWARD)]),
        }


def is_unknown(tap: Leak) -> bool:
    """Whether it may have learnt something although nothing was seen to leak."""
    return not tap["leaked"] and (tap["leaked"] is None or tap["verdict"] in ("unchecked", "broken"))


def worst_of(taps: Sequence[Leak]) -> Leak:
    """A leak that is not known counts for more than none, and for less than one that was seen."""
    leaks = [None if tap["verdict"] == "broken" and is_unknown(tap) else tap["leaked"] for tap in taps]
    verdicts = [tap["verdict"] for tap in taps if tap["verdict"]]
    most = max((leak for leak in leaks if leak is not None), default=None)
    return {"leaked": None if None in leaks and not most else most, "verdict": worst(verdicts) if verdicts else None}


def _seconds_at_sink(logs: Logs, lines: list[Line]) -> defaultdict[Mode, float]:
    """How long each mode lasted as this sink saw it: queues make a switch arrive late."""
    times = [line["time"] - logs.start for line in lines]
    begins: list[tuple[float, Mode]] = []
    for mode, alike in itertools.groupby(intervals(logs), lambda interval: interval.mode):
        first = next(alike)
        soon = lines[bisect.bisect_left(times, first.start) : bisect.bisect_right(times, first.start + _LONGEST_LAG)]
        arrivals = (line["since"] - logs.start for line in soon if (line["rate"], line["level"]) == mode)
        begins.append((max(next(arrivals, 0), first.start) if begins else first.start, mode))
    end = max([logs.end, *(line["time"] for line in lines if line["since"] < logs.end)]) - logs.start
    seconds: defaultdict[Mode, float] = defaultdict(float)
    for (start, mode), (stop, _) in itertools.pairwise([*begins, (end, begins[-1][1])]):
        seconds[mode] += stop - start
    return seconds


def latencies(lines: list[Line]) -> Latencies:
    histogram: Counter[int] = Counter()
    for line in lines:
        histogram.update({int(microseconds): count for microseconds, count in line["latency_us"].items()})
    p50 = p95 = p99 = error = None
    if histogram:
        found = np.percentile(list(histogram), (50, 95, 99), weights=list(histogram.values()), method="inverted_cdf")
        p50, p95, p99 = (found / 1000).tolist()
        error = max(line.get("latency_error_us", 0) for line in lines) / 1000
    return {"latency_p50_ms": p50, "latency_p95_ms": p95, "latency_p99_ms": p99, "latency_error_ms": error}


def _nodes(logs: Logs) -> Iterator[NodeRow]:
    """After a crash there is no closing status, but every code update was logged as it happened."""
    closing = logs.of("down")
    nodes = (closing or logs.events)[0]["status"]["nodes"]
    for name, node in nodes.items():
        updates = [e for e in logs.of("switch", "restart") if e.get("node", logs.plan.links.source) == name]
        counts = dict.fromkeys(_LATER_COUNTS, 0) | node if closing else {}
        yield {
            "node": name,
            "role": node["role"],
            "configurations": max(entry["configurations"] for entry in [node, *updates]),
            "restarts": sum(event["event"] == "restart" for event in updates),
            "frames_in": counts.get("frames_in"),
            "frames_out": counts.get("frames_out"),
            "dropped": sum(node["dropped"].values()) if closing else None,
            "repair_frames_out": counts.get("repair_frames_out"),
            "repaired": counts.get("repaired"),
            "back_frames_out": counts.get("back_frames_out"),
            "corrected": counts.get("corrected"),
            "machine": node.get("machine", LOCALHOST),
            "suspects": " ".join(node.get("suspects", [])),
            "relay": logs.relays.get(name, ""),
        }


def _links(logs: Logs) -> Iterator[LinkRow]:
    plan, at_the_start = logs.plan, logs.events[0]["status"]["edges"]
    sets = plan.topology.wiretap or {}
    for edge in plan.links.edges:
        yield {
            "edge": edge.id,
            "tail": edge.tail,
            "head": edge.head,
            "bw": at_the_start[edge.id]["bw"] or None,
            "lanes": plan.lanes[edge.id],
            "sets": " ".join(name for name, edge_ids in sets.items() if edge.id in edge_ids),
        }


def _events(logs: Logs) -> Iterator[EventRow]:
    for event in logs.of(*_DETAILS):
        yield {
            "seconds": logs.seconds(event["time"]),
            "kind": _TRACE_STEP
            if event["event"] == "link" and event.get("trace")
            else event["event"].replace("_", " "),
            "detail": _DETAILS[event["event"]](event),
        }


def without_traces(events: list[EventRow]) -> list[EventRow]:
    """A trace may have thousands of steps, which would hide all else in a chart or on a page."""
    return [event for event in events if event["kind"] != _TRACE_STEP]


def _unplanned_taps(logs: Logs) -> Iterator[EventRow]:
    """Those of `slnc tap`, the API and the live page. They may overlap, so each end names its edges."""
    for tap in logs.taps:
        if not tap.is_planned:
            for moment, what in ((tap.since, "on"), (tap.until, "ended on")):
                yield {"seconds": logs.seconds(moment), "kind": "tap", "detail": f"{what} {' '.join(tap.edges)}"}


def _schedule(logs: Logs) -> Iterator[ScheduleRow]:
    for line in logs.of("action"):
        yield {
            "planned_seconds": line["planned_seconds"],
            "action": line["action"],
            "late_seconds": line["late_seconds"],
        }


def _delivery(logs: Logs) -> Iterator[DeliveryRow]:
    """Only an emulation that was closed properly knows what became of each byte."""
    closing = logs.of("down")
    accounts = closing[0]["status"].get("accounts") if closing else None
    for sink in logs.sinks:
        account = accounts[sink] if accounts else _account_from_the_sinks_log(logs, sink)
        accepted, delivered = account["accepted_bytes"], account["delivered_bytes"]
        yield {
            "sink": sink,
            "accepted_bytes": accepted,
            "delivered_bytes": delivered,
            "fraction": delivered / accepted if accepted else None,
            "offered_bytes": account["offered_bytes"],
            "undelivered": undelivered_in_words(account["undelivered"]) if account["undelivered"] else "",
            "survived": survived(logs, sink),
        }


def _account_from_the_sinks_log(logs: Logs, sink: str) -> Line:
    """For a crashed run, or one that was logged before there were accounts: all that the sink decoded."""
    accepted = None
    if logs.of("down") and logs.run:
        source = logs.of("down")[0]["status"]["nodes"][logs.plan.links.source]
        accepted = source.get("bytes", 0) + sum(file["bytes"] for file in logs.of("file"))
    decoded = sum(line["bytes"] for line in logs.sinks[sink])
    return {"offered_bytes": None, "accepted_bytes": accepted, "delivered_bytes": decoded, "undelivered": {}}
