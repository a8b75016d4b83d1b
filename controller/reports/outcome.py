"""The sentence with which a report opens: whether the run or the sweep passed, and why.

A pass is shown as plainly good only if nothing qualifies it, such as a leak that no expectation forbade.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from slnc.controller.experiments.results import Results
from slnc.controller.experiments.sweep_tables import FAILED, UNMET, RunRow
from slnc.controller.reports.overview import some_of, where_tapped
from slnc.controller.wording import count, percent

_NO_EXPECTATIONS = "had no expectations to meet"
_DOUBTFUL_VERDICTS = {"leaks": "leaks", "unchecked": "is unchecked"}


class Outcome(NamedTuple):
    """`kind` is a class of the style sheet."""

    sentence: str
    kind: Literal["met", "qualified", "failed"]


def of_a_run(results: Results) -> Outcome:
    if results.passed:
        expected = len(results.expectations)
        grounds = f"met {expected} of {count(expected, 'expectation')}" if expected else _NO_EXPECTATIONS
        return _passed(f"The run passed: it finished without an error and {grounds}", list(_doubts_on_a_run(results)))
    reasons = list(map(_in_short, results.errors))
    reasons += [f"expect.{row['key']} was not met" for row in results.expectations if not row["met"]]
    reasons += [] if results.logs.finished else ["it did not finish"]
    return Outcome(f"The run failed: {some_of(reasons)}.", "failed")


def of_a_sweep(runs: Sequence[Sequence[RunRow]], left: int, has_expectations: bool, warnings: int) -> Outcome:
    """`runs` has the rows of each run that is done, and `left` counts the others."""
    firsts = [rows[0] for rows in runs]
    reasons = [f"it has {count(left, 'run')} left to do"] if left else []
    for status, what in ((FAILED, "failed"), (UNMET, "missed an expectation")):
        if errors := [row["error"] or "" for row in firsts if row["status"] == status]:
            reasons.append(f"{len(errors):,} of {count(len(runs), 'run')} {what} ({some_of(map(_in_short, errors))})")
    if reasons:
        return Outcome(f"The sweep did not pass: {', and '.join(reasons)}.", "failed")
    grounds = "met the expectations" if has_expectations else _NO_EXPECTATIONS
    doubts = [*_doubts_on_a_sweep(runs), *_warnings_in_short(warnings)]
    return _passed(f"The sweep passed: its {count(len(runs), 'run')} finished without an error and {grounds}", doubts)


def _passed(grounds: str, doubts: list[str]) -> Outcome:
    return Outcome(f"{grounds}, but {some_of(doubts)}.", "qualified") if doubts else Outcome(f"{grounds}.", "met")


def _doubts_on_a_run(results: Results) -> Iterator[str]:
    for tap in results.tables["taps"]:
        if tap["verdict"] in _DOUBTFUL_VERDICTS:
            yield f"the tap on {where_tapped(tap)} {_DOUBTFUL_VERDICTS[tap['verdict']]}"
    shares = [(row["fraction"], row["sink"]) for row in results.tables["delivery"] if row["fraction"] is not None]
    least, sink = min(shares, default=(1, ""))
    if least < 1:
        yield f"{sink} got only {percent(least)} of what the source accepted"
    yield from _warnings_in_short(len(results.caveats.warnings))


def _doubts_on_a_sweep(runs: Sequence[Sequence[RunRow]]) -> Iterator[str]:
    for verdict, words in _DOUBTFUL_VERDICTS.items():
        if times := sum(rows[0]["verdict"] == verdict for rows in runs):
            yield f"a tap {words} in {count(times, 'run')}"
    if times := sum(any(row["delivered"] is not None and row["delivered"] < 1 for row in rows) for rows in runs):
        yield f"a sink missed data in {count(times, 'run')}"


def _warnings_in_short(warnings: int) -> list[str]:
    return [f"it has {count(warnings, 'warning')}"] if warnings else []


def _in_short(error: str) -> str:
    """Up to its details or its traceback, which the report tells further down."""
    return re.split(r":\s", error)[0]
