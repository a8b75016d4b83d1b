"""Plays traces on links, each step at its time on the back end's clock."""

import asyncio
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from slnc.controller.emulation.daemon.link_changes import LinkChanger
from slnc.controller.emulation.daemon.supervisor import Supervisor
from slnc.controller.emulation.requests import Step, Trace
from slnc.controller.errors import EmulationError, InputError

_LATE_SECONDS = 0.1
_AT_ONCE_SECONDS = 1e-6  # a timer may be rounded by less than this


class _Playback:
    """One trace, on those of its `edge_ids` that no later trace has taken. `next_step` is None after the last."""

    def __init__(self, trace: Trace, edge_ids: Sequence[str], started: float) -> None:
        self.trace, self.edge_ids, self._started = trace, list(edge_ids), started
        self._steps = self._all_steps()
        self.next_step = next(self._steps, None)

    def seconds_to_wait(self, now: float) -> float:
        assert self.next_step
        return self._started + self.next_step.seconds - now

    def take_due(self, now: float) -> dict[str, Any]:
        """Steps that come faster than a link can change are joined into one."""
        settings: dict[str, Any] = {}
        while self.next_step and self.seconds_to_wait(now) <= _AT_ONCE_SECONDS:
            settings |= self.next_step.settings
            self.next_step = next(self._steps, None)
        return settings

    def _all_steps(self) -> Iterator[Step]:
        if self.trace.period is None:
            yield from self.trace.steps
            return
        for turn in itertools.count():
            yield from (Step(turn * self.trace.period + step.seconds, step.settings) for step in self.trace.steps)


class TracePlayer:
    def __init__(self, supervisor: Supervisor, link_changer: LinkChanger) -> None:
        self._link_changer, self._now, self._events = link_changer, supervisor.backend.now, supervisor.events
        self._playing: dict[_Playback, asyncio.Task[None]] = {}
        self._in_an_outage: set[str] = set()  # edges that are down only because a trace's bandwidth is 0
        self._turn = asyncio.Lock()
        self._most_late = _LATE_SECONDS
        self._warnings = supervisor.trace_warnings

    async def play(self, edge_ids: Sequence[str], trace: Trace) -> None:
        """In place of the edges' earlier traces. What is due at once is in force when this returns."""
        async with self._turn:
            self._release(edge_ids)
            playback = _Playback(trace, edge_ids, self._now())
            if recovering := [edge_id for edge_id in edge_ids if edge_id in self._in_an_outage]:
                self._in_an_outage.difference_update(recovering)
                await self._link_changer.change(recovering, {"up": True})
            await self._step(playback)
        if playback.next_step:
            self._playing[playback] = asyncio.create_task(self._play_the_rest(playback))

    def note_a_users_change(self, edge_ids: Sequence[str]) -> None:
        """The user has cut or joined these edges, so a trace's next bandwidth must not undo that."""
        self._in_an_outage.difference_update(edge_ids)

    async def stop(self) -> None:
        async with self._turn:
            for task in self._playing.values():
                task.cancel()

    def _release(self, edge_ids: Sequence[str]) -> None:
        for playback, task in list(self._playing.items()):
            playback.edge_ids = [edge_id for edge_id in playback.edge_ids if edge_id not in edge_ids]
            if not playback.edge_ids:
                task.cancel()
                del self._playing[playback]

    async def _play_the_rest(self, playback: _Playback) -> None:
        name = playback.trace.name
        while playback.next_step:
            await asyncio.sleep(playback.seconds_to_wait(self._now()))
            due_at = self._now() + playback.seconds_to_wait(self._now())
            try:
                async with self._turn:
                    await self._step(playback)
            except (EmulationError, InputError) as error:
                self._warnings[name] = f"the trace {name} stopped early: {error}"
                self._events.add("trace_failed", trace=name, error=str(error))
                return
            if (late := self._now() - due_at) > self._most_late:
                self._most_late = late
                self._warnings[name] = (
                    f"the trace {name} fell up to {late:.2f} s behind, so some of its steps were late or joined; "
                    "space them out, or use a less busy machine"
                )

    async def _step(self, playback: _Playback) -> None:
        settings, edge_ids = playback.take_due(self._now()), playback.edge_ids
        if "gemodel" in settings:
            settings["gemodel"] = tuple(settings["gemodel"])  # it has travelled as a list
        settings["trace"] = playback.trace.name if playback.next_step else ""
        recovering = []
        if settings.get("bw") == 0:  # an outage, where `link` would lift the limit
            del settings["bw"]
            settings["up"] = False
            self._in_an_outage.update(self._link_changer.those_that_are_up(edge_ids))
        elif "up" in settings:
            self._in_an_outage.difference_update(edge_ids)
        elif "bw" in settings:
            recovering = [edge_id for edge_id in edge_ids if edge_id in self._in_an_outage]
            self._in_an_outage.difference_update(recovering)
        if recovering:
            await self._link_changer.change(recovering, settings | {"up": True})
        if others := [edge_id for edge_id in edge_ids if edge_id not in recovering]:
            await self._link_changer.change(others, settings)
