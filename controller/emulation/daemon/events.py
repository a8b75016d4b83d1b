"""The controller's events: the log of all of them, and the latest of those that users can ask for."""

import asyncio
import contextlib
import itertools
import json
from collections import deque
from collections.abc import Iterable, Mapping
from pathlib import Path

from slnc.controller.emulation.backend import Backend
from slnc.controller.emulation.events import Event
from slnc.controller.emulation.requests import Events
from slnc.node_agent.storage.pcap import open_lines

VERSION = 1
_MOST_KEPT, _MOST_AT_ONCE = 50_000, 1000


class EventLog:
    """A full disk is a `problem` to report, and no reason to stop."""

    def __init__(self, log_dir: str, backend: Backend) -> None:
        self._backend = backend
        self._file = open_lines(Path(log_dir, "events.jsonl"))
        self.problem: str | None = None
        self._up_at = backend.now()
        self._count, self._next = 0, asyncio.Event()
        self._published: deque[Event] = deque(maxlen=_MOST_KEPT)
        self._published_count = 0

    def start_the_clock(self) -> None:
        self._up_at = self._backend.now()

    def now(self) -> float:
        """The seconds since the emulation came up."""
        return self._backend.now() - self._up_at

    def add(self, event: str, **details: object) -> None:
        self.add_all(event, [details])

    def add_all(self, event: str, each_ones_details: Iterable[Mapping[str, object]]) -> None:
        """Events that happened together have one time."""
        head = {"version": VERSION, "time": self._backend.date(), "event": event}
        lines = [json.dumps({**head, **details}) + "\n" for details in each_ones_details]
        self._wake_the_waiting()
        try:
            self._file.write("".join(lines).encode())
        except OSError as error:
            self.problem = f"cannot write events.jsonl: {error.strerror}"

    def publish(self, event: Event) -> None:
        """For `Emulation.events`."""
        self._published.append(event)
        self._published_count += 1
        self._wake_the_waiting()

    async def beyond(self, seen: int, timeout: float) -> int:
        """Wait until anything has happened since this returned `seen`, or for so long."""
        if self._count == seen:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await self._next.wait()
        return self._count

    async def published_after(self, seen: int, until: float) -> Events:
        """If all were `seen`, it waits for another up to that moment."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(until - self.now()):
                while self._published_count <= seen and self.now() < until:
                    await self._next.wait()
        oldest = self._published_count - len(self._published)
        skipped = max(seen - oldest, 0)
        unseen = itertools.islice(self._published, skipped, skipped + _MOST_AT_ONCE)
        return Events(oldest + skipped, [event for event in unseen if event.time <= until])

    def _wake_the_waiting(self) -> None:
        self._count += 1
        self._next.set()
        self._next.clear()
