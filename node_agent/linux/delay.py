"""A link's delay: frames that have arrived count as not yet there.

Times are nanoseconds since 1970, as the kernel stamps frames.
"""

import time
from collections import deque
from collections.abc import Iterable

import numpy as np

from slnc.algebra.field import Array
from slnc.node_agent.protocol.messages import LinkParameters
from slnc.node_agent.protocol.wire import PAYLOAD_START
from slnc.node_agent.roles.link_model import delays

NANOSECONDS = 10**9
_MOST_WAITING = 4096


class DelayLine:
    """For frames that come as bytes."""

    def __init__(self) -> None:
        self.play = LinkParameters()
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
        if not self.play.is_delayed:
            return 0.0
        arrived, frame = self._frames[0]
        return seconds_until_due(arrived, np.frombuffer(frame.ljust(PAYLOAD_START), np.uint8), self.play)


def seconds_until_due(arrived: int, frame: Array, play: LinkParameters) -> float:
    delay = float(delays(frame[None], play)[0]) if play.jitter else play.delay
    return max(delay - (time.time_ns() - arrived) / NANOSECONDS, 0.0)
