"""The daemon's end of one connection to an agent. Nothing here blocks, whatever state the agent is in."""

import asyncio
import itertools
from collections.abc import Callable
from typing import Any

from ....node_agent.protocol import channel
from ....node_agent.protocol.channel import Question, Reply

_MAX_UNREAD_BYTES = 2**25


class Line(asyncio.Protocol):
    def __init__(self, on_end: Callable[[], None]) -> None:
        self._on_end = on_end
        self._numbers = itertools.count(channel.NO_REPLY + 1)
        self._awaited: dict[int, asyncio.Future[channel.Parcel]] = {}
        self._reader = channel.ParcelReader()

    async def ask(self, order: Question[Reply], patience: float, attachment: bytes = b"") -> Reply:
        """Raises TimeoutError, or EOFError if the agent ends."""
        if self._transport.is_closing():
            raise EOFError
        number = next(self._numbers)
        answer = self._awaited[number] = asyncio.get_running_loop().create_future()
        self._write(channel.encode(number, order, attachment))
        try:
            async with asyncio.timeout(patience):
                return (await answer).reply_to(order)
        finally:
            del self._awaited[number]

    def tell(self, order: Question[Any]) -> None:
        """An order that needs no answer, and can wait for an agent that is stopped."""
        self._write(channel.encode(channel.NO_REPLY, order))

    def hang_up(self) -> None:
        """The agent completes its files and ends, which closes the connection."""
        if not self._transport.is_closing():
            self._transport.write_eof()

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport

    def data_received(self, data: bytes) -> None:
        for parcel in self._reader.feed(data):
            answer = self._awaited.get(parcel.number)
            if answer and not answer.done():
                answer.set_result(parcel)

    def connection_lost(self, exc: Exception | None) -> None:
        for answer in self._awaited.values():
            if not answer.done():
                answer.set_exception(EOFError())
        self._on_end()

    def _write(self, parcel: bytes) -> None:
        if not self._transport.is_closing() and self._transport.get_write_buffer_size() < _MAX_UNREAD_BYTES:
            self._transport.write(parcel)
