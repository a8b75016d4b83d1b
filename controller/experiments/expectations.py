"""A scenario's `expect`: reading it, and judging a run by it. An expectation that was not measured is not met."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, TypedDict

from slnc.controller.errors import InputError
from slnc.controller.experiments.logs import Logs, intervals
from slnc.controller.experiments.schema import Toml, checked_number, under_key, unlike
from slnc.controller.experiments.tables import DeliveryRow, Tables
from slnc.controller.experiments.tap_tables import FORWARD, TapRow
from slnc.controller.wording import some
from slnc.topologies.errors import refuse_unknown_keys, suggestion

_EVENT_DRIFT = 0.05  # a switch planned for the moment `leaked_from` happens just after it
_NEEDS = {"delivered": "traffic", "leaked": "tap", "leaked_from": "leaked"}
_BOUNDS = {"min": "at least", "max": "at most"}
_LARGEST = 1e300

Expect = dict[str, Any]  # a number for each of `_NEEDS`, and `_BOUNDS` for each of the programs' figures


class Expectation(TypedDict):
    """One key of a scenario's `expect`. `reason` says why it was not met, where that is known."""

    key: str
    expected: str
    measured: float | None
    met: bool
    reason: str


# Reading


def read_expectations(
    written: Toml, limits: Mapping[str, float], present: Collection[str], programs: Sequence[str]
) -> Expect:
    """`present` has "traffic" and "tap" if the scenario has those."""
    expect: Expect = {}
    for key, value in _with_dotted_keys(written, programs):
        if "." in key:
            with under_key(key):
                expect[key] = _bounds(key, value, programs)
            continue
        refuse_unknown_keys({key: value}, tuple(_NEEDS), "the table")
        if _NEEDS[key] not in {*present, *written}:
            raise InputError(f"{key} means nothing without {_NEEDS[key]}; add that, or leave {key} out")
        expect[key] = checked_number(key, value, 0, limits[key])
    return expect


def _with_dotted_keys(written: Toml, programs: Sequence[str]) -> Iterator[tuple[str, object]]:
    """TOML reads `tcp.mbit` without quotation marks as a table in a table."""
    for key, value in written.items():
        if isinstance(value, dict) and "." not in key and (key in programs or key not in _NEEDS):
            yield from ((f"{key}.{figure}", bounds) for figure, bounds in value.items())
        else:
            yield key, value


def _bounds(key: str, written: object, programs: Sequence[str]) -> dict[str, float]:
    """A bare number could mean either bound, and the wrong guess would give a check that cannot fail."""
    program = key.partition(".")[0]
    if program not in programs:
        hint = suggestion(program, programs) if programs else "add an exec with that name"
        raise InputError(f'no program is called "{program}"; {hint}')
    if not (isinstance(written, dict) and written):
        raise unlike("{ min = 10 } or { max = 0.5 }", written)
    refuse_unknown_keys(written, tuple(_BOUNDS), "the table")
    bounds = {name: checked_number(name, value, -_LARGEST, _LARGEST) for name, value in written.items()}
    if bounds.get("min", -math.inf) > bounds.get("max", math.inf):
        raise InputError("min is above max, so nothing could meet it; swap them")
    return bounds


# Judging


def judged(logs: Logs, tables: Tables) -> Iterator[Expectation]:
    expect = logs.run.get("expect", {})
    if "delivered" in expect:
        yield _delivered(tables["delivery"], expect["delivered"])
    if "leaked" in expect:
        since = expect.get("leaked_from", 0)
        yield _leaked(_in_force(logs, tables["taps"], since), expect["leaked"], since)
    figures = {row["figure"]: row["value"] for row in tables["figures"]}
    yield from (_figure(key, bounds, figures) for key, bounds in expect.items() if "." in key)


def _figure(key: str, bounds: Mapping[str, float], figures: Mapping[str, float | str]) -> Expectation:
    value = figures.get(key)
    measured = None if isinstance(value, str) else value
    reason = f'it is the text "{value}"' if isinstance(value, str) else ""
    if value is None:
        printed = [name for name in figures if name.partition(".")[0] == key.partition(".")[0]]
        reason = f"the program gave only {some(printed)}" if printed else "the program gave no figures"
    return {
        "key": key,
        "expected": " and ".join(f"{words} {bounds[name]:g}" for name, words in _BOUNDS.items() if name in bounds),
        "measured": measured,
        "met": measured is not None and bounds.get("min", -math.inf) <= measured <= bounds.get("max", math.inf),
        "reason": reason,
    }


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
