"""A run's logs as tidy tables: one row for each observation. The report shows nothing that is not here."""

import bisect
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import numpy as np

from slnc.algebra.mode import Mode
from slnc.controller.adversary.result import worst
from slnc.controller.emulation.settings import LOCALHOST
from slnc.controller.experiments.logs import Line, Logs
from slnc.controller.experiments.stretches import Stretch, stretches
from slnc.controller.experiments.survival import survived
from slnc.controller.wording import link_state, undelivered_in_words
from slnc.node_agent.protocol.wire import HEADER_BYTES

Row = dict[str, Any]

_LATER_COUNTS = ("repair_frames_out", "repaired", "back_frames_out", "corrected")  # older logs lack them
FORWARD = "forward"
COLUMNS = {
    "goodput": ("seconds", "sink", "mbit"),
    "modes": (
        *("rate", "level", "sink", "seconds", "measured_mbit", "theoretical_mbit", "bound", "generations"),
        *("losses", "latency_p50_ms", "latency_p95_ms", "latency_p99_ms", "leaked", "verdict", "latency_error_ms"),
    ),
    "taps": (
        *("from_seconds", "to_seconds", "edges", "rate", "level", "generations", "leaked", "predicted"),
        *("verdict", "reasons", "direction", "nodes"),
    ),
    "nodes": (
        "node",
        "role",
        "configurations",
        "restarts",
        "frames_in",
        "frames_out",
        "dropped",
        *_LATER_COUNTS,
        "suspects",
        "machine",
    ),
    "leakage": ("from_seconds", "to_seconds", "edges", "rate", "level", "leaked", "predicted", "verdict"),
    "events": ("seconds", "kind", "detail"),
    "delivery": ("sink", "accepted_bytes", "delivered_bytes", "fraction", "offered_bytes", "undelivered", "survived"),
    "schedule": ("planned_seconds", "action", "late_seconds"),
}
_MOST_BINS, _LEAST_BIN_SECONDS = 400, 0.2
_LONGEST_LAG = 1.0
_SHORTEST_SECONDS = 0.001


def build_tables(logs: Logs) -> dict[str, list[Row]]:
    taps = list(_taps(logs))
    return {
        "goodput": list(_goodput(logs)),
        "modes": list(_modes(logs, taps)),
        "taps": taps,
        "leakage": list(_leakage(logs, taps)),
        "nodes": list(_nodes(logs)),
        "events": sorted([*_events(logs), *_unplanned_taps(logs)], key=itemgetter("seconds")),
        "schedule": [{key: line[key] for key in COLUMNS["schedule"]} for line in logs.of("action")],
        "delivery": list(_delivery(logs)),
    }


def _goodput(logs: Logs) -> Iterator[Row]:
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


def _modes(logs: Logs, taps: list[Row]) -> Iterator[Row]:
    by_mode: defaultdict[Mode, list[Stretch]] = defaultdict(list)
    for stretch in stretches(logs):
        by_mode[stretch.mode].append(stretch)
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
            **mode._asdict(),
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


def worst_of(taps: list[Row]) -> Row:
    """A leak that is not known counts for more than none, and for less than one that was seen."""
    leaks = [tap["leaked"] for tap in taps]
    verdicts = [tap["verdict"] for tap in taps if tap["verdict"]]
    most = max((leak for leak in leaks if leak is not None), default=None)
    return {"leaked": None if None in leaks and not most else most, "verdict": worst(verdicts) if verdicts else None}


def _seconds_at_sink(logs: Logs, lines: list[Line]) -> defaultdict[Mode, float]:
    """How long each mode lasted as this sink saw it: queues make a switch arrive late."""
    times = [line["time"] - logs.start for line in lines]
    begins: list[tuple[float, Mode]] = []
    for mode, alike in itertools.groupby(stretches(logs), lambda stretch: stretch.mode):
        first = next(alike)
        soon = lines[bisect.bisect_left(times, first.start) : bisect.bisect_right(times, first.start + _LONGEST_LAG)]
        arrivals = (line["since"] - logs.start for line in soon if (line["rate"], line["level"]) == mode)
        begins.append((max(next(arrivals, 0), first.start) if begins else first.start, mode))
    end = max([logs.end, *(line["time"] for line in lines if line["since"] < logs.end)]) - logs.start
    seconds: defaultdict[Mode, float] = defaultdict(float)
    for (start, mode), (stop, _) in itertools.pairwise([*begins, (end, begins[-1][1])]):
        seconds[mode] += stop - start
    return seconds


