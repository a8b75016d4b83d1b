"""The controller's end of the one connection to a machine's worker."""

import asyncio
import socket
import subprocess
from collections.abc import Callable
from typing import IO, Any, cast

from slnc.controller.backends.mininet.cluster import ssh
from slnc.controller.backends.mininet.setup import Login
from slnc.controller.emulation.client import wait_or_kill
from slnc.controller.emulation.requests import ERRORS
from slnc.controller.errors import EmulationError
from slnc.node_agent.protocol.rpc import AsyncClient, Attached, Reply, Request

LOST_SECONDS, BEAT_SECONDS = 6, 0.5
_END_SECONDS = 10.0
_WORKER = "slnc.controller.backends.mininet.cluster.worker"


class MachineLostError(EmulationError):
    pass


class WorkerConnection(AsyncClient):
    """`lost` says why the machine is gone, once it is. The worker cleans up when the connection closes."""

    def __init__(self, login: Login) -> None:
        super().__init__(lambda: self.on_loss(), ERRORS, awaits_greeting=True)
        self.login = login
        self.lost: str | None = None
        self.on_loss: Callable[[], None] = lambda: None
        self._bytes_heard = 0
        self._process: subprocess.Popen[bytes] | None = None

    async def open(self, errors: IO[bytes] | None = None) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            await asyncio.get_running_loop().create_unix_connection(lambda: cast(Any, self), sock=ours)
            command = ssh.module_as_root(self.login, _WORKER)
            self._process = ssh.start(command, stdin=theirs.fileno(), stdout=theirs.fileno(), stderr=errors)

    async def call_for_attachment(
        self, request: Request[Reply], attachment: bytes = b"", timeout: float | None = None
    ) -> Attached[Reply]:
        """It waits until the machine answers or is given up. Every failure is an `EmulationError` that names it."""
        try:
            return await super().call_for_attachment(request, attachment, timeout)
        except EOFError:
            raise self.loss() from None
        except (OSError, EmulationError) as error:
            raise EmulationError(f"on {self.login.machine}: {error}") from None

    def loss(self) -> MachineLostError:
        return MachineLostError(f"the machine {self.login.machine} was lost ({self.lost or 'its connection closed'})")

    def give_up(self, reason: str) -> None:
        self.lost = self.lost or reason
        self.transport.abort()

    async def watch_for_silence(self) -> None:
        """It counts beats and not seconds, so that time in which this process was stopped blames no machine."""
        silent_beats = 0
        while silent_beats * BEAT_SECONDS < LOST_SECONDS:
            heard = self._bytes_heard
            await asyncio.sleep(BEAT_SECONDS)
            silent_beats = 0 if self._bytes_heard > heard else silent_beats + 1
        self.give_up(f"no answer for {LOST_SECONDS} s")

    async def close(self) -> None:
        """Returns when the worker has cleaned up, unless the machine is lost."""
        if self._process:
            timeout = 0 if self.lost else _END_SECONDS
            self.on_loss = lambda: None
            self.hang_up()
            await asyncio.to_thread(wait_or_kill, self._process, timeout)
            self.transport.abort()

    def data_received(self, data: bytes) -> None:
        self._bytes_heard += len(data)
        super().data_received(data)

    def connection_lost(self, error: Exception | None) -> None:
        self.lost = self.lost or "its connection closed"
        super().connection_lost(error)
