"""Sending one file until every sink holds it: sinks report their gaps, and the source resends them.

Only positions reach the sinks over the control channel. The name and the content travel inside the code.
"""

import asyncio
import contextlib
import os
import stat
from dataclasses import dataclass
from pathlib import Path

from slnc.controller.emulation.daemon.agent import Agent, AgentUnavailableError
from slnc.controller.emulation.daemon.supervisor import Supervisor
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.progress import Progress
from slnc.node_agent.protocol import messages
from slnc.node_agent.protocol.blocks import DESCRIPTOR
from slnc.node_agent.storage.file_transfer import CHUNK_BYTES, Coverage, take_digests

STALL_SECONDS = 10.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.001, 0.02
_PAUSE_A_SINK = 0.001  # or asking hundreds of sinks would take the cores from the coding
_DIGEST_STEP = 128 * CHUNK_BYTES


async def take_version(path: str, progress: Progress) -> tuple[messages.FileVersion, bytes]:
    """The file as it is now, and the digests by which the source notices any change."""
    path, digests = os.path.abspath(path), []
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a regular file; pack a folder first, or save a stream to a file")
        with open(path, "rb") as content:
            if os.pread(content.fileno(), 1, status.st_size):
                raise InputError(f"{path} is growing, or has no fixed size; send a copy of it")
            for start in range(0, status.st_size, _DIGEST_STEP):
                progress("reading", start, status.st_size)
                stop = min(start + _DIGEST_STEP, status.st_size)
                digests.append(await asyncio.to_thread(take_digests, content.fileno(), start, stop))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    return messages.FileVersion(path, status.st_size, status.st_mtime_ns), b"".join(digests)


@dataclass
class _Receiver:
    """`awaits` is the run and generation that it must pass before its gaps are real and not just late."""

    agent: Agent
    life: int
    progressed_at: float
    size: int = 0
    awaits: tuple[int, int] | None = None
    trouble: str = "its edges do not deliver this mode; see `slnc status`"
    fetching: asyncio.Task[Path] | None = None  # its whole file, from another machine

    def has_seen_all_that_was_sent(self, state: messages.FileReceived, life: int) -> bool:
        if self.awaits is None:
            return False
        # A restarted agent has nothing on its way: the old source's frames, or the old sink's, are gone.
        _, generations_sent = self.awaits
        return state.dealt_with >= self.awaits or not generations_sent or life != self.life


