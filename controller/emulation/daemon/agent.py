"""One node's agent, as the controller sees it across restarts."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Callable
from typing import Any

from msgspec.structs import replace

from slnc.controller.emulation.backend import Backend, Process, ProcessState
from slnc.controller.errors import EmulationError
from slnc.node_agent.protocol.messages import ERRORS, Configure, GetStats, NodeStats, Notice, SourceRole
from slnc.node_agent.protocol.rpc import AsyncClient, Reply, Request
from slnc.node_agent.protocol.user_code import UserCodeError

REQUEST_SECONDS = 2.0
_START_SECONDS, _END_SECONDS = 30.0, 5.0
_ERRORS = ERRORS._replace(bug=EmulationError)


class AgentUnavailableError(EmulationError):
    pass


class Agent:
    """`life` counts the processes that have come up."""

    def __init__(self, node: str, backend: Backend, on_notice: Callable[[str, Notice], None]) -> None:
        self._on_notice = on_notice
        self.node, self._backend, self.machine = node, backend, backend.machines[node]
        self.pid = self.life = self.configurations = 0
        self.running = False
        self.ended = asyncio.Event()
        self._process: Process | None = None
        self._connections: list[AsyncClient] = []
        self._latest = NodeStats()
        self._earlier_counters, self._earlier_dropped = Counter[str](), Counter[str]()

    async def start(self, config: Configure) -> None:
        self._earlier_counters.update(self._latest.counters)
        self._earlier_dropped.update(self._latest.dropped)
        self._latest = NodeStats()
        try:
            await self._spawn(connections=2 if isinstance(config.role, SourceRole) else 1)
            await self._call(config, _START_SECONDS)
        except AgentUnavailableError:
            raise
        except UserCodeError as error:
            raise AgentUnavailableError(f'your relay on "{self.node}" cannot be loaded:\n{error}') from None
        except (OSError, EmulationError) as error:
            raise AgentUnavailableError(f'the agent on "{self.node}" cannot start: {error}') from None
        self.running = True
        self.life += 1
        self.configurations += 1

    async def call(self, request: Request[Reply], attachment: bytes = b"") -> Reply:
        """Fails at once if the agent is stopped."""
        if self.running and self.process_state().is_stopped:
            raise self._silence(0)
        return await self.call_and_wait(request, REQUEST_SECONDS, attachment)

    async def call_in_time(self, request_by: Callable[[float], Request[Reply]], attachment: bytes = b"") -> Reply:
        """For a request with a deadline. The wait outlasts that, so one that was said to fail has no effect."""
        request = request_by(self.machine.no_later_than(self._backend.now() + REQUEST_SECONDS))
        return await self.call_and_wait(request, REQUEST_SECONDS + 1 + self.machine.lateness, attachment)

    async def call_and_wait(self, request: Request[Reply], timeout: float, attachment: bytes = b"") -> Reply:
        """Waits even for an agent that is stopped."""
        if not self.running:
            raise self._absence("is restarting; try again in a moment")
        return await self._call(request, timeout, attachment)

    def notify(self, request: Request[Any]) -> None:
        if self.running:
            self._connections[0].notify(request)

    async def state_and_stats(self) -> tuple[str, NodeStats]:
        """Fresh counts, or the last known. They include the earlier lives, as far as those were seen."""
        state = "running"
        try:
            self._latest = await self.call(GetStats())
        except AgentUnavailableError:
            state = self._why_silent()
        latest = self._latest
        counters, dropped = self._earlier_counters.copy(), self._earlier_dropped.copy()
        counters.update(latest.counters)
        dropped.update(latest.dropped)
        return state, replace(latest, counters=dict(counters), dropped=dict(dropped))

    def process_state(self) -> ProcessState:
        return self._process.state() if self._process else ProcessState()

    async def kill(self) -> None:
        ended = self.ended
        if self._process:
            self._process.kill()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(ended.wait(), _END_SECONDS)

    async def stop(self) -> None:
        """Let the agent complete its files, and kill it if it will not."""
        self.running = False
        if self._process is None:
            return
        self._connections[0].hang_up()
        self._process.resume()
        try:
            await asyncio.wait_for(self.ended.wait(), _END_SECONDS)
        except TimeoutError:
            await self.kill()
        if self._process is not None:
            self._process.forget()
            self._process = None

    async def _spawn(self, connections: int) -> None:
        self.ended = ended = asyncio.Event()

        def on_close() -> None:
            ended.set()
            self.running &= self.ended is not ended

        self._connections = [AsyncClient(on_close, _ERRORS) for _ in range(connections)]
        self._connections[0].on_notification = lambda packet: self._on_notice(self.node, packet.value(Notice))
        self._process = await self._backend.start_agent(self.node, self._connections)
        self.pid = self._process.pid

    async def _call(self, request: Request[Reply], timeout: float, attachment: bytes = b"") -> Reply:
        """An attachment travels on the source's second connection, so that no switch queues behind it."""
        try:
            return await self._connections[-1 if attachment else 0].call(request, attachment, timeout)
        except TimeoutError:
            raise self._silence(timeout) from None
        except EOFError:
            raise self._absence("ended; see controller.log") from None

    def _why_silent(self) -> str:
        if not self.running:
            return "lost" if self.machine.lost else "restarting"
        return "stopped" if self.process_state().is_stopped else "unresponsive"

    def _silence(self, seconds: float) -> AgentUnavailableError:
        there = f" on {self.machine.name}" if self.machine.is_remote else ""
        if self.process_state().is_stopped:
            return self._absence(f"is stopped; resume it with `kill -CONT {self.pid}`{there}")
        return self._absence(f"gave no answer in {seconds:g} s; `kill -9 {self.pid}`{there} restarts it")

    def _absence(self, state: str) -> AgentUnavailableError:
        if self.machine.lost:
            state = f"was lost with {self.machine.name}: {self.machine.lost}; start the emulation again to have it back"
        return AgentUnavailableError(f'the agent on "{self.node}" {state}')
