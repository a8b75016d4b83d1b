"""The page's hold on one emulation: it reads it and carries out the page's commands, through the Python API."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import Any, assert_never

from slnc.controller.api import Emulation
from slnc.controller.errors import EmulationError
from slnc.controller.web import commands
from slnc.controller.web.conversation import Conversation
from slnc.controller.web.eavesdropper import Eavesdropper
from slnc.controller.web.readings import Readings
from slnc.controller.web.scene import scene_of

_LEAST_PERIOD, _PERIOD_A_NODE = 0.5, 0.01  # a status asks every agent, so a large network is asked less often
_LEAST_PAUSE = 0.05  # between readings, however many events there are
_LINE_PERIOD, _TICK_PERIOD = 0.1, 1.0
_TICK_TEXT = "attack at dawn"

Publish = Callable[[dict[str, Any]], None]


class Session:
    """Make it in a thread, as that takes a while. `publish` gets each new state."""

    def __init__(self, name: str, publish: Publish) -> None:
        self._emulation, self._publish = Emulation.connect(name), publish
        self._readings = Readings(self._emulation.plan)
        self._readings.add(self._emulation.status(), time.monotonic())
        self.scene = scene_of(self._emulation.plan) | {"name": name}
        self._eavesdropper, self._conversation = Eavesdropper(self._emulation), Conversation(self._emulation)
        self._turn, self._said = asyncio.Lock(), asyncio.Event()
        self._tick_text: str | None = None  # set while the steady traffic is the page's own
        self._last_said = _TICK_TEXT
        self._lines: list[dict[str, Any]] = []

    async def run(self, is_watched: asyncio.Event) -> None:
        """Returns when the emulation has gone."""
        self._show()
        routines = [asyncio.create_task(routine) for routine in (self._follow_the_lines(), self._tick())]
        try:
            with contextlib.suppress(EmulationError):
                await self._follow_the_emulation(is_watched)
        finally:
            for routine in routines:
                routine.cancel()
            await asyncio.to_thread(self._let_go)

    async def obey(self, command: commands.Command) -> None:
        emulation = self._emulation
        match command:
            case commands.Switch():
                await asyncio.to_thread(emulation.switch, command.rate, command.level)
            case commands.Link():
                await asyncio.to_thread(
                    emulation.link, command.edge, command.up, loss=command.loss, corrupt=command.corrupt
                )
            case commands.Mend():
                await asyncio.to_thread(self._mend)
            case commands.Traffic():
                await asyncio.to_thread(emulation.generate, command.mbit)
                self._tick_text = self._last_said if command.mbit else None
            case commands.Tap():
                await self._in_turn(self._eavesdropper.toggle, command.kind, command.name)
                await self._in_turn(self._eavesdropper.listen)
            case commands.Untap():
                await self._in_turn(self._eavesdropper.lift)
            case commands.Say():
                self._last_said, self._tick_text = command.text, self._tick_text and command.text
                await self._in_turn(self._say, command.text)
                self._said.set()
            case _:
                assert_never(command)

    async def _follow_the_emulation(self, is_watched: asyncio.Event) -> None:
        pid, seen = self._readings.latest["pid"], 0
        period = max(_LEAST_PERIOD, _PERIOD_A_NODE * len(self._readings.latest["nodes"]))
        while await is_watched.wait():
            seen = await asyncio.to_thread(self._emulation._await_an_event, seen, period)
            status = await asyncio.to_thread(self._emulation.status)
            if status["pid"] != pid:  # another emulation has taken the name
                return
            self._readings.add(status, time.monotonic())
            self._show()
            if self._eavesdropper.is_listening and not self._turn.locked():
                await self._in_turn(self._peek)
            await asyncio.sleep(_LEAST_PAUSE)

    async def _follow_the_lines(self) -> None:
        while await self._said.wait():
            self._said.clear()
            while self._conversation.is_waiting:
                await asyncio.sleep(_LINE_PERIOD)
                await self._in_turn(self._look_after_the_lines)

    async def _tick(self) -> None:
        """Steady traffic is only zeros, so a line goes with it each second for the attacker to read, or not."""
        while True:
            await asyncio.sleep(_TICK_PERIOD)
            if self._tick_text and self._readings.latest["traffic_mbit"] and self._readings.mode.rate:
                with contextlib.suppress(EmulationError):
                    await self._in_turn(self._say, self._tick_text)
                    self._said.set()

    async def _in_turn(self, work: Callable[..., None], *arguments: object) -> None:
        """The tap and the conversation are for one thread at a time."""
        async with self._turn:
            await asyncio.to_thread(work, *arguments)
            self._lines = self._conversation.describe()
        self._show()

    def _show(self) -> None:
        self._publish(
            self._readings.describe() | {"tap": self._eavesdropper.describe(self._readings.mode), "lines": self._lines}
        )

    def _say(self, text: str) -> None:
        self._peek()  # so that what the tap hears next is of this line
        self._conversation.say(text, self._eavesdropper.is_listening, time.monotonic())

    def _peek(self) -> None:
        if snapshot := self._eavesdropper.peek():
            self._conversation.hear_the_attacker(snapshot)

    def _look_after_the_lines(self) -> None:
        self._conversation.look_at_the_sinks(self._readings.mode, time.monotonic())
        self._peek()

    def _mend(self) -> None:
        for edge_id, edge in self._readings.latest["edges"].items():
            if not edge["up"] or edge["loss"] or edge["gemodel"] or edge["corrupt"]:
                self._emulation.link(edge_id, True, loss=0, gemodel=0, corrupt=0)

    def _let_go(self) -> None:
        self._eavesdropper.close()
        with contextlib.suppress(EmulationError), self._emulation:
            if self._tick_text and self._emulation.status()["pid"] == self._readings.latest["pid"]:
                self._emulation.generate(0)