class Transfer:
    def __init__(self, supervisor: Supervisor, stream: int, file: messages.FileVersion, digests: bytes) -> None:
        self._supervisor, self._stream, self._file, self._digests = supervisor, stream, file, digests
        self._name = os.path.basename(file.path)
        self._total = DESCRIPTOR.size + file.size
        self._started = supervisor.backend.now()
        self._opened_in: int | None = None  # the life of the source that has the file open
        self._was_offered = False
        sinks = [supervisor.agents[sink] for sink in supervisor.network.sinks]
        self._pending = {agent.node: _Receiver(agent, agent.life, self._started) for agent in sinks}
        self._wanted = [(0, self._total)]
        self._source_trouble: str | None = None
        self._paths: dict[str, str] = {}
        self._failures: list[str] = []
        self._credited: set[str] = set()
        self._closing: asyncio.Future[list[None]] | None = None

    async def run(self, progress: Progress) -> dict[str, str]:
        """Where each sink has put the file. Call `close` after it, however it ends."""
        supervisor, pause = self._supervisor, _FIRST_PAUSE
        supervisor.accounts.file_accepted(self._file.size)
        for receiver in self._pending.values():
            receiver.agent.notify(self._receive_request(receiver, gaps_below=0))
        while self._pending:
            drained = await self._feed_source()
            await asyncio.sleep(pause)
            pause = min(1.2 * pause, _LONGEST_PAUSE)
            wanted = Coverage()
            await asyncio.gather(*(self._check(each, drained, wanted) for each in list(self._pending.values())))
            pause = max(pause, _PAUSE_A_SINK * len(self._pending))
            self._wanted += wanted.ranges()
            done = min((receiver.size for receiver in self._pending.values()), default=self._total)
            progress("held at rate 0" if supervisor.mode.rate == 0 else "sending", done, self._total)
        if self._failures:
            raise EmulationError(f'"{self._name}" did not reach ' + "; nor ".join(self._failures))
        return {sink: self._paths[sink] for sink in supervisor.network.sinks}

    async def close(self) -> None:
        if self._closing is None:
            self._supervisor.accounts.file_closed()
            for receiver in self._pending.values():
                if receiver.fetching:
                    receiver.fetching.cancel()
            self._supervisor.source.notify(messages.CloseFile(self._stream))
            self._closing = asyncio.gather(*map(self._close_at, self._supervisor.network.sinks))
        await self._closing

    async def _close_at(self, sink: str) -> None:
        agent, request = self._supervisor.agents[sink], messages.CloseFile(self._stream)
        if sink not in self._credited:
            with contextlib.suppress(AgentUnavailableError):
                became_whole = await agent.call(request)  # after the last look
                if became_whole and not agent.machine.is_remote:  # on another machine, the user cannot have it
                    self._credit(sink)
                return
        agent.notify(request)

    def _credit(self, sink: str) -> None:
        if sink not in self._credited:
            self._credited.add(sink)
            self._supervisor.accounts.file_delivered(sink, self._file.size)

    async def _feed_source(self) -> bool:
        """Pass on what is wanted, and say whether all of it has left the source."""
        source = self._supervisor.source
        life, is_new_source = source.life, source.life != self._opened_in
        try:
            if is_new_source:
                await source.call(messages.OpenFile(self._stream, self._file, self._floor()), self._digests)
            state = await source.call(messages.SendRanges(self._stream, self._wanted))
        except OSError as error:
            raise self._refusal(str(error)) from None
        except AgentUnavailableError as error:
            self._source_trouble = str(error)
            if source.machine.lost and not all(receiver.fetching for receiver in self._pending.values()):
                raise EmulationError(f"cannot send {self._name}: {error}") from None
            return False
        if state.error:
            raise self._refusal(state.error)
        for receiver in self._pending.values():
            if receiver.awaits is None or is_new_source:
                receiver.awaits = state.sent_before
        self._wanted, self._source_trouble, self._opened_in = [], None, life
        return state.sent_before is not None

    def _floor(self) -> messages.Precoding | None:
        """A restarted source has forgotten the level of each piece, so the highest stands for all."""
        was_offered, self._was_offered = self._was_offered, True
        return self._supervisor.precoding(self._supervisor.strongest_mode_since(self._started)) if was_offered else None

    def _refusal(self, reason: str) -> EmulationError:
        return EmulationError(f"cannot send {self._name}: {reason}; try again")

    def _receive_request(self, receiver: _Receiver, gaps_below: int) -> messages.ReceiveFile:
        return messages.ReceiveFile(self._stream, gaps_below, into=receiver.agent.machine.files.received(self._stream))

    async def _see_it_home(self, receiver: _Receiver, fetching: asyncio.Task[Path]) -> None:
        """A file is delivered when it is in the log folder."""
        if not (await asyncio.wait([fetching], timeout=_LONGEST_PAUSE))[0]:
            return
        try:
            self._paths[receiver.agent.node] = str(fetching.result())
        except EmulationError as error:
            self._fail(receiver, str(error))
        else:
            self._credit(receiver.agent.node)
            del self._pending[receiver.agent.node]

    async def _check(self, receiver: _Receiver, drained: bool, wanted: Coverage) -> None:
        if receiver.fetching:
            return await self._see_it_home(receiver, receiver.fetching)
        agent, now = receiver.agent, self._supervisor.backend.now()
        life = agent.life
        try:
            state = await agent.call(self._receive_request(receiver, gaps_below=self._total if drained else 0))
        except AgentUnavailableError as error:
            receiver.trouble = str(error)
            if agent.machine.lost:
                return self._fail(receiver, receiver.trouble)
        else:
            if state.path:
                receiver.size = state.size
                receiver.fetching = asyncio.create_task(agent.machine.files.bring_home(Path(state.path)))
                return await self._see_it_home(receiver, receiver.fetching)
            if state.error:
                folder = f"the temporary folder of {agent.machine.name}" if agent.machine.is_remote else "its folder"
                self._fail(receiver, f"{state.error}; make room in {folder} and send again")
                return
            if state.size != receiver.size:
                receiver.size, receiver.progressed_at = state.size, now
            passed = receiver.has_seen_all_that_was_sent(state, life)
            if passed and not drained and self._source_trouble is None:
                receiver.progressed_at = now  # it only waits for its turn, behind another sink's resends
            elif passed and drained:
                receiver.awaits, receiver.life = None, life
                for start, stop in state.gaps:
                    wanted.add(start, stop)
        if self._supervisor.mode.rate == 0:
            receiver.progressed_at = now
        if now - receiver.progressed_at > STALL_SECONDS + self._supervisor.network_parameters.lag:
            self._fail(receiver, f"nothing new for {STALL_SECONDS:g} s: {self._source_trouble or receiver.trouble}")

    def _fail(self, receiver: _Receiver, reason: str) -> None:
        self._failures.append(f'sink "{receiver.agent.node}" ({reason})')
        del self._pending[receiver.agent.node]
