"""Calls a user's policy ten times a second, and logs what it does to the emulation."""

import contextlib
import math
import reprlib
from collections.abc import Callable
from typing import Any

from slnc.controller.adversary.tap import Tap
from slnc.controller.api import Emulation
from slnc.controller.errors import EmulationError
from slnc.controller.user_code import Reference
from slnc.node_agent.protocol.user_code import UserCodeError

CALLS_A_SECOND = 10
_ACTIONS = ("switch", "link", "kill", "tap", "inject", "generate", "send", "send_file", "replay", "popen")

Log = Callable[..., None]  # takes an event's name, and its details as keywords


class PolicyError(Exception):
    """The message is the user's own traceback."""


class Policy:
    """Each run loads the file afresh, so that no state passes from one run of a sweep to the next."""

    def __init__(self, reference: Reference, emulation: Emulation, log: Log) -> None:
        self._code, self._emulation = reference.read(), _LoggedEmulation(emulation, log)
        try:
            self._step = self._code.load()
        except UserCodeError as error:
            raise PolicyError(str(error)) from None
        emulation._default_timeout = 0  # a policy that waited for events would hold the timeline up
        self._turn = 0
        self.skipped = 0

    @property
    def due(self) -> float:
        """The second of the next call."""
        return self._turn / CALLS_A_SECOND

    def call(self, elapsed: float) -> None:
        """Calls whose time has passed are skipped, and not made up for."""
        now = round(elapsed, 6)
        turn = max(self._turn, math.floor(now * CALLS_A_SECOND))
        self.skipped += turn - self._turn
        self._turn = turn + 1
        try:
            self._step(self._emulation, now)
        except (Exception, SystemExit) as error:
            raise PolicyError(self._code.traceback_of(error)) from None

    def stop_its_taps(self) -> None:
        """So that their findings are in the log before the report is made."""
        for tap in self._emulation.taps:
            with contextlib.suppress(EmulationError):  # the policy has closed it
                tap.stop()


class _LoggedEmulation:
    """Stands in for the `Emulation`. The controller logs what happens, and only this knows who asked for it."""

    def __init__(self, emulation: Emulation, log: Log) -> None:
        self._emulation, self._log = emulation, log
        self.taps: list[Tap] = []

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._emulation, name)
        if name not in _ACTIONS:
            return attribute

        def logged(*arguments: object, **keywords: object) -> object:
            words = [*map(reprlib.repr, arguments), *(f"{key}={reprlib.repr(each)}" for key, each in keywords.items())]
            self._log("policy", call=f"{name}({', '.join(words)})")
            result = attribute(*arguments, **keywords)
            if isinstance(result, Tap):
                self.taps.append(result)
            return result

        return logged
