"""The worker's end of the connection to its controller. Nothing here blocks, so silence is always noticed."""

import asyncio
import contextlib
import os
from collections.abc import Callable

from slnc.controller.backends.mininet.cluster.requests import GREETING, SILENCE_SECONDS
from slnc.node_agent.protocol import rpc

_READ_BYTES = 2**18


class Uplink:
    """Standard input and output may be two pipes or one socket, which asyncio's own transports do not both take."""

    def __init__(self) -> None:
        self._input, self._output = _take_over(0), _take_over(1)
        self._loop = asyncio.get_running_loop()
        self._reader, self._unsent = rpc.ParcelReader(), bytearray(GREETING)
        self._silent_seconds = 0
        self.ended = asyncio.Event()

    async def serve(self, take: Callable[[rpc.Parcel], None]) -> None:
        self._loop.add_reader(self._input, self._read, take)
        self._write()
        while not self.ended.is_set() and self._silent_seconds < SILENCE_SECONDS:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.ended.wait(), 1)
            self._silent_seconds += 1
        self._loop.remove_reader(self._input)

    def send(self, number: int, value: object, attachment: bytes = b"") -> None:
        self._unsent += rpc.encode(number, value, attachment)
        self._write()

    def tell(self, news: object, attachment: bytes = b"") -> None:
        self.send(rpc.NO_REPLY, news, attachment)

    def _read(self, take: Callable[[rpc.Parcel], None]) -> None:
        try:
            data = os.read(self._input, _READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self.ended.set()
        self._silent_seconds = 0
        for parcel in self._reader.feed(data):
            take(parcel)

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
    """So that no child reads an order or prints into a reply."""
    own = os.dup(standard)
    os.set_blocking(own, False)
    with open(os.devnull, "r+b") as nothing:
        os.dup2(nothing.fileno(), standard)
    return own
