"""The live page's connection to one emulation: it polls the status and executes commands, through the Python API.

The commands below are all that the page can ask for. None of them names a file or a program.
"""

import asyncio
import contextlib
import json
from collections.abc import Callable
from typing import Literal, assert_never

import msgspec
from msgspec import Struct

from slnc.controller.api import Emulation
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.web.eavesdropper import Eavesdropper
from slnc.controller.web.lines import MAX_LINE, MessageLog
from slnc.controller.web.state import Json, StatusWindow, page_layout

_LEAST_PERIOD, _PERIOD_A_NODE = 0.5, 0.01  # a status asks every agent, so a large network is asked less often
_LEAST_PAUSE = 0.05  # between polls, however many events there are
_LINE_PERIOD, _TICK_PERIOD = 0.1, 1.0
_TICK_TEXT = "attack at dawn"

Publish = Callable[[Json], None]


class _Command(Struct, frozen=True, tag_field="do", tag=str.lower, forbid_unknown_fields=True):
    pass


class Switch(_Command, frozen=True):
    rate: int
    level: int


class Tap(_Command, frozen=True):
    """Add it to what is tapped, or take it out again."""

    kind: Literal["edge", "node", "set"]
    name: str


class Untap(_Command, frozen=True):
    pass


class Link(_Command, frozen=True):
    edge: str
    up: bool | None = None
    loss: float | None = None
    corrupt: float | None = None


class Mend(_Command, frozen=True):
    """Every edge that is cut, lossy or jammed."""


class Say(_Command, frozen=True):
    text: str


class Traffic(_Command, frozen=True):
    mbit: float


Command = Switch | Tap | Untap | Link | Mend | Say | Traffic


def parse_command(text: str) -> Command:
    try:
        return msgspec.convert(json.loads(text), Command)
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise InputError(f"that is no command of the page ({error}); reload it") from None


class Session:
    """Make it in a thread, as that takes a while. `publish` gets each new state."""

    def __init__(self, name: str, publish: Publish) -> None:
        self._emulation, self._publish = Emulation.connect(name), publish
        self._statuses = StatusWindow(self._emulation.plan)
        self._statuses.add(self._emulation.status(), self._emulation.now())
        self.layout = page_layout(self._emulation.plan, self._statuses.latest) | {"longest_line": MAX_LINE}
        self._eavesdropper, self._messages = Eavesdropper(self._emulation), MessageLog(self._emulation)
        self._turn, self._is_due = asyncio.Lock(), asyncio.Event()
        self._tick_text: str | None = None  # set while the steady traffic is the page's own
        self._last_said = _TICK_TEXT
        self._lines = self._messages.describe()
        self._has_ended = False

    async def run(self, is_watched: asyncio.Event) -> None:
        """Returns when the emulation has gone."""
        self._show()
        routines = [asyncio.create_task(routine) for routine in (self._follow_the_lines(), self._tick())]
        try:
            with contextlib.suppress(EmulationError):
                await self._follow_the_emulation(is_watched)
        finally:
            self._has_ended = True
            async with self._turn:  # a tap may be starting
                for routine in routines:
                    routine.cancel()
                await asyncio.to_thread(self._close)

    async def execute(self, command: Command) -> None:
        emulation = self._emulation
        match command:
            case Switch():
                await asyncio.to_thread(emulation.switch, command.rate, command.level)
            case Link():
                await asyncio.to_thread(self._change_link, command)
            case Mend():
                await asyncio.to_thread(self._mend)
            case Traffic():
                await asyncio.to_thread(emulation.generate, command.mbit)
                self._tick_text = self._last_said if command.mbit else None
            case Tap():
                await self._in_turn(self._peek)
                await self._in_turn(self._eavesdropper.toggle, command.kind, command.name)
                await self._in_turn(self._eavesdropper.listen)
            case Untap():
                await self._in_turn(self._peek)
                await self._in_turn(self._eavesdropper.lift)
            case Say():
                await self._in_turn(self._say, command.text)
                self._last_said, self._tick_text = command.text, self._tick_text and command.text
                self._is_due.set()
            case _:
                assert_never(command)

    async def _follow_the_emulation(self, is_watched: asyncio.Event) -> None:
        pid, seen = self._statuses.latest["pid"], 0
        period = max(_LEAST_PERIOD, _PERIOD_A_NODE * len(self._statuses.latest["nodes"]))
        while await is_watched.wait():
            seen = await asyncio.to_thread(self._emulation._await_an_event, seen, period)
            moment = await asyncio.to_thread(self._emulation.now)
            status = await asyncio.to_thread(self._emulation.status)
            if status["pid"] != pid:  # another emulation has taken the name
                return
            self._statuses.add(status, moment)
            self._show()
            if self._eavesdropper.is_listening or self._messages.has_missing_lines:
                self._is_due.set()
            await asyncio.sleep(_LEAST_PAUSE)

    async def _follow_the_lines(self) -> None:
        """After each status, since a line may arrive at any time, and more often while one is on its way."""
        while await self._is_due.wait():
            self._is_due.clear()
            with contextlib.suppress(EmulationError):
                await self._in_turn(self._check_the_lines)
            if self._messages.is_waiting:
                await asyncio.sleep(_LINE_PERIOD)
                self._is_due.set()

    async def _tick(self) -> None:
        """Steady traffic is only zeros, so a line goes with it each second for the attacker to read, or not."""
        while True:
            await asyncio.sleep(_TICK_PERIOD)
            if self._tick_text and self._statuses.latest["traffic_mbit"] and self._statuses.mode.rate:
                with contextlib.suppress(EmulationError):
                    await self._in_turn(self._say, self._tick_text)
                    self._is_due.set()

    async def _in_turn(self, work: Callable[..., None], *arguments: object) -> None:
        """The tap and the message log are for one thread at a time."""
        async with self._turn:
            if self._has_ended:
                return
            await asyncio.to_thread(work, *arguments)
            self._lines = self._messages.describe()
        self._show()

    def _show(self) -> None:
        taps = self._eavesdropper.describe(self._statuses.latest)
        self._publish(self._statuses.describe() | taps | self._lines)

    def _say(self, text: str) -> None:
        self._peek()  # so that what the tap hears next is of this line
        self._messages.say(text, self._eavesdropper.is_listening)

    def _peek(self) -> None:
        if snapshot := self._eavesdropper.peek():
            self._messages.check_tap(snapshot)

    def _check_the_lines(self) -> None:
        self._messages.check_source(self._statuses.latest, self._statuses.moment, self._eavesdropper.is_listening)
        self._messages.check_sinks()
        self._peek()

    def _change_link(self, command: Link) -> None:
        bursts = 0 if command.loss == 0 else None  # the page draws both kinds of loss alike, so it lifts both
        self._emulation.link(command.edge, command.up, loss=command.loss, gemodel=bursts, corrupt=command.corrupt)

    def _mend(self) -> None:
        for edge_id, edge in self._emulation.status()["edges"].items():
            if not edge["up"] or edge["loss"] or edge["gemodel"] or edge["corrupt"]:
                self._emulation.link(edge_id, True, loss=0, gemodel=0, corrupt=0)

    def _close(self) -> None:
        self._eavesdropper.close()
        with contextlib.suppress(EmulationError), self._emulation:
            if self._tick_text and self._emulation.status()["pid"] == self._statuses.latest["pid"]:
                self._emulation.generate(0)
