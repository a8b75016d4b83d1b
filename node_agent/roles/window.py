"""Flow control: the source stays a bounded number of generations ahead of the slowest live sink.

A sink is written off only while another is making progress. When none is, the source holds its data.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ..protocol.acknowledgements import Acknowledgement
from ..protocol.links import Conditions

BATCHES_PER_WINDOW = 6  # enough for the nodes along a path to work at the same time
LONGEST_STEP = 0.1  # time that passes while a process is stopped must not count against its peers

_SINK_PATIENCE = 2.0
_BLOCKED_SINK_PATIENCE = 0.2
_RECENT = 0.5
_QUEUE_SECONDS, _LEAST_WINDOW = 0.1, 64
_SHORT_QUEUE_SECONDS, _LEAST_SHORT_QUEUE, _SHORT_FOR_SECONDS = 0.06, 8, 1.0
LONGEST_QUEUE = 3584  # generations; more would add delay, and no goodput


@dataclass
class _Progress:
    acknowledged: int = 0
    blocked: bool = False
    losing: bool = False
    quiet_for: float = _RECENT
    left_behind_for: float = 0.0

    def is_live(self, lag: float) -> bool:
        return self.left_behind_for - lag < (_BLOCKED_SINK_PATIENCE if self.blocked else _SINK_PATIENCE)


class _Mark(NamedTuple):
    clock: float
    acknowledged: int


class Window:
    """`acknowledged` is by every live sink. `size` shrinks on slow links, to keep their queues short, and grows
    on long ones, to keep them full."""

    def __init__(self, largest: int, sinks: int) -> None:
        self._largest = largest
        self.conditions = Conditions()
        self._sinks = [_Progress() for _ in range(sinks)]
        self._clock = self._short_until = 0.0
        self._history = deque([_Mark(0.0, 0)])
        self._update()

    @property
    def acknowledged_by_each(self) -> list[int]:
        return [sink.acknowledged for sink in self._sinks]

    @property
    def losing(self) -> bool:
        return any(sink.losing for sink in self._sinks)

    def keep_queues_short(self) -> None:
        self._short_until = self._clock + _SHORT_FOR_SECONDS

    def acknowledge(self, acknowledgements: Iterable[Acknowledgement]) -> None:
        for told in acknowledgements:
            sink = self._sinks[told.sink]
            if told.generation > sink.acknowledged and not told.blocked:
                sink.quiet_for = sink.left_behind_for = 0.0
            sink.acknowledged = max(told.generation, sink.acknowledged)
            sink.blocked, sink.losing = told.blocked, told.losing
        self._update()

    def advance(self, seconds: float) -> None:
        self._clock += seconds
        moving = [sink.acknowledged for sink in self._sinks if sink.quiet_for < _RECENT and not sink.blocked]
        ahead = max(moving, default=0)
        for sink in self._sinks:
            sink.quiet_for += seconds
            if sink.acknowledged < ahead:
                sink.left_behind_for += seconds
        if self._clock - self._history[-1].clock > _QUEUE_SECONDS / 8:
            self._history.append(_Mark(self._clock, self.acknowledged))
        while self._clock - self._history[0].clock > _QUEUE_SECONDS and len(self._history) > 1:
            self._history.popleft()
        self._update()

    def _update(self) -> None:
        everyone = self.acknowledged_by_each
        self.acknowledged_by_all, self.acknowledged_by_any = min(everyone), max(everyone)
        live = [sink.acknowledged for sink in self._sinks if sink.is_live(self.conditions.lag)]
        self.acknowledged = min(live, default=self.acknowledged_by_all)
        lately = max(self.acknowledged - self._history[0].acknowledged, 0)
        queued = min(_LEAST_WINDOW + lately, LONGEST_QUEUE)
        if self._clock < self._short_until and self.conditions.frames_a_second:
            short_queue = round(_SHORT_QUEUE_SECONDS * self.conditions.frames_a_second)
            queued = min(queued, max(short_queue, _LEAST_SHORT_QUEUE))
        self.size = min(self._largest, self.conditions.in_the_air + queued)
