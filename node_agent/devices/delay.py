"""A link's delay, where the kernel has no netem: frames that have arrived count as not yet there.

Frames are read in order, so jitter never lets one overtake another. Times are nanoseconds since 1970, as the
kernel stamps frames.
"""

import time
from collections import deque
from collections.abc import Iterable
from typing import Any

from ..protocol.links import Play

NANOSECONDS = 10**9
_MOST_WAITING = 4096
_SCRAMBLER = 2654435761


def due(arrived: Any, play: Play) -> Any:
    """For one time of arrival or an array of them. Its scrambled digits serve as the jitter's uniform draw."""
    draw = arrived % 2**16 * _SCRAMBLER % 2**32 / 2**32
    seconds = play.delay + play.jitter * (2 * draw - 1)
    return arrived + seconds * NANOSECONDS


class DelayLine:
    """For frames that come as bytes."""

    def __init__(self) -> None:
        self.play = Play()
        self._frames: deque[tuple[int, bytes]] = deque()

    def add(self, frames: Iterable[bytes]) -> int:
        """Returns how many found no room."""
        refused = 0
        for frame in frames:
            if len(self._frames) < _MOST_WAITING:
                self._frames.append((time.time_ns(), frame))
            else:
                refused += 1
        return refused

    def take(self, most: int) -> list[bytes]:
        taken: list[bytes] = []
        while len(taken) < most and self.wait() == 0:
            taken.append(self._frames.popleft()[1])
        return taken

    def wait(self) -> float | None:
        """Seconds until the first frame is due, if there is one."""
        if not self._frames:
            return None
        return seconds_until_due(self._frames[0][0], self.play)


def seconds_until_due(arrived: int, play: Play) -> float:
    if not (play.delay or play.jitter):
        return 0.0
    return max(due(arrived, play) - time.time_ns(), 0) / NANOSECONDS