def latencies(lines: list[Line]) -> Row:
    histogram: Counter[int] = Counter()
    for line in lines:
        histogram.update({int(microseconds): count for microseconds, count in line["latency_us"].items()})
    ranks = (50, 95, 99)
    values: list[float | None] = [None] * len(ranks)
    if histogram:
        found = np.percentile(list(histogram), ranks, weights=list(histogram.values()), method="inverted_cdf")
        values = (found / 1000).tolist()
    percentiles = {f"latency_p{rank}_ms": value for rank, value in zip(ranks, values, strict=True)}
    error_us = max((line.get("latency_error_us", 0) for line in lines), default=0)
    return percentiles | {"latency_error_ms": error_us / 1000 if histogram else None}


def _taps(logs: Logs) -> Iterator[Row]:
    """Logs from before there were verdicts have none."""
    unheard = {"rate": None, "level": None, "generations": 0, "leaked": None, "predicted": None}
    start = logs.start
    for tap in logs.taps:
        attack = tap.attack or {"modes": [], "verdict": "unchecked", "reasons": ["the tap left no result"]}
        for mode in [*attack["modes"], *attack.get("way_back", [])] or [unheard]:
            is_unknown = attack.get("leaked") is None
            verdict = mode.get("verdict", attack.get("verdict"))
            yield {
                "from_seconds": round(max(tap.since - start, 0), 3),
                "to_seconds": round(max(tap.until - start, 0), 3),
                "edges": " ".join(tap.edges),
                **{key: mode[key] for key in unheard},
                "leaked": None if is_unknown else mode["leaked"],
                "verdict": verdict,
                "reasons": "; ".join(attack["reasons"]) if verdict in ("broken", "unchecked") else "",
                "nodes": " ".join(tap.nodes),
                "direction": f"back from {mode['sink']}" if "sink" in mode else FORWARD,
            }


def _leakage(logs: Logs, taps: list[Row]) -> Iterator[Row]:
    """Over time. A tap's findings are by mode, so each holds for all the time that the tap had in that mode."""
    by_mode = itertools.groupby(stretches(logs), key=lambda stretch: stretch.mode)
    spans = [(mode, parts[0].start, parts[-1].stop) for mode, parts in ((key, list(group)) for key, group in by_mode)]
    forward = (tap for tap in taps if tap["direction"] == FORWARD)
    for (since, until, edges), rows in itertools.groupby(forward, itemgetter("from_seconds", "to_seconds", "edges")):
        found = {(row["rate"], row["level"]): row for row in rows}
        for mode, start, stop in spans:
            if min(stop, until) - max(start, since) > _SHORTEST_SECONDS:
                findings = found.get(mode, {})
                yield {
                    "from_seconds": round(max(start, since), 3),
                    "to_seconds": round(min(stop, until), 3),
                    "edges": edges,
                    **mode._asdict(),
                    **{key: findings.get(key) for key in ("leaked", "predicted", "verdict")},
                }


def _nodes(logs: Logs) -> Iterator[Row]:
    """After a crash there is no closing status, but every code update was logged as it happened."""
    closing = logs.of("down")
    nodes = (closing or logs.events)[0]["status"]["nodes"]
    for name, node in nodes.items():
        updates = [e for e in logs.of("switch", "restart") if e.get("node", logs.plan.code.network.source) == name]
        counts = {
            "frames_in": node["frames_in"],
            "frames_out": node["frames_out"],
            "dropped": sum(node["dropped"].values()),
            **{key: node.get(key, 0) for key in _LATER_COUNTS},
        }
        yield {
            "node": name,
            "role": node["role"],
            "configurations": max(entry["configurations"] for entry in [node, *updates]),
            "restarts": sum(event["event"] == "restart" for event in updates),
            **(counts if closing else dict.fromkeys(counts)),
            "machine": node.get("machine", LOCALHOST),
            "suspects": " ".join(node.get("suspects", [])),
        }


def _events(logs: Logs) -> Iterator[Row]:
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


def _unplanned_taps(logs: Logs) -> Iterator[Row]:
    """Those of `slnc tap`, the API and the live page. They may overlap, so each end names its edges."""
    start = logs.start
    for tap in logs.taps:
        if not tap.is_planned:
            for moment, what in ((tap.since, "on"), (tap.until, "ended on")):
                seconds = round(max(moment - start, 0), 3)
                yield {"seconds": seconds, "kind": "tap", "detail": f"{what} {' '.join(tap.edges)}"}


def _delivery(logs: Logs) -> Iterator[Row]:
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


def _account_from_the_sinks_log(logs: Logs, sink: str) -> Row:
    """For a crashed run, or one that was logged before there were accounts: all that the sink decoded."""
    accepted = None
    if logs.of("down") and logs.run:
        source = logs.of("down")[0]["status"]["nodes"][logs.plan.code.network.source]
        accepted = source.get("bytes", 0) + sum(file["bytes"] for file in logs.of("file"))
    decoded = sum(line["bytes"] for line in logs.sinks[sink])
    return {"offered_bytes": None, "accepted_bytes": accepted, "delivered_bytes": decoded, "undelivered": {}}
