"""A run's logs as tidy tables: one row for each observation. The report shows nothing that is not here."""

import bisect
import itertools
import math
import typing
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import TypedDict

import numpy as np

from slnc.algebra.mode import Mode
from slnc.controller.adversary.result import Verdict, worst
from slnc.controller.emulation.settings import LOCALHOST
from slnc.controller.experiments.logs import Interval, Line, Logs, intervals
from slnc.controller.experiments.survival import survived
from slnc.controller.wording import link_state, undelivered_in_words
from slnc.node_agent.protocol.wire import HEADER_BYTES

Row = Mapping[str, object]  # of any table

FORWARD = "forward"
_LATER_COUNTS = ("repair_frames_out", "repaired", "back_frames_out", "corrected")  # older logs lack them
_MOST_BINS, _LEAST_BIN_SECONDS = 400, 0.2
_LONGEST_LAG = 1.0
_SHORTEST_SECONDS = 0.001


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


class TapRow(TypedDict):
    """One tap in one mode and direction. `leaked` and `predicted` count the message symbols of a generation."""

    from_seconds: float
    to_seconds: float
    edges: str
    rate: int | None
    level: int | None
    generations: int
    leaked: int | None
    predicted: int | None
    verdict: Verdict | None
    reasons: str
    direction: str
    nodes: str


class LeakageRow(TypedDict):
    from_seconds: float
    to_seconds: float
    edges: str
    rate: int
    level: int
    leaked: int | None
    predicted: int | None
    verdict: Verdict | None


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
    taps = list(_taps(logs))
    return {
        "goodput": list(_goodput(logs)),
        "modes": list(_modes(logs, taps)),
        "taps": taps,
        "leakage": list(_leakage(logs, taps)),
        "nodes": list(_nodes(logs)),
        "events": sorted([*_events(logs), *_unplanned_taps(logs)], key=itemgetter("seconds")),
        "schedule": list(_schedule(logs)),
        "delivery": list(_delivery(logs)),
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


def worst_of(taps: Sequence[Leak]) -> Leak:
    """A leak that is not known counts for more than none, and for less than one that was seen."""
    leaks = [tap["leaked"] for tap in taps]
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


def _taps(logs: Logs) -> Iterator[TapRow]:
    """Logs from before there were verdicts have none."""
    no_frames = {"rate": None, "level": None, "generations": 0, "leaked": None, "predicted": None}
    start = logs.start
    for tap in logs.taps:
        attack = tap.attack or {"modes": [], "verdict": "unchecked", "reasons": ["the tap left no result"]}
        for mode in [*attack["modes"], *attack.get("way_back", [])] or [no_frames]:
            is_unknown = attack.get("leaked") is None
            verdict = mode.get("verdict", attack.get("verdict"))
            yield {
                "from_seconds": round(max(tap.since - start, 0), 3),
                "to_seconds": round(max(tap.until - start, 0), 3),
                "edges": " ".join(tap.edges),
                "rate": mode["rate"],
                "level": mode["level"],
                "generations": mode["generations"],
                "leaked": None if is_unknown else mode["leaked"],
                "predicted": mode["predicted"],
                "verdict": verdict,
                "reasons": "; ".join(attack["reasons"]) if verdict in ("broken", "unchecked") else "",
                "nodes": " ".join(tap.nodes),
                "direction": f"back from {mode['sink']}" if "sink" in mode else FORWARD,
            }


def _leakage(logs: Logs, taps: list[TapRow]) -> Iterator[LeakageRow]:
    """Over time. A tap's findings are by mode, so each holds for all the time that the tap had in that mode."""
    by_mode = itertools.groupby(intervals(logs), key=lambda interval: interval.mode)
    spans = [(mode, parts[0].start, parts[-1].stop) for mode, parts in ((key, list(group)) for key, group in by_mode)]
    forward = (tap for tap in taps if tap["direction"] == FORWARD)
    for (since, until, edges), rows in itertools.groupby(forward, itemgetter("from_seconds", "to_seconds", "edges")):
        found = {(row["rate"], row["level"]): row for row in rows}
        for mode, start, stop in spans:
            if min(stop, until) - max(start, since) > _SHORTEST_SECONDS:
                findings = found.get(mode)
                yield {
                    "from_seconds": round(max(start, since), 3),
                    "to_seconds": round(min(stop, until), 3),
                    "edges": edges,
                    "rate": mode.rate,
                    "level": mode.level,
                    "leaked": findings["leaked"] if findings else None,
                    "predicted": findings["predicted"] if findings else None,
                    "verdict": findings["verdict"] if findings else None,
                }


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
        }


def _events(logs: Logs) -> Iterator[EventRow]:
    faults = ("link", "agent_ended", "restart", "machine_lost", "send_failed")
    for event in logs.of("switch", "tap", "traffic", "file", "replay", *faults):
        kind = event["event"]
        if kind == "switch":
            detail = f"to {Mode(event['rate'], event['level'])}"
        elif kind == "link":
            detail = f"{event['id']} {link_state(event)}"
        elif kind == "tap":
            detail = f"on {' '.join(event['edges'])}" if event["edges"] else "lifted"
        elif kind == "traffic":
            detail = f"{event['mbit']:g} Mbit/s" if event["mbit"] else "stopped"
        else:
            detail = event.get("node") or event.get("name") or event.get("machine") or event["error"]
        yield {
            "seconds": round(max(event["time"] - logs.start, 0), 3),
            "kind": kind.replace("_", " "),
            "detail": detail,
        }


def _unplanned_taps(logs: Logs) -> Iterator[EventRow]:
    """Those of `slnc tap`, the API and the live page. They may overlap, so each end names its edges."""
    start = logs.start
    for tap in logs.taps:
        if not tap.is_planned:
            for moment, what in ((tap.since, "on"), (tap.until, "ended on")):
                seconds = round(max(moment - start, 0), 3)
                yield {"seconds": seconds, "kind": "tap", "detail": f"{what} {' '.join(tap.edges)}"}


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
