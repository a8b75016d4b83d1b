"""The controller's end of one agent's pipes. Nothing here blocks, whatever state the agent is in."""

import asyncio
import itertools
import json
import signal
import subprocess
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from ..errors import EmulationError
from .fabric import Fabric
from .processes import is_stopped, module_command

Message = dict[str, Any]

_START_SECONDS, _ORDER_SECONDS = 60.0, 2.0
_MAX_UNREAD_BYTES = 2**25


class AgentUnavailableError(EmulationError):
    pass


class Agent(asyncio.Protocol):
    """One node's agent, across restarts. `life` counts the processes that have come up."""

    def __init__(self, node: str, fabric: Fabric, on_event: Callable[[Message], None]) -> None:
        self.node, self._fabric, self._on_event = node, fabric, on_event
        self.life = 0
        self.running = False
        self.ended = asyncio.Event()
        self.configurations = 0
        self._process: subprocess.Popen[bytes] | None = None
        self._orders: asyncio.WriteTransport | None = None
        self._numbers = itertools.count()
        self._awaited: dict[int, asyncio.Future[Any]] = {}
        self._unread = b""
        self._latest: Message = {}
        self._earlier = {"counters": Counter[str](), "dropped": Counter[str]()}

    @property
    def pid(self) -> int:
        return self._process.pid if self._process else 0

    async def start(self, config: Message) -> None:
        loop = asyncio.get_running_loop()
        for part, totals in self._earlier.items():
            totals.update(self._latest.get(part, {}))
        self._latest, self._unread = {}, b""
        self.ended.clear()
        command = module_command("slnc.node_agent")
        self._process = self._fabric.popen(self.node, command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._orders, _ = await loop.connect_write_pipe(asyncio.Protocol, self._process.stdin)
        await loop.connect_read_pipe(lambda: self, self._process.stdout)
        if failure := await self._request(config, _START_SECONDS):
            raise AgentUnavailableError(f'the agent on "{self.node}" cannot start: {failure}')
        self.running = True
        self.life += 1
        self.configurations += 1

    async def ask(self, op: str, patience: float = 2.0, **arguments: Any) -> Any:
        if self.running and is_stopped(self.pid):
            raise self._silence(0)
        return await self._ask({"op": op, **arguments}, patience)

    async def order(self, op: str, **arguments: Any) -> bool:
        """An order that the agent either carries out in time or never does. Returns whether it did."""
        deadline = time.monotonic() + _ORDER_SECONDS
        return bool(await self._ask({"op": op, "deadline": deadline, **arguments}, _ORDER_SECONDS + 1))

    def tell(self, op: str, **arguments: Any) -> None:
        """An order that needs no answer, and can wait in the pipe of a stopped agent."""
        if self.running:
            self._write({"op": op, **arguments})

    async def status(self) -> Message:
        """Fresh figures, or the last known. Counts include the earlier lives, as far as they were seen."""
        state = "running"
        try:
            self._latest = await self.ask("status", patience=1.0)
        except AgentUnavailableError:
            state = "restarting" if not self.running else "stopped" if is_stopped(self.pid) else "unresponsive"
        figures: Message = {"counters": {}, "dropped": {}} | self._latest
        counters = Counter(frames_in=0, frames_out=0)
        for part in (self._earlier["counters"], figures.pop("counters")):
            counters.update(part)
        figures["dropped"] = dict(self._earlier["dropped"] + Counter(figures["dropped"]))
        lives = {"configurations": self.configurations, "restarts": max(self.life - 1, 0)}
        return {"pid": self.pid, "state": state, **lives, **counters, **figures}

    async def stop(self) -> None:
        """Let the agent complete its files, and kill it if it will not."""
        self.running = False
        if self._process and self._orders:
            self._orders.close()
            self._process.send_signal(signal.SIGCONT)
            try:
                await asyncio.wait_for(self.ended.wait(), 5)
            except TimeoutError:
                self._process.kill()
            await asyncio.to_thread(self._process.wait)

    def data_received(self, data: bytes) -> None:
        *lines, self._unread = (self._unread + data).split(b"\n")
        for message in map(json.loads, lines):
            if "id" not in message:
                self._on_event(message)
            elif (answer := self._awaited.get(message["id"])) and not answer.done():
                answer.set_result(message["result"])

    def connection_lost(self, exc: Exception | None) -> None:
        self.running = False
        self.ended.set()
        for answer in self._awaited.values():
            if not answer.done():
                answer.set_exception(AgentUnavailableError(f'the agent on "{self.node}" ended; see controller.log'))

    def _write(self, message: Message) -> None:
        orders = self._orders
        if orders and not orders.is_closing() and orders.get_write_buffer_size() < _MAX_UNREAD_BYTES:
            orders.write(json.dumps(message).encode() + b"\n")

    async def _request(self, message: Message, patience: float) -> Any:
        number = next(self._numbers)
        self._awaited[number] = asyncio.get_running_loop().create_future()
        self._write({"id": number, **message})
        try:
            async with asyncio.timeout(patience):
                return await self._awaited[number]
        except TimeoutError:
            raise self._silence(patience) from None
        finally:
            del self._awaited[number]

    async def _ask(self, message: Message, patience: float) -> Any:
        if not self.running:
            raise AgentUnavailableError(f'the agent on "{self.node}" is restarting; try again in a moment')
        return await self._request(message, patience)

    def _silence(self, seconds: float) -> AgentUnavailableError:
        state = f"gave no answer in {seconds:g} s; `kill -9 {self.pid}` restarts it"
        if is_stopped(self.pid):
            state = f"is stopped; resume it with `kill -CONT {self.pid}`"
        return AgentUnavailableError(f'the agent on "{self.node}" {state}')
