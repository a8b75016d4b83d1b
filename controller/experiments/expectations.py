"""Whether a run met what its scenario expects. What was not measured is not met."""

from collections.abc import Iterator

from slnc.controller.experiments.logs import Logs
from slnc.controller.experiments.stretches import stretches
from slnc.controller.experiments.tables import FORWARD, Row

_EVENT_DRIFT = 0.05  # a switch planned for the moment `leaked_from` happens just after it


def judge(logs: Logs, tables: dict[str, list[Row]]) -> Iterator[Row]:
    expect = logs.run.get("expect", {})
    if "delivered" in expect:
        yield _delivered(tables["delivery"], expect["delivered"])
    if "leaked" in expect:
        since = expect.get("leaked_from", 0)
        yield _leaked(_in_force(logs, tables["taps"], since), expect["leaked"], since)


def _delivered(delivery: list[Row], least: float) -> Row:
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


def _in_force(logs: Logs, taps: list[Row], since: float) -> list[Row]:
    """The taps and modes from that second on."""
    if not since:
        return taps
    modes = {stretch.mode for stretch in stretches(logs) if stretch.stop > since + _EVENT_DRIFT}
    later = [tap for tap in taps if tap["to_seconds"] > since]
    return [tap for tap in later if _has_no_mode(tap) or (tap["rate"], tap["level"]) in modes]


def _has_no_mode(tap: Row) -> bool:
    return not tap["generations"] or tap["direction"] != FORWARD


def _leaked(taps: list[Row], most: float, since: float) -> Row:
    leaks = [tap["leaked"] for tap in taps]
    measured = None if None in leaks else max(leaks, default=None)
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


def outcome(row: Row) -> str:
    """Such as "should be at least 0.9, and was 0.66: ..."."""
    measured = "not measured" if row["measured"] is None else f"{row['measured']:.6g}"
    return f"should be {row['expected']}, and was {measured}" + (f": {row['reason']}" if row["reason"] else "")
