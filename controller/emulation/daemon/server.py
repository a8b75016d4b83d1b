"""The life of the controller's process, and its two kinds of connection.

Its standard input is a socket to its launcher, which sends a `Start`. If that socket then closes, the launcher is gone
and the emulation goes down, unless it was told to `Detach`. Users' requests come on the control socket, where a client
that hangs or talks nonsense harms only itself. The arguments are descriptors: that socket, and the folders' locks.
"""

import asyncio
import contextlib
import functools
import gc
import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from typing import Any

from slnc.controller.core.plan import Plan
from slnc.controller.emulation import registry
from slnc.controller.emulation.backend import Backend
from slnc.controller.emulation.daemon.dispatcher import Dispatcher
from slnc.controller.emulation.daemon.supervisor import Supervisor
from slnc.controller.emulation.requests import ERRORS, MAX_REQUEST_BYTES, Change, ControlRequest, Detach, Start
from slnc.controller.emulation.settings import Settings
from slnc.controller.plans.plan_file import from_document
from slnc.controller.progress import Progress
from slnc.node_agent.protocol import rpc

SILENCE_SECONDS = 5.0
_LAST_ANSWERS_SECONDS = 0.01
_MOST_UNREAD_BYTES = 2**26

StartBackend = Callable[[Plan, Settings, Progress], contextlib.AbstractAsyncContextManager[Backend]]


def main(
    start_backend: StartBackend,
    new_event_loop: Callable[[], asyncio.AbstractEventLoop] = asyncio.new_event_loop,
    on_ready: Callable[[], None] = lambda: None,
) -> int:
    """Returns the exit status, which tells the launcher whether a signal ended the emulation."""
    sys.stdout = sys.stderr  # so that what a user's relay prints reaches controller.log
    for held in sys.argv[1:]:  # no child must keep them
        os.set_inheritable(int(held), False)
    with socket.socket(fileno=int(sys.argv[1])) as listener, asyncio.Runner(loop_factory=new_event_loop) as runner:
        status = runner.run(_Daemon(start_backend, listener, on_ready).run())
    registry.sweep()
    return status


class _Daemon:
    def __init__(self, start_backend: StartBackend, listener: socket.socket, on_ready: Callable[[], None]) -> None:
        self._start_backend, self._listener, self._on_ready = start_backend, listener, on_ready
        self._launcher = rpc.BlockingServer(Start | Detach, self._handle, fd=0, errors=ERRORS)
        self._cleanup = contextlib.AsyncExitStack()
        self._stopping = asyncio.Event()
        self._is_detached = False
        self._status = 0

    async def run(self) -> int:
        asyncio.get_running_loop().add_reader(0, self._hear_the_launcher)
        async with self._cleanup:
            await self._stopping.wait()
            for starting in self._launcher.tasks:
                starting.cancel()
            await asyncio.gather(*self._launcher.tasks, return_exceptions=True)
        return self._status

    def _hear_the_launcher(self) -> None:
        try:
            self._launcher.serve()
        except (EOFError, ConnectionError):
            asyncio.get_running_loop().remove_reader(0)
            if not self._is_detached:
                self._stopping.set()

    def _handle(self, request: Start | Detach, call: rpc.Call) -> object:
        if isinstance(request, Start):
            return self._start(from_document(request.plan), request.settings, call.progress)
        self._is_detached = True
        return None

    async def _start(self, plan: Plan, settings: Settings, progress: Progress) -> None:
        loop = asyncio.get_running_loop()
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            loop.add_signal_handler(number, self._stop_on_a_signal, number)
        plan.verify(progress)  # whoever handed it over

        backend = await self._cleanup.enter_async_context(self._start_backend(plan, settings, progress))
        supervisor = Supervisor(plan, settings, backend)
        self._cleanup.push_async_callback(supervisor.stop)
        await supervisor.start(progress)
        dispatcher = Dispatcher(supervisor, self._stopping)
        await dispatcher.open()
        self._cleanup.push_async_callback(_let_the_last_answers_out, backend)
        self._cleanup.push_async_callback(dispatcher.close)

        requests = ControlRequest | backend.requests
        server = await loop.create_unix_server(
            functools.partial(_Connection, requests, dispatcher, not backend.has_virtual_time), sock=self._listener
        )
        self._cleanup.callback(server.close)
        rpc.prepare(requests)
        gc.freeze()  # a collection of all that was imported would hold up a switch
        self._on_ready()

    def _stop_on_a_signal(self, number: int) -> None:
        self._status = 128 + number
        self._stopping.set()


async def _let_the_last_answers_out(backend: Backend) -> None:
    with backend.while_a_user_waits(lambda: None):
        await asyncio.sleep(_LAST_ANSWERS_SECONDS)


class _Connection(asyncio.Protocol):
    """One client on the control socket. If it leaves, its request is cancelled.

    A change is not, since half done it would leave the controller's records wrong.
    """

    def __init__(self, requests: Any, dispatcher: Dispatcher, minds_silence: bool) -> None:
        """A client lives in real time, so a loop in virtual time cannot tell for how long it has been silent."""
        self._dispatcher, self._minds_silence = dispatcher, minds_silence
        self._timer: asyncio.TimerHandle | None = None
        self._is_changing = False
        self._server = rpc.Server(requests, self._handle, self._write, ERRORS, MAX_REQUEST_BYTES)

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        self._active_at = time.monotonic()
        if self._minds_silence:
            self._watch_for_silence()

    def data_received(self, data: bytes) -> None:
        try:
            self._server.feed(data)
        except rpc.ProtocolError as error:
            self._hang_up(f"not a request of this version of slnc ({error})")

    def connection_lost(self, exc: Exception | None) -> None:
        if self._timer:
            self._timer.cancel()
        for task in () if self._is_changing else self._server.tasks:
            task.cancel()

    def _handle(self, request: Any, call: rpc.Call) -> object:
        if self._server.tasks:
            raise ERRORS.bad_request("a request came before the answer to the last")
        self._is_changing = isinstance(request, Change)
        return self._dispatcher.handle(request, call)

    def _write(self, data: bytes) -> None:
        self._active_at = time.monotonic()
        if self._transport.get_write_buffer_size() > _MOST_UNREAD_BYTES:  # it asks and never listens
            self._transport.abort()
        elif not self._transport.is_closing():
            self._transport.write(data)

    def _watch_for_silence(self) -> None:
        if not self._server.tasks and time.monotonic() - self._active_at > SILENCE_SECONDS:
            self._hang_up(f"no request for {SILENCE_SECONDS:g} s")
        self._timer = asyncio.get_running_loop().call_later(SILENCE_SECONDS / 4, self._watch_for_silence)

    def _hang_up(self, complaint: str) -> None:
        self._server.refuse(complaint)
        self._transport.close()
