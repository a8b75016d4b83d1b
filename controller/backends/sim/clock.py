"""Virtual time: a queue of the network's events, and an asyncio loop that runs on it.

The controller's code is the same as on Mininet. Where its loop would sleep until the next timer, the `Clock` runs the
network's events up to that moment instead. Two rules make a run repeatable:

- Time passes only while a user waits for something, so it does not matter how long the user's own code takes.
- A request is read only when nothing else is left to do at the present moment.

An emulation in the background has no such user. It keeps pace with the wall clock.
"""

import asyncio
import contextlib
import heapq
import itertools
import math
import selectors
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextvars import Context
from typing import TypeVar, TypeVarTuple

_LOOK_UP_SECONDS = 0.02  # of real time, between two looks at the sockets while the network is busy
_EVENTS_BETWEEN_LOOKS = 32  # at the wall clock
_MOST_CATCHING_UP = 0.1  # seconds; a simulation that is further behind the wall clock stays behind
_TIMER_DIGITS = 9  # so that three sleeps of 0.1 s end at 0.3

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")
Ready = list[tuple[selectors.SelectorKey, int]]


class Clock(selectors.DefaultSelector):
    """`now` is in seconds from 0. Time stands still while anything is in `stopped_by`."""

    def __init__(self) -> None:
        super().__init__()
        self.now = 0.0
        self.stopped_by: set[object] = set()
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._numbers = itertools.count()
        self._reports: list[Callable[[], None]] = []
        self._wall_at_zero: float | None = None
        self._is_interrupted = False

    def at(self, moment: float, event: Callable[[], None]) -> None:
        """Events of one moment happen in the order in which they were added."""
        heapq.heappush(self._events, (moment, next(self._numbers), event))

    def interrupt(self) -> None:
        """Return to the controller after this event, since it has been given something to do."""
        self._is_interrupted = True

    def keep_pace(self) -> None:
        """From now on, follow the wall clock."""
        self._wall_at_zero = time.monotonic() - self.now

    @contextlib.contextmanager
    def running(self, report: Callable[[], None]) -> Iterator[None]:
        """Let time pass, and call `report` often."""
        self._reports.append(report)
        try:
            yield
        finally:
            self._reports.remove(report)

    def select(self, timeout: float | None = None) -> Ready:
        """The loop calls this to wait for its sockets, or for the `timeout` of its next timer."""
        if timeout is not None and timeout <= 0:
            return []
        timer = (
            math.inf
            if timeout is None
            else max(round(self.now + timeout, _TIMER_DIGITS), math.nextafter(self.now, math.inf))
        )
        for report in list(self._reports):
            report()
        if not self._run_until(self.now):
            return []
        if self.stopped_by:
            return super().select(_LOOK_UP_SECONDS)
        if self._wall_at_zero is not None:
            return self._follow_the_wall_clock(timer, self._wall_at_zero)
        next_event = self._events[0][0] if self._events else math.inf
        if not self._reports or min(timer, next_event) == math.inf:
            return super().select(None)
        if ready := super().select(0):
            return ready
        self._run_until(next_event if timer == math.inf else timer)
        return []

    def _follow_the_wall_clock(self, timer: float, wall_at_zero: float) -> Ready:
        next_moment = min(timer, self._events[0][0] if self._events else math.inf)
        early_by = wall_at_zero + next_moment - time.monotonic()
        if early_by < -_MOST_CATCHING_UP:
            self._wall_at_zero = wall_at_zero = wall_at_zero - early_by - _MOST_CATCHING_UP
        longest_wait = _LOOK_UP_SECONDS if self._reports else None if early_by == math.inf else early_by
        ready = super().select(longest_wait and max(min(longest_wait, early_by), 0))
        self._run_until(min(timer, max(time.monotonic() - wall_at_zero, self.now)))
        return ready

    def _run_until(self, moment: float) -> bool:
        """Returns whether it got there. It stops early when the controller or the sockets are due a look."""
        events, look_up_at = self._events, time.monotonic() + _LOOK_UP_SECONDS
        for done in itertools.count(1):
            if not events or events[0][0] > moment:
                break
            self.now, _, event = heapq.heappop(events)
            event()
            if self._is_interrupted:
                self._is_interrupted = False
                return False
            if done % _EVENTS_BETWEEN_LOOKS == 0 and time.monotonic() > look_up_at:
                return False
        self.now = moment
        return True


class VirtualTimeLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self.clock = Clock()
        super().__init__(self.clock)

    def time(self) -> float:
        # asyncio runs the timers that lie before this plus its resolution. None may run early, and none be missed.
        self._clock_resolution = math.ulp(self.clock.now)
        return self.clock.now

    def call_at(
        self, when: float, callback: Callable[[*Arguments], object], *args: *Arguments, context: Context | None = None
    ) -> asyncio.TimerHandle:
        rounded = round(when, _TIMER_DIGITS) if when > self.clock.now else when
        return super().call_at(rounded, callback, *args, context=context)

    def run_in_executor(
        self, executor: Executor | None, func: Callable[[*Arguments], Result], *args: *Arguments
    ) -> asyncio.Future[Result]:
        """At once, since virtual time would race ahead of another thread."""
        future = self.create_future()
        try:
            future.set_result(func(*args))
        except Exception as error:
            future.set_exception(error)
        return future
