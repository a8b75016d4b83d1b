"""The taps that are in place. Each listens in a process of its own, and the controller only keeps their list."""

import asyncio

from slnc.controller.emulation.backend import Backend
from slnc.controller.emulation.daemon.events import EventLog
from slnc.controller.emulation.events import TapEvent
from slnc.controller.emulation.status import TapReport

_MICROSECOND = 1e-6


class TapList:
    """A tap is known by the date `since` which it listens."""

    def __init__(self, backend: Backend, events: EventLog) -> None:
        self._backend, self._events = backend, events
        self._taps: dict[float, TapReport] = {}
        self._latest = 0.0

    def reports(self) -> list[TapReport]:
        return list(self._taps.values())

    def add(self, edges: list[str], nodes: list[str]) -> float:
        # In virtual time, two taps may well start at one moment.
        self._latest = since = max(self._backend.date(), self._latest + _MICROSECOND)
        self._taps[since] = TapReport(edges=edges, nodes=nodes, since=since)
        self._events.publish(TapEvent(self._events.now(), edges, nodes, listening=True))
        return since

    def remove(self, since: float) -> None:
        if tap := self._taps.pop(since, None):
            self._events.publish(TapEvent(self._events.now(), tap["edges"], tap["nodes"], listening=False))

    async def keep_until_cancelled(self, since: float) -> None:
        try:
            await asyncio.Event().wait()
        finally:
            self.remove(since)
