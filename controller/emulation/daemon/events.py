"""The controller's log of events."""

import asyncio
import contextlib
import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from slnc.node_agent.storage.pcap import open_lines

VERSION = 1


class EventLog:
    """A full disk is a `problem` to report, and no reason to stop."""

    def __init__(self, log_dir: str, date: Callable[[], float]) -> None:
        self._date = date
        self._file = open_lines(Path(log_dir, "events.jsonl"))
        self.problem: str | None = None
        self._count, self._next = 0, asyncio.Event()

    def add(self, event: str, **details: object) -> None:
        self.add_all(event, [details])

    def add_all(self, event: str, each_ones_details: Iterable[Mapping[str, object]]) -> None:
        """Events that happened together have one time."""
        head = {"version": VERSION, "time": self._date(), "event": event}
        lines = [json.dumps({**head, **details}) + "\n" for details in each_ones_details]
        self._count += len(lines)
        self._next.set()
        self._next.clear()
        try:
            self._file.write("".join(lines).encode())
        except OSError as error:
            self.problem = f"cannot write events.jsonl: {error.strerror}"

    async def beyond(self, seen: int, timeout: float) -> int:
        """Wait until there are more events than were seen, or for so long. Returns how many there are."""
        if self._count == seen:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await self._next.wait()
        return self._count
