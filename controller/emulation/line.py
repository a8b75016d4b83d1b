"""The asking end of one connection to an agent or a deputy. Nothing here blocks, whatever state the other is in."""

import asyncio
import itertools
from collections.abc import Callable
from typing import Any

from slnc.node_agent.protocol import rpc
from slnc.node_agent.protocol.rpc import Question, Reply

_MAX_UNREAD_BYTES = 2**25


def write_or_drop(transport: asyncio.Transport, parcel: bytes) -> None:
    """A process that never reads must not fill this one's memory."""
    if not transport.is_closing() and transport.get_write_buffer_size() < _MAX_UNREAD_BYTES:
        transport.write(parcel)


class Line(asyncio.Protocol):
    def __init__(self, on_end: Callable[[], None]) -> None:
        self._on_end = on_end
        self._numbers = itertools.count(rpc.NO_REPLY + 1)
        self._awaited: dict[int, asyncio.Future[rpc.Parcel]] = {}
        self._reader = rpc.ParcelReader()
        self._has_hung_up = False

    async def ask(self, order: Question[Reply], patience: float | None, attachment: bytes = b"") -> Reply:
        """Raises TimeoutError, or EOFError if the other ends."""
        return (await self.exchange(order, patience, attachment)).reply_to(order)

    async def exchange(self, order: Question[Any], patience: float | None, attachment: bytes = b"") -> rpc.Parcel:
        if self._has_hung_up or self._transport.is_closing():
            raise EOFError
        number = next(self._numbers)
        answer = self._awaited[number] = asyncio.get_running_loop().create_future()
        write_or_drop(self._transport, rpc.encode(number, order, attachment))
        try:
            async with asyncio.timeout(patience):
                return await answer
        finally:
            del self._awaited[number]

    def tell(self, order: Question[Any], attachment: bytes = b"") -> None:
        """An order that needs no answer, and can wait for an agent that is stopped."""
        if not self._has_hung_up:
            write_or_drop(self._transport, rpc.encode(rpc.NO_REPLY, order, attachment))

    def hang_up(self) -> None:
        """The agent completes its files and ends, which closes the connection."""
        if not (self._has_hung_up or self._transport.is_closing()):
            self._transport.write_eof()
        self._has_hung_up = True

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport

    def data_received(self, data: bytes) -> None:
        for parcel in self._reader.feed(data):
            self._take(parcel)

    def connection_lost(self, exc: Exception | None) -> None:
        for answer in self._awaited.values():
            if not answer.done():
                answer.set_exception(EOFError())
        self._on_end()

    def _take(self, parcel: rpc.Parcel) -> None:
        answer = self._awaited.get(parcel.number)
        if answer and not answer.done():
            answer.set_result(parcel)
