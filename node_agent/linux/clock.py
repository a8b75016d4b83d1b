"""An agent's idea of other machines' clocks. Until it is told of any, all clocks are its own."""

import time

from slnc.node_agent.protocol.messages import Clocks

_told: Clocks | None = None


def adopt(clocks: Clocks | None) -> None:
    global _told
    _told = clocks


def date() -> float:
    """Seconds since 1970 on the controller's machine, so that all logs and captures have one time."""
    return time.time() if _told is None else time.monotonic() + _told.to_date


def date_in_microseconds() -> int:
    return round(date() * 1e6)


def at_the_source(now: float) -> float:
    """What the source's monotonic clock shows when this one shows `now`, give or take `error`."""
    return now if _told is None else now + _told.to_source


def error() -> float:
    return 0.0 if _told is None else _told.error
