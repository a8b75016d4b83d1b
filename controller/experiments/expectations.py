"""Whether a run met what its scenario expects. What was not measured is not met."""

from collections.abc import Iterator

from .logs import Logs
from .tables import Row, stretches

_EVENT_DRIFT = 0.05  # a switch planned for the moment `leaked_from` happens just after it


def judge(logs: Logs, tables: dict[str, list[Row]]) -> Iterator[Row]:
    expect = logs.run.get("expect", {})
    if "delivered" in expect:
        fractions = [row["fraction"] for row in tables["delivery"]]
        worst = None if None in fractions else min(fractions)
        met = worst is not None and worst >= expect["delivered"]
        yield {"key": "delivered", "expected": f"at least {expect['delivered']:g}", "measured": worst, "met": met}
    if "leaked" in expect:
        since = expect.get("leaked_from", 0)
        modes = {stretch.mode for stretch in stretches(logs) if stretch.stop > since + _EVENT_DRIFT}
        taps = [tap for tap in tables["taps"] if tap["to_seconds"] > since or not since]
        leaks = [
            tap["leaked"] for tap in taps if not (since and tap["generations"]) or (tap["rate"], tap["level"]) in modes
        ]
        worst = None if None in leaks else max(leaks, default=None)
        expected = f"at most {expect['leaked']:g}" + (f" from {since:g} s" if since else "")
        yield {
            "key": "leaked",
            "expected": expected,
            "measured": worst,
            "met": worst is not None and worst <= expect["leaked"],
        }
