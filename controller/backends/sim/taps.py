"""How a tap's process hears simulated edges. The controller keeps their frames, and the tap fetches them.

Virtual time stands still while a tap is far behind, so a tap never misses a frame.
"""

import asyncio
import contextlib
import functools
import os
import select
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping

import numpy as np
from msgspec import Struct

from slnc.controller.backends.sim.clock import Clock
from slnc.controller.backends.sim.link import SimulatedLink
from slnc.controller.emulation.client import Client
from slnc.controller.errors import EmulationError
from slnc.node_agent.protocol.rpc import Attached, Request
from slnc.node_agent.protocol.wire import Received

_MOST_KEPT_BYTES = 2**23
_FRAMES_A_READ = 512
_FETCH_SECONDS = 0.005
_LAST_FETCH_SECONDS = 5.0


class Probes(Struct, frozen=True):
    """Each port of a tap is an edge's id, and whether it is heard at its head."""

    emulation: str
    ports: list[tuple[str, bool]]


class KeepFrames(Request[None], frozen=True):
    """Never answered. Frames are kept under this `key` for as long as the connection lasts."""

    key: str
    probes: Probes


class Fetched(Struct, frozen=True):
    """The attachment has each port's frames, of these sizes and in this order. After the last, the emulation ends."""

    sizes: list[tuple[int, list[int]]]
    date: float
    is_last: bool


class FetchFrames(Request[Fetched | None], frozen=True):
    """The reply is None if the `KeepFrames` has yet to arrive."""

    key: str


TapRequest = KeepFrames | FetchFrames


class _KeptFrames:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._by_port: defaultdict[int, list[bytes]] = defaultdict(list)
        self._size = 0
        self.is_done = asyncio.Event()

    def add(self, port: int, frames: list[bytes]) -> None:
        self._by_port[port] += frames
        self._size += len(frames) * len(frames[0])
        if self._size > _MOST_KEPT_BYTES:
            self._clock.stopped_by.add(self)
            self._clock.interrupt()

    def take(self) -> Mapping[int, list[bytes]]:
        taken, self._by_port, self._size = self._by_port, defaultdict(list), 0
        self._clock.stopped_by.discard(self)
        return taken


class Taps:
    """In the controller's process. `links` are by edge."""

    def __init__(self, clock: Clock, links: Mapping[str, SimulatedLink]) -> None:
        self._clock, self._links = clock, links
        self._kept: dict[str, _KeptFrames] = {}
        self._is_ending = False

    async def keep(self, request: KeepFrames) -> None:
        kept = self._kept[request.key] = _KeptFrames(self._clock)
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(kept.is_done.set)
            cleanup.callback(kept.take)
            cleanup.callback(self._kept.pop, request.key)
            for port, (edge_id, is_at_the_head) in enumerate(request.probes.ports):
                link = self._links[edge_id]
                listeners = link.at_the_head if is_at_the_head else link.at_the_tail
                listeners.append(listener := functools.partial(kept.add, port))
                cleanup.callback(listeners.remove, listener)
            await asyncio.Event().wait()

    def fetch(self, request: FetchFrames, date: float) -> Attached[Fetched] | None:
        if not (kept := self._kept.get(request.key)):
            return None
        taken = kept.take()
        if self._is_ending:
            kept.is_done.set()
        sizes = [(port, list(map(len, frames))) for port, frames in taken.items()]
        return Attached(Fetched(sizes, date, self._is_ending), b"".join(map(b"".join, taken.values())))

    async def finish(self) -> None:
        """A tap may outlive its emulation, so each gets a moment of real time to fetch the rest."""
        self._is_ending = True
        for link in self._links.values():
            link.set_up(False)
        self._clock.stopped_by.clear()
        self._clock.keep_pace()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LAST_FETCH_SECONDS):
                await asyncio.gather(*(kept.is_done.wait() for kept in self._kept.values()))


class SimulatedCapture:
    """A `Capture`, in the tap's process."""

    def __init__(self, probes: Probes, frame_bytes: int) -> None:
        self._frame_bytes, self._key = frame_bytes, os.urandom(8).hex()
        self._keeping, self._fetching = (Client(probes.emulation).connect() for _ in range(2))
        self._unread: defaultdict[int, list[bytes]] = defaultdict(list)
        self._counts, self.overflows = Counter[int](), Counter[int]()
        self._has_ended = self.is_lost = False
        self._date: float | None = None
        self._keeping.begin(KeepFrames(self._key, probes))
        while self._date is None:
            self._fetch()
            if self.is_lost:
                raise EmulationError("the emulation has stopped")

    def date(self) -> float:
        return self._date or 0.0

    def read(self, ports: Container[int]) -> Iterator[tuple[int, Received]]:
        """All that has come. The ports take turns, so that the frames of one generation come close together."""
        self._fetch()
        unread = {port: self._unread.pop(port) for port in list(self._unread) if port in ports}
        for start in range(0, max(map(len, unread.values()), default=0), _FRAMES_A_READ):
            for port, frames in unread.items():
                if batch := frames[start : start + _FRAMES_A_READ]:
                    yield port, self._as_received(batch, self._counts[port])
                    self._counts[port] += len(batch)

    def discard(self) -> None:
        self._fetch()
        self._unread.clear()

    def wait(self, seconds: float | None, fd: int | None = None) -> bool:
        if seconds is None and not self._has_ended:
            seconds = _FETCH_SECONDS
        readable, _, _ = select.select([] if fd is None else [fd], [], [], seconds)
        return bool(readable)

    def _as_received(self, frames: list[bytes], number: int) -> Received:
        padded = b"".join(frame.ljust(self._frame_bytes, b"\0") for frame in frames)
        rows = np.frombuffer(padded, np.uint8).reshape(-1, self._frame_bytes)
        return Received(rows, np.array(list(map(len, frames))), number)

    def _fetch(self) -> None:
        if self._has_ended:
            return
        try:
            fetched, data = self._fetching.call_for_attachment(FetchFrames(self._key))
        except (EOFError, TimeoutError, EmulationError):
            self._has_ended = self.is_lost = True
            return
        if fetched:
            self._date, self._has_ended, at = fetched.date, fetched.is_last, 0
            for port, sizes in fetched.sizes:
                for size in sizes:
                    self._unread[port].append(data[at : at + size])
                    at += size
