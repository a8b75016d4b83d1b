"""Flow control: how far the source may run ahead of the sinks, and when it probes them.

The `Window` keeps it a bounded number of generations ahead of the slowest live sink. A sink is written off only while
another is making progress. When none is, the source holds its data.

A probe is an empty generation, which shows the sinks where the stream ends or that an edge is back. It takes a link's
time and a place in every ring. So the `Prober` waits longer than a slow link needs for a frame, and thins probes out
while no sink answers them, since they would push waiting frames out.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from slnc.node_agent.protocol.acknowledgements import Acknowledgement
from slnc.node_agent.protocol.messages import NetworkParameters

BATCHES_PER_WINDOW = 6  # enough for the nodes along a path to work at the same time
LONGEST_STEP = 0.1  # time that passes while a process is stopped must not count against its peers
_SINK_TIMEOUT = 2.0
_BLOCKED_SINK_TIMEOUT = 0.2
_RECENT = 0.5
_QUEUE_SECONDS, _LEAST_WINDOW = 0.1, 64
_SHORT_QUEUE_SECONDS, _LEAST_SHORT_QUEUE, _SHORT_FOR_SECONDS = 0.06, 8, 1.0
LONGEST_QUEUE = 3584  # generations; more would add delay, and no goodput

FIRST_WAIT = 0.04
_LONGEST_WHILE_ANSWERED, _LONGEST = 0.25, 2.0
_UNANSWERED_BEFORE_THINNING = 12
_GAPS_TO_WAIT = 2.5


@dataclass
class _Progress:
    acknowledged: int = 0
    blocked: bool = False
    losing: bool = False
    quiet_for: float = _RECENT
    left_behind_for: float = 0.0

    def is_live(self, lag: float) -> bool:
        return self.left_behind_for - lag < (_BLOCKED_SINK_TIMEOUT if self.blocked else _SINK_TIMEOUT)


class _Mark(NamedTuple):
    clock: float
    acknowledged: int


class Window:
    """`acknowledged` is by every live sink. `size` shrinks on slow links, to keep their queues short, and grows
    on long ones, to keep them full."""

    def __init__(self, largest: int, sinks: int) -> None:
        self._largest = largest
        self.network = NetworkParameters()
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
        for acknowledgement in acknowledgements:
            sink = self._sinks[acknowledgement.sink]
            if acknowledgement.generation > sink.acknowledged and not acknowledgement.blocked:
                sink.quiet_for = sink.left_behind_for = 0.0
            sink.acknowledged = max(acknowledgement.generation, sink.acknowledged)
            sink.blocked, sink.losing = acknowledgement.blocked, acknowledgement.losing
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
        live = [sink.acknowledged for sink in self._sinks if sink.is_live(self.network.lag)]
        self.acknowledged = min(live, default=self.acknowledged_by_all)
        lately = max(self.acknowledged - self._history[0].acknowledged, 0)
        queued = min(_LEAST_WINDOW + lately, LONGEST_QUEUE)
        if self._clock < self._short_until and self.network.frames_a_second:
            short_queue = round(_SHORT_QUEUE_SECONDS * self.network.frames_a_second)
            queued = min(queued, max(short_queue, _LEAST_SHORT_QUEUE))
        self.size = min(self._largest, self.network.in_transit + queued)


class Prober:
    def __init__(self) -> None:
        self._since_progress = self._waited = 0.0
        self._wait = FIRST_WAIT
        self._gaps = (0.0, 0.0)

    def hurry(self) -> None:
        """Something has changed, so the next probe may well be answered."""
        self._wait = FIRST_WAIT

    def sent_data(self) -> None:
        self._wait, self._waited = FIRST_WAIT, 0.0

    def progress(self, more_in_flight: bool) -> None:
        """The slowest sink has moved on. With data still queued, the gaps between such moves are a link's pace."""
        self._gaps = self._gaps[1], self._since_progress if more_in_flight else 0.0
        self._since_progress = self._waited = 0.0

    def advance(self, seconds: float) -> None:
        self._waited += seconds
        self._since_progress += seconds

    def take(self, unanswered: int) -> bool:
        """Whether to probe now, given how many probes no sink has answered."""
        thinning = unanswered >= _UNANSWERED_BEFORE_THINNING
        slow_link_wait = min(_GAPS_TO_WAIT * min(self._gaps), _LONGEST)
        least_wait = _LONGEST_WHILE_ANSWERED if thinning else 0.0
        if self._waited < max(self._wait, slow_link_wait, least_wait):
            return False
        longest_wait = _LONGEST if thinning else _LONGEST_WHILE_ANSWERED
        self._wait = min(2 * self._wait, longest_wait)
        self._waited = 0.0
        if min(self._gaps):  # it was a loss after all, not a slow link
            self._gaps = (0.0, 0.0)
        return True
