"""Flow control: the source stays a bounded number of generations ahead of the slowest live sink.

A sink is written off only while another is making progress. When none is, the source holds its data.
"""

from collections import deque
from dataclasses import dataclass

BATCHES_PER_WINDOW = 6  # enough for the nodes along a path to work at the same time
LONGEST_STEP = 0.1  # time that passes while a process is stopped must not count against its peers

_SINK_PATIENCE = 2.0
_BLOCKED_SINK_PATIENCE = 0.2
_RECENT = 0.5
_QUEUE_SECONDS, _LEAST_WINDOW = 0.1, 64


@dataclass
class _Progress:
    acknowledged: int = 0
    blocked: bool = False
    quiet_for: float = _RECENT
    left_behind_for: float = 0.0

    @property
    def live(self) -> bool:
        return self.left_behind_for < (_BLOCKED_SINK_PATIENCE if self.blocked else _SINK_PATIENCE)


class Window:
    """`acknowledged` is by every live sink. `size` shrinks on slow links, to keep their queues short."""

    def __init__(self, largest: int, sinks: int) -> None:
        self._largest = largest
        self._sinks = [_Progress() for _ in range(sinks)]
        self._clock = 0.0
        self._history: deque[tuple[float, int]] = deque([(0.0, 0)])
        self._update()

    def acknowledge(self, index: int, generation: int, blocked: bool) -> None:
        """The sink expects nothing more below `generation`; if `blocked`, it cannot decode this mode."""
        sink = self._sinks[index]
        if generation > sink.acknowledged and not blocked:
            sink.quiet_for = sink.left_behind_for = 0.0
        sink.acknowledged, sink.blocked = max(generation, sink.acknowledged), blocked
        self._update()

    def advance(self, seconds: float) -> None:
        self._clock += seconds
        moving = [sink.acknowledged for sink in self._sinks if sink.quiet_for < _RECENT and not sink.blocked]
        ahead = max(moving, default=0)
        for sink in self._sinks:
            sink.quiet_for += seconds
            if sink.acknowledged < ahead:
                sink.left_behind_for += seconds
        if self._clock - self._history[-1][0] > _QUEUE_SECONDS / 8:
            self._history.append((self._clock, self.acknowledged))
        while self._clock - self._history[0][0] > _QUEUE_SECONDS and len(self._history) > 1:
            self._history.popleft()
        self._update()

    def _update(self) -> None:
        everyone = [sink.acknowledged for sink in self._sinks]
        self.acknowledged_by_all, self.acknowledged_by_any = min(everyone), max(everyone)
        live = [sink.acknowledged for sink in self._sinks if sink.live]
        self.acknowledged = min(live, default=self.acknowledged_by_all)
        self.size = min(self._largest, _LEAST_WINDOW + max(self.acknowledged - self._history[0][1], 0))
