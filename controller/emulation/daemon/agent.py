"""One node's agent, as the daemon sees it across restarts."""

import asyncio
import contextlib
import signal
from collections import Counter
from collections.abc import Callable
from typing import Any

from msgspec.structs import replace

from slnc.controller.backends.mininet.machine import AgentSpec
from slnc.controller.backends.mininet.processes import ProcessState
from slnc.controller.emulation.backend import Process, Site
from slnc.controller.emulation.line import Line
from slnc.controller.errors import EmulationError
from slnc.node_agent.protocol.messages import Configure, GetStats, NodeStats, SourceRole
from slnc.node_agent.protocol.rpc import Question, Reply

ORDER_SECONDS = 2.0
_START_SECONDS, _END_SECONDS = 30.0, 5.0


class AgentUnavailableError(EmulationError):
    pass


class Agent:
    """`life` counts the processes that have come up."""

    def __init__(self, seat: AgentSpec, site: Site) -> None:
        self._seat, self.site = seat, site
        self.node, self.host_pid = seat.node, seat.host_pid
        self.pid = self.life = self.configurations = 0
        self.running = False
        self.ended = asyncio.Event()
        self._process: Process | None = None
        self._lines: dict[str, Line] = {}
        self._latest = NodeStats()
        self._earlier_counters, self._earlier_dropped = Counter[str](), Counter[str]()

    async def start(self, config: Configure) -> None:
        self._earlier_counters.update(self._latest.counters)
        self._earlier_dropped.update(self._latest.dropped)
        self._latest = NodeStats()
        try:
            await self._spawn(["orders", "bulk"] if isinstance(config.role, SourceRole) else ["orders"])
        except (OSError, EmulationError) as error:
            raise AgentUnavailableError(f'the agent on "{self.node}" cannot start: {error}') from None
        if failure := await self._ask("orders", config, _START_SECONDS):
            raise AgentUnavailableError(f'the agent on "{self.node}" cannot start: {failure}')
        self.running = True
        self.life += 1
        self.configurations += 1

    async def ask(self, order: Question[Reply], attachment: bytes = b"") -> Reply:
        if self.running and self._is_stopped():
            raise self._silence(0)
        return await self.ask_and_wait(order, ORDER_SECONDS, attachment)

    async def ask_in_time(self, order_by: Callable[[float], Question[Reply]], attachment: bytes = b"") -> Reply:
        """For an order with a deadline. The wait outlasts that, so one that was said to fail has no effect."""
        order = order_by(self.site.deadline(ORDER_SECONDS))
        return await self.ask_and_wait(order, ORDER_SECONDS + 1 + self.site.lateness, attachment)

    async def ask_and_wait(self, order: Question[Reply], timeout: float, attachment: bytes = b"") -> Reply:
        """Waits even for an agent that is stopped. An attachment travels apart, so that no order queues behind it."""
        if not self.running:
            raise self._absence("is restarting; try again in a moment")
        return await self._ask("bulk" if attachment else "orders", order, timeout, attachment)

    def tell(self, order: Question[Any]) -> None:
        if self.running:
            self._lines["orders"].tell(order)

    async def state_and_stats(self) -> tuple[str, NodeStats]:
        """Fresh figures, or the last known. Counts include the earlier lives, as far as they were seen."""
        state = "running"
        try:
            self._latest = await self.ask(GetStats())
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
        self._signal(signal.SIGKILL)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(ended.wait(), _END_SECONDS)

    async def stop(self) -> None:
        """Let the agent complete its files, and kill it if it will not."""
        self.running = False
        if self._process is None:
            return
        self._lines["orders"].hang_up()
        self._signal(signal.SIGCONT)
        try:
            await asyncio.wait_for(self.ended.wait(), _END_SECONDS)
        except TimeoutError:
            await self.kill()
        if self._process is not None:
            self._process.forget()
            self._process = None

    async def _spawn(self, line_names: list[str]) -> None:
        self.ended = ended = asyncio.Event()

        def on_end() -> None:
            ended.set()
            self.running &= self.ended is not ended

        self._lines = {name: Line(on_end) for name in line_names}
        self._process = await self.site.spawn(self._seat, list(self._lines.values()))
        self.pid = self._process.pid

    def _signal(self, number: int) -> None:
        if self._process:
            self._process.signal(number)

    def _is_stopped(self) -> bool:
        return self.process_state().is_stopped

    def _why_silent(self) -> str:
        if not self.running:
            return "lost" if self.site.lost else "restarting"
        return "stopped" if self._is_stopped() else "unresponsive"

    async def _ask(self, line: str, order: Question[Reply], timeout: float, attachment: bytes = b"") -> Reply:
        try:
            return await self._lines[line].ask(order, timeout, attachment)
        except TimeoutError:
            raise self._silence(timeout) from None
        except EOFError:
            raise self._absence("ended; see controller.log") from None

    def _silence(self, seconds: float) -> AgentUnavailableError:
        there = f" on {self.site.name}" if self.site.login else ""
        if self._is_stopped():
            return self._absence(f"is stopped; resume it with `kill -CONT {self.pid}`{there}")
        return self._absence(f"gave no answer in {seconds:g} s; `kill -9 {self.pid}`{there} restarts it")

    def _absence(self, state: str) -> AgentUnavailableError:
        if self.site.lost:
            state = f"was lost with {self.site.name}: {self.site.lost}; start the emulation again to have it back"
        return AgentUnavailableError(f'the agent on "{self.node}" {state}')
