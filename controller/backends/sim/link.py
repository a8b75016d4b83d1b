"""A simulated edge: the host's part of the link model, which is the bandwidth and the delay.

Loss, noise and the queue's limit are the sending node's part, here as on Mininet (roles/link_model.py).
"""

import math
from collections import Counter, deque
from collections.abc import Callable

import numpy as np

from slnc.algebra.field import Array
from slnc.controller.backends.sim.clock import Clock
from slnc.node_agent.nodes.host import Input
from slnc.node_agent.protocol.wire import LOST_ADDRESS, PAYLOAD_START, Received, is_slnc
from slnc.node_agent.roles.link_model import BURST_SECONDS, LEAST_BURST_FRAMES, delay_of

_BATCH_SECONDS = 0.001  # a fast link sends so much at once, since an event for each frame would be slow
_ROUNDING = 1e-6  # of a token

Listener = Callable[[list[bytes]], None]


class SimulatedInput(Input):
    """An edge's head. It asks for a step at the moment at which its first frame is due."""

    def __init__(self, frame_bytes: int, kept: int, clock: Clock, step_at: Callable[[float], None]) -> None:
        super().__init__(np.zeros((kept, frame_bytes), np.uint8), kept)
        self._clock, self._step_at, self._frame_bytes = clock, step_at, frame_bytes
        self._memory = self.frames.reshape(-1).data
        self._sizes = np.broadcast_to(frame_bytes, kept)
        self._foreign = 0
        self._waiting: deque[tuple[float, bytes]] = deque()  # with the times at which they arrived
        self._first_due_at, self._timed_for = math.inf, self.link

    def arrive(self, frames: list[bytes]) -> None:
        was_empty, now = not self._waiting, self._clock.now
        for frame in frames:
            if not is_slnc(frame):
                self._foreign += 1
            elif not frame.startswith(LOST_ADDRESS):
                self._waiting.append((now, frame))
        if was_empty and self._waiting:
            self._time_the_first()
            self._step_at(self._first_due_at)

    def has(self, frames: int) -> bool:
        """A simulated node gathers no batches, so it asks for one."""
        if self.link is not self._timed_for:
            self._time_the_first()
        return self._first_due_at <= self._clock.now

    def wait(self) -> float | None:
        if self.link is not self._timed_for:
            self._time_the_first()
        return self._first_due_at - self._clock.now if self._waiting else None

    def receive(self, most: int) -> Received | None:
        most, first, count = min(most, self.room_to_the_end), self.count, 0
        at = first % self.kept * self._frame_bytes
        sizes = self._sizes
        while count < most and self.has(1):
            _, frame = self._waiting.popleft()
            if len(frame) < self._frame_bytes:  # a user has injected it
                sizes = sizes[:most].copy()
                sizes[count], frame = len(frame), frame.ljust(self._frame_bytes, b"\0")
            self._memory[at : at + self._frame_bytes] = frame
            at, count = at + self._frame_bytes, count + 1
            self._time_the_first()
        if not count:
            return None
        self._arrived(count)
        return Received(self.rows(first, count), sizes[:count], first)

    def overflows(self) -> int:
        return 0  # frames wait outside the ring, as many as the source's window lets come

    def foreign_frames(self) -> int:
        count, self._foreign = self._foreign, 0
        return count

    def _time_the_first(self) -> None:
        """As on Mininet, a change of the delay also affects the frames that are on their way."""
        self._first_due_at, self._timed_for = math.inf, self.link
        if self._waiting:
            arrived_at, frame = self._waiting[0]
            self._first_due_at = arrived_at + delay_of(frame.ljust(PAYLOAD_START), self.link)


class SimulatedLink:
    """A queue in front of a token bucket, like the kernel's tbf. It outlives the agents at its ends.

    `head` is None while no agent runs there. Those `at_the_tail` hear frames as they join the queue, and those
    `at_the_head` as they leave it.
    """

    def __init__(self, clock: Clock, frames_a_second: float) -> None:
        self._clock = clock
        self.head: SimulatedInput | None = None
        self.at_the_tail: list[Listener] = []
        self.at_the_head: list[Listener] = []
        self.queue: deque[bytes] = deque()
        self.is_up = True
        self._next_departure: float | None = None
        self._frames_a_second = self._burst = self._tokens = 0.0
        self._counted_at = clock.now
        self.set_speed(frames_a_second)

    def set_speed(self, frames_a_second: float) -> None:
        """As in the kernel, the bucket is then full."""
        self._frames_a_second = frames_a_second
        self._tokens = self._burst = max(LEAST_BURST_FRAMES, BURST_SECONDS * frames_a_second)
        if self.queue:
            self._depart_at(self._clock.now)

    def set_up(self, is_up: bool) -> None:
        self.is_up = is_up
        if not is_up:
            self.queue.clear()

    def send(self, frames: list[bytes]) -> None:
        for listener in self.at_the_tail:
            listener(frames)
        self.queue += frames
        if self._next_departure is None:
            self._transmit()

    def _transmit(self) -> None:
        now, queue, speed = self._clock.now, self.queue, self._frames_a_second
        self._tokens = min(self._tokens + (now - self._counted_at) * speed, self._burst)
        self._counted_at = now
        leaving = [queue.popleft() for _ in range(min(int(self._tokens + _ROUNDING), len(queue)))]
        self._tokens -= len(leaving)
        if leaving:
            for listener in self.at_the_head:
                listener(leaving)
            if self.head:
                self.head.arrive(leaving)
        if queue:
            batch = min(len(queue), max(int(_BATCH_SECONDS * speed), 1))
            self._depart_at(math.nextafter(now + (batch - self._tokens) / speed, math.inf))

    def _depart_at(self, moment: float) -> None:
        self._next_departure = moment
        self._clock.at(moment, self._depart)

    def _depart(self) -> None:
        if self._next_departure == self._clock.now:  # or else a change of speed has moved it
            self._next_departure = None
            self._transmit()


class SimulatedOutput:
    """An `Output`: an edge's tail, for one life of its node."""

    def __init__(self, link: SimulatedLink, most: int, dropped: Counter[str]) -> None:
        self._link, self._most, self._dropped = link, most, dropped
        self._held: list[bytes] | None = None
        self.sent = 0

    @property
    def is_idle(self) -> bool:
        return not (self._held or self._link.queue)

    def send(self, frames: Array) -> None:
        copies = [frames.tobytes()] if len(frames) == 1 else [frame.tobytes() for frame in frames]
        if self._held is None:
            self._pass_on(copies)
        else:
            self._held += copies

    def hold(self, is_held: bool) -> None:
        held = self._held or []
        self._held = held if is_held else None
        if not is_held:
            self._pass_on(held)

    def _pass_on(self, frames: list[bytes]) -> None:
        if not self._link.is_up:
            self._dropped["link_down"] += len(frames)
        elif len(self._link.queue) >= self._most:
            self._dropped["link_full"] += len(frames)
        elif frames:
            self.sent += len(frames)
            self._link.send(frames)
