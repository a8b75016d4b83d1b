"""Sending one file until every sink holds it: sinks report their gaps, and the source resends them.

Only positions cross the control channel. The name and the content travel inside the code.
"""

import asyncio
import time
from dataclasses import dataclass

from ...node_agent.blocks import DESCRIPTOR
from ...node_agent.file_transfer import Coverage
from ..errors import EmulationError
from ..progress import Progress
from .agent import Agent, AgentUnavailableError, Message
from .supervisor import Supervisor

STALL_SECONDS = 10.0


@dataclass
class _Receiver:
    """`awaits` is the [run, generation] that it must pass before its gaps are real and not just late."""

    agent: Agent
    life: int
    progressed_at: float
    bytes: int = 0
    awaits: list[int] | None = None
    trouble: str = "its edges do not deliver this mode; see `slnc status`"


class Transfer:
    def __init__(self, supervisor: Supervisor, stream: int, file: Message) -> None:
        self._supervisor, self._stream, self._file = supervisor, stream, file
        self._total = DESCRIPTOR.size + file["size"]
        self._started = time.monotonic()
        self._source_life = self._first_source_life = supervisor.source.life
        sinks = [supervisor.agents[sink] for sink in supervisor.network.sinks]
        self._pending = {agent.node: _Receiver(agent, agent.life, self._started) for agent in sinks}
        self._wanted = [(0, self._total)]
        self._source_trouble: str | None = None
        self._paths: dict[str, str] = {}
        self._failures: list[str] = []

    async def run(self, progress: Progress) -> dict[str, str]:
        """Where each sink has put the file."""
        supervisor, pause = self._supervisor, 0.001
        try:
            for receiver in self._pending.values():
                receiver.agent.tell("receive_file", stream=self._stream, gaps_below=None)
            while self._pending:
                drained = await self._feed_source()
                await asyncio.sleep(pause := min(1.2 * pause, 0.02))
                wanted = Coverage()
                await asyncio.gather(*(self._check(r, drained, wanted) for r in list(self._pending.values())))
                self._wanted += wanted.ranges()
                done = min((receiver.bytes for receiver in self._pending.values()), default=self._total)
                progress("held at rate 0" if supervisor.mode.rate == 0 else "sending", done, self._total)
        finally:
            for node in (supervisor.network.source, *supervisor.network.sinks):
                supervisor.agents[node].tell("close_file", stream=self._stream)
        if self._failures:
            raise EmulationError(f'"{self._file["name"]}" did not reach ' + "; nor ".join(self._failures))
        return {sink: self._paths[sink] for sink in supervisor.network.sinks}

    async def _feed_source(self) -> bool:
        """Pass on what is wanted, and say whether all of it has left the source."""
        supervisor, floor = self._supervisor, None
        if supervisor.source.life != self._first_source_life:
            floor = supervisor.precoder(supervisor.strongest_mode_since(self._started))
        life = supervisor.source.life
        try:
            order = {"stream": self._stream, "file": self._file, "floor": floor, "ranges": self._wanted}
            state = await supervisor.source.ask("send_file", 2.0, **order)
        except AgentUnavailableError as error:
            self._source_trouble = str(error)
            return False
        if state["error"]:
            raise EmulationError(f"cannot send {self._file['path']}: {state['error']}; try again")
        for receiver in self._pending.values():
            if receiver.awaits is None or life != self._source_life:
                receiver.awaits = state["sent_before"]
        self._wanted, self._source_trouble, self._source_life = [], None, life
        return state["sent_before"] is not None

    async def _check(self, receiver: _Receiver, drained: bool, wanted: Coverage) -> None:
        agent, now = receiver.agent, time.monotonic()
        try:
            life = agent.life
            state = await agent.ask("receive_file", stream=self._stream, gaps_below=self._total if drained else None)
        except AgentUnavailableError as error:
            receiver.trouble = str(error)
        else:
            if state["path"]:
                self._paths[agent.node] = state["path"]
                del self._pending[agent.node]
                return
            if state["error"]:
                self._fail(receiver, f"{state['error']}; make room in its folder and send again")
                return
            if state["bytes"] != receiver.bytes:
                receiver.bytes, receiver.progressed_at = state["bytes"], now
            awaits = receiver.awaits
            # A restarted agent has nothing on its way: the old source's frames, or the old sink's, are gone.
            passed = awaits and (state["dealt_with"] >= awaits or not awaits[1] or life != receiver.life)
            if passed and not drained and self._source_trouble is None:
                receiver.progressed_at = now  # it only waits for its turn, behind another sink's resends
            elif passed and drained:
                receiver.awaits, receiver.life = None, life
                for start, stop in state["gaps"]:
                    wanted.add(start, stop)
        if self._supervisor.mode.rate == 0:
            receiver.progressed_at = now
        if now - receiver.progressed_at > STALL_SECONDS:
            self._fail(receiver, f"nothing new for {STALL_SECONDS:g} s: {self._source_trouble or receiver.trouble}")

    def _fail(self, receiver: _Receiver, reason: str) -> None:
        self._failures.append(f'sink "{receiver.agent.node}" ({reason})')
        del self._pending[receiver.agent.node]
