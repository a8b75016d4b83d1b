"""The tables of a run's taps: what each learnt in each mode, beside what the plan says that it exposes."""

import itertools
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import TypedDict

from slnc.controller.adversary.result import Verdict
from slnc.controller.core.plan import Plan
from slnc.controller.experiments.logs import Logs, intervals

FORWARD = "forward"
_SHORTEST_SECONDS = 0.001


class TapRow(TypedDict):
    """One tap in one mode and direction. `leaked` and `predicted` count the message symbols of a generation.

    `sets` are the fewest wiretap sets that hear its edges. `exposed` and `bare_symbols` are from `Plan.exposed`.
    """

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
    sets: str
    outside_sets: str
    within_model: bool | None
    exposed: str
    bare_symbols: str


class LeakageRow(TypedDict):
    from_seconds: float
    to_seconds: float
    edges: str
    rate: int
    level: int
    leaked: int | None
    predicted: int | None
    verdict: Verdict | None


def tap_rows(logs: Logs) -> list[TapRow]:
    return sorted([*_taps_that_listened(logs), *_taps_on_unused_parts(logs)], key=itemgetter("from_seconds"))


def _taps_that_listened(logs: Logs) -> Iterator[TapRow]:
    """Logs from before there were verdicts have none."""
    no_frames = {"rate": None, "level": None, "generations": 0, "leaked": None, "predicted": None}
    for tap in logs.taps:
        attack = tap.attack or {"modes": [], "verdict": "unchecked", "reasons": ["the tap left no result"]}
        cover = logs.plan.sets_heard(tap.edges)
        for mode in [*attack["modes"], *attack.get("way_back", [])] or [no_frames]:
            is_unknown = attack.get("leaked") is None
            verdict = mode.get("verdict", attack.get("verdict"))
            is_of_a_mode = bool(mode["rate"]) and "sink" not in mode
            exposed, bare = _exposed(logs.plan, mode["rate"], mode["level"], tap.edges) if is_of_a_mode else ("", "")
            yield {
                "from_seconds": logs.seconds(tap.since),
                "to_seconds": logs.seconds(tap.until),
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
                "sets": " ".join(cover.sets),
                "outside_sets": " ".join(cover.outside),
                "within_model": cover.is_within(mode["level"]) if is_of_a_mode else None,
                "exposed": exposed,
                "bare_symbols": bare,
            }


def _taps_on_unused_parts(logs: Logs) -> Iterator[TapRow]:
    """No frame can cross a link that was never built, so nothing leaks. With no frame to judge, there is no verdict."""
    lines = [line for line in logs.of("tap", "no_effect") if line.get("action", "tap") == "tap"]
    for earlier, line, following in zip(lines, lines[1:], [*lines[2:], {"time": logs.end}], strict=False):
        if line["event"] == "no_effect" and not earlier.get("edges"):
            yield {
                "from_seconds": logs.seconds(line["time"]),
                "to_seconds": logs.seconds(following["time"]),
                "edges": " ".join(line["unused"]),
                "rate": None,
                "level": None,
                "generations": 0,
                "leaked": 0,
                "predicted": 0,
                "verdict": None,
                "reasons": "",
                "nodes": "",
                "direction": FORWARD,
                "sets": "",
                "outside_sets": "",
                "within_model": None,
                "exposed": "",
                "bare_symbols": "",
            }


def _exposed(plan: Plan, rate: int, level: int, edges: Sequence[str]) -> tuple[str, str]:
    """The combinations, and the bare symbols. Random relays expose others with each draw, so the plan knows none."""
    if plan.scheme == "rlnc":
        return "", ""
    exposure = plan.exposed(rate, level, edges)
    combinations = "; ".join(_as_a_sum(row, len(row) // rate) for row in exposure.combinations)
    return combinations, " ".join(f"m{symbol}" for symbol in exposure.symbols)


def _as_a_sum(coefficients: Sequence[int], stripes: int) -> str:
    """
    >>> _as_a_sum([1, 0, 7], stripes=1), _as_a_sum([1, 0, 0, 2], stripes=2)
    ('m0 + 7·m2', 'm0[0] + 2·m1[1]')
    """
    terms = []
    for place, coefficient in enumerate(coefficients):
        symbol, stripe = divmod(place, stripes)
        name = f"m{symbol}" if stripes == 1 else f"m{symbol}[{stripe}]"
        if coefficient:
            terms.append(name if coefficient == 1 else f"{coefficient}·{name}")
    return " + ".join(terms)


def leakage_rows(logs: Logs, taps: list[TapRow]) -> Iterator[LeakageRow]:
    """Over time. A tap's findings are by mode, so each holds for all the time that the tap had in that mode."""
    by_mode = itertools.groupby(intervals(logs), key=lambda interval: interval.mode)
    spans = [(mode, parts[0].start, parts[-1].stop) for mode, parts in ((key, list(group)) for key, group in by_mode)]
    forward = (tap for tap in taps if tap["direction"] == FORWARD and not is_on_unused_parts(tap))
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


def is_on_unused_parts(tap: TapRow) -> bool:
    return not (tap["sets"] or tap["outside_sets"])
