"""Interrupt moderation: a busy agent lets frames gather, so that its batches grow.

A batch costs about the same in Python whatever its size. The size wanted grows with the load, so a
quiet network adds no delay, and a saturated one trades milliseconds for several times the goodput.
"""

import math

from ..roles.window import BATCHES_PER_WINDOW, LONGEST_QUEUE

_MEMORY_SECONDS = 0.05
_BUSY_RATE, _SATURATED_RATE = 2000, 30_000  # generations a second
_GATHER_SECONDS = 0.02
NAP_SECONDS = 0.0015  # about what a batch takes to send, or a lone frame to come the long way round


class Pacer:
    """`wanted` is the number of generations that every port should have before they are read."""

    def __init__(self, window: int) -> None:
        self._largest_batch = min(window, LONGEST_QUEUE) // BATCHES_PER_WINDOW
        self._rate = self._measured_at = 0.0
        self._deadline: float | None = None
        self.wanted, self.busy = 1, False

    def record(self, generations: float, now: float) -> None:
        """Note a batch, and set how large the next should be and how long it may take to gather."""
        decay = math.exp((self._measured_at - now) / _MEMORY_SECONDS)
        self._rate = self._rate * decay + generations / _MEMORY_SECONDS
        self._measured_at = now
        seconds = _GATHER_SECONDS * min(self._rate / _SATURATED_RATE, 1)  # a long wait would hold TCP down
        gathered = int((self._rate - _BUSY_RATE) * seconds)
        self.wanted = max(min(gathered, self._largest_batch), 1)
        self.busy = self.wanted > 1
        self._deadline = now + 1.5 * self.wanted / self._rate if self.busy else None

    def wait(self, now: float) -> float:
        """How long to leave a batch that is still too small, before looking again. 0 means no longer."""
        if self._deadline is None:
            self._deadline = now + NAP_SECONDS
        return max(min(self._deadline - now, NAP_SECONDS), 0.0)
