"""The controller's end of the one connection to a machine's worker."""

import asyncio
import socket
import subprocess
from collections.abc import Callable
from typing import IO, Any

from slnc.controller.backends.mininet.cluster import requests, ssh
from slnc.controller.backends.mininet.processes import wait_or_kill
from slnc.controller.emulation.line import Line
from slnc.controller.emulation.settings import Login
from slnc.controller.errors import EmulationError
from slnc.node_agent.protocol import rpc
from slnc.node_agent.protocol.rpc import Question, Reply

LOST_SECONDS, BEAT_SECONDS = 6, 0.5
_END_SECONDS = 10.0
_MOST_CHATTER_BYTES = 2**16


class MachineLostError(EmulationError):
    pass


class WorkerConnection(Line):
    """`lost` says why the machine is gone, once it is. The worker cleans up when the connection closes."""

    def __init__(self, login: Login) -> None:
        super().__init__(lambda: self.on_loss())
        self.login = login
        self.lost: str | None = None
        self.on_loss: Callable[[], None] = lambda: None
        self.on_news: Callable[[requests.AgentNews, bytes], None] = lambda *_: None
        self._bytes_heard = 0
        self._chatter: bytes | None = b""
        self._process: subprocess.Popen[bytes] | None = None

    async def open(self, errors: IO[bytes] | None = None) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            await asyncio.get_running_loop().create_unix_connection(lambda: self, sock=ours)
            command = ssh.module_as_root(self.login, "slnc.controller.backends.mininet.cluster.worker")
            self._process = ssh.start(command, stdin=theirs.fileno(), stdout=theirs.fileno(), stderr=errors)

    async def order(self, order: Question[Reply], attachment: bytes = b"") -> Reply:
        return (await self.order_with_attachment(order, attachment)).reply_to(order)

    async def order_with_attachment(self, order: Question[Any], attachment: bytes = b"") -> rpc.Parcel:
        """It waits until the machine answers or is given up."""
        try:
            return await self.exchange(order, None, attachment)
        except EOFError:
            raise self.loss() from None

    def loss(self) -> MachineLostError:
        return MachineLostError(f"the machine {self.login.machine} was lost ({self.lost or 'its connection closed'})")

    def give_up(self, reason: str) -> None:
        self.lost = self.lost or reason
        self._transport.abort()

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
            self._transport.abort()

    def data_received(self, data: bytes) -> None:
        self._bytes_heard += len(data)
        if self._chatter is not None:
            chatter, greeting, data = (self._chatter + data).partition(requests.GREETING)
            self._chatter = None if greeting else chatter[-_MOST_CHATTER_BYTES:]
        super().data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost = self.lost or "its connection closed"
        super().connection_lost(exc)

    def _take(self, parcel: rpc.Parcel) -> None:
        if parcel.number != rpc.NO_REPLY:
            return super()._take(parcel)
        news = parcel.value(requests.News)
        if not isinstance(news, requests.Refusal):
            self.on_news(news, parcel.attachment)
        elif (answer := self._awaited.get(news.number)) and not answer.done():
            answer.set_exception(EmulationError(f"on {self.login.machine}: {news.reason}"))
