"""One node's agent, as the daemon sees it across restarts."""

import asyncio
import contextlib
import os
import signal
import socket
from collections import Counter
from typing import Any

from msgspec.structs import replace

from ....node_agent.protocol.channel import Question, Reply
from ....node_agent.protocol.orders import Configure, Figures, GetFigures, SourceRole
from ....node_agent.protocol.spawning import Descriptors
from ...errors import EmulationError
from ..fabric.processes import is_stopped
from .line import Line
from .spawner import Spawner

ORDER_SECONDS = 2.0
_START_SECONDS, _END_SECONDS = 30.0, 5.0


class AgentUnavailableError(EmulationError):
    pass


class Agent:
    """`life` counts the processes that have come up. `shared` has the descriptors that all of them get."""

    def __init__(self, node: str, host_pid: int, spawner: Spawner, shared: dict[str, int]) -> None:
        self.node, self.host_pid, self._spawner, self._shared = node, host_pid, spawner, shared
        self.pid = self.life = self.configurations = 0
        self.running = False
        self.ended = asyncio.Event()
        self._pidfd: int | None = None  # a signal through it cannot hit a stranger that has the same id
        self._lines: dict[str, Line] = {}
        self._latest = Figures()
        self._earlier_counters, self._earlier_dropped = Counter[str](), Counter[str]()

    async def start(self, config: Configure) -> None:
        self._earlier_counters.update(self._latest.counters)
        self._earlier_dropped.update(self._latest.dropped)
        self._latest = Figures()
        try:
            await self._spawn(["orders", "bulk"] if isinstance(config.role, SourceRole) else ["orders"])
        except OSError as error:
            raise AgentUnavailableError(f'the agent on "{self.node}" cannot start: {error}') from None
        if failure := await self._ask("orders", config, _START_SECONDS):
            raise AgentUnavailableError(f'the agent on "{self.node}" cannot start: {failure}')
        self.running = True
        self.life += 1
        self.configurations += 1

    async def ask(self, order: Question[Reply], attachment: bytes = b"") -> Reply:
        if self.running and is_stopped(self.pid):
            raise self._silence(0)
        return await self.ask_and_wait(order, ORDER_SECONDS, attachment)

    async def ask_and_wait(self, order: Question[Reply], patience: float, attachment: bytes = b"") -> Reply:
        """Waits even for an agent that is stopped. An attachment travels apart, so that no order queues behind it."""
        if not self.running:
            raise AgentUnavailableError(f'the agent on "{self.node}" is restarting; try again in a moment')
        return await self._ask("bulk" if attachment else "orders", order, patience, attachment)

    def tell(self, order: Question[Any]) -> None:
        if self.running:
            self._lines["orders"].tell(order)

    async def state_and_figures(self) -> tuple[str, Figures]:
        """Fresh figures, or the last known. Counts include the earlier lives, as far as they were seen."""
        state = "running"
        try:
            self._latest = await self.ask(GetFigures())
        except AgentUnavailableError:
            state = "restarting" if not self.running else "stopped" if is_stopped(self.pid) else "unresponsive"
        latest = self._latest
        counters, dropped = self._earlier_counters.copy(), self._earlier_dropped.copy()
        counters.update(latest.counters)
        dropped.update(latest.dropped)
        return state, replace(latest, counters=dict(counters), dropped=dict(dropped))

    async def kill(self) -> None:
        ended = self.ended
        self._signal(signal.SIGKILL)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(ended.wait(), _END_SECONDS)

    async def stop(self) -> None:
        """Let the agent complete its files, and kill it if it will not."""
        self.running = False
        if self._pidfd is None:
            return
        self._lines["orders"].hang_up()
        self._signal(signal.SIGCONT)
        try:
            await asyncio.wait_for(self.ended.wait(), _END_SECONDS)
        except TimeoutError:
            await self.kill()
        if self._pidfd is not None:
            os.close(self._pidfd)
            self._pidfd = None

    async def _spawn(self, line_names: list[str]) -> None:
        loop = asyncio.get_running_loop()
        self.ended = ended = asyncio.Event()

        def on_end() -> None:
            ended.set()
            self.running &= self.ended is not ended

        with contextlib.ExitStack() as their_ends:
            fds = dict(self._shared)
            for name in line_names:
                ours, theirs = socket.socketpair()
                fds[name] = their_ends.enter_context(theirs).fileno()
                _, self._lines[name] = await loop.create_unix_connection(lambda: Line(on_end), sock=ours)
            self.pid = await self._spawner.spawn(self.host_pid, Descriptors(**fds))
            self._pidfd = os.pidfd_open(self.pid)

    def _signal(self, number: int) -> None:
        if self._pidfd is not None:
            with contextlib.suppress(ProcessLookupError):
                signal.pidfd_send_signal(self._pidfd, number)

    async def _ask(self, line: str, order: Question[Reply], patience: float, attachment: bytes = b"") -> Reply:
        try:
            return await self._lines[line].ask(order, patience, attachment)
        except TimeoutError:
            raise self._silence(patience) from None
        except EOFError:
            raise AgentUnavailableError(f'the agent on "{self.node}" ended; see controller.log') from None

    def _silence(self, seconds: float) -> AgentUnavailableError:
        state = f"gave no answer in {seconds:g} s; `kill -9 {self.pid}` restarts it"
        if is_stopped(self.pid):
            state = f"is stopped; resume it with `kill -CONT {self.pid}`"
        return AgentUnavailableError(f'the agent on "{self.node}" {state}')
