"""The worker's end of the connection to its controller. Nothing here blocks, so silence is always noticed."""

import asyncio
import contextlib
import os

from slnc.controller.backends.mininet.cluster.requests import SILENCE_SECONDS, Notification, WorkerRequest
from slnc.controller.emulation.requests import ERRORS
from slnc.node_agent.protocol import rpc

_READ_BYTES = 2**18


class ControllerConnection:
    """Standard input and output may be two pipes or one socket, which asyncio's own transports do not both take."""

    def __init__(self) -> None:
        self._input, self._output = _take_over(0), _take_over(1)
        self._loop = asyncio.get_running_loop()
        self._unsent = bytearray(rpc.GREETING)
        self._silent_seconds = 0
        self.ended = asyncio.Event()

    async def serve(self, handler: rpc.Handler) -> None:
        self._server = rpc.Server(WorkerRequest, handler, self._send, ERRORS)
        self._loop.add_reader(self._input, self._read)
        self._write()
        while not self.ended.is_set() and self._silent_seconds < SILENCE_SECONDS:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.ended.wait(), 1)
            self._silent_seconds += 1
        self._loop.remove_reader(self._input)

    def notify(self, notification: Notification, attachment: bytes = b"") -> None:
        self._server.notify(notification, attachment)

    def _read(self) -> None:
        try:
            data = os.read(self._input, _READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self.ended.set()
        self._silent_seconds = 0
        self._server.feed(data)

    def _send(self, data: bytes) -> None:
        self._unsent += data
        self._write()

    def _write(self) -> None:
        try:
            del self._unsent[: os.write(self._output, self._unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self._unsent.clear()
            self.ended.set()
        if self._unsent:
            self._loop.add_writer(self._output, self._write)
        else:
            self._loop.remove_writer(self._output)


def _take_over(standard: int) -> int:
    """So that no child reads an request or prints into a reply."""
    own = os.dup(standard)
    os.set_blocking(own, False)
    with open(os.devnull, "r+b") as nothing:
        os.dup2(nothing.fileno(), standard)
    return own
