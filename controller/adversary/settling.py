"""For a tap that is watched while it listens: stops waiting for frames once they are overdue.

A tap by itself holds the last generations back until it stops, in case one was overtaken. A frame that comes after
all is counted as missed, so this can make a verdict unknown, and never wrong.
"""

from collections import deque
from typing import NamedTuple

from .joining import Joiner

_OVERTAKEN_SECONDS, _SILENT_PORT_SECONDS = 0.05, 0.6


class _Look(NamedTuple):
    moment: float
    slowest: tuple[float, ...]
    fastest: tuple[float, ...]


class Settler:
    def __init__(self, joiner: Joiner, lag: float) -> None:
        self._joiner, self._lag = joiner, lag
        self._looks: deque[_Look] = deque()

    def look(self, now: float) -> None:
        joiner = self._joiner
        self._looks.append(_Look(now, min(joiner.reached), max(joiner.reached)))
        passed = [look.slowest for look in self._looks if now - look.moment > _OVERTAKEN_SECONDS]
        while now - self._looks[0].moment > _SILENT_PORT_SECONDS + self._lag:
            passed.append(self._looks.popleft().fastest)
        joiner.settled = max([joiner.settled, *passed])
