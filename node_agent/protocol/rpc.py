"""Remote procedure calls between slnc's processes: one encoding, one server, and one way to carry an error.

A packet is a header, a body with one typed value, and an attachment of raw bytes for bulk data. The receiver names
the type that it expects, and gets that or a `ProtocolError`. A request is answered by any number of progress reports
and then one result or one failure. A notification is not answered.

`Server` does no I/O, so any loop can feed it. There is a client that blocks, and one for asyncio. asyncio is imported
only where it is used, since agents and quick commands must not pay for it.
"""

import contextlib
import enum
import functools
import itertools
import json
import os
import socket
import struct
import time
import traceback
from collections.abc import Awaitable, Callable, Iterator
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar, get_args

import msgspec

if TYPE_CHECKING:
    import asyncio

MAX_PACKET_BYTES = 2**29
GREETING = b"\0slnc is here\n"  # a server behind ssh sends it first, since a login may print anything
_HEADER = struct.Struct(">BIII")  # the kind, the call's number, and the sizes of the body and the attachment
_READ_BYTES = 2**18
_MOST_UNSENT_BYTES = 2**25
_PROGRESS_SECONDS = 0.05

Reply = TypeVar("Reply")
Progress = Callable[[str, int, int], None]  # what is being done, how much is done, and out of how much


class Request(msgspec.Struct, Generic[Reply], frozen=True, tag=True, tag_field="kind", forbid_unknown_fields=True):
    """Its parameter is the type of the reply, for mypy and for the check on arrival."""


class Attached(NamedTuple, Generic[Reply]):
    """A reply with an attachment."""

    value: Reply
    attachment: bytes


class ProtocolError(Exception):
    """The peer sent something else than was agreed."""


class Kind(enum.IntEnum):
    REQUEST = 1
    NOTIFICATION = 2
    PROGRESS = 3
    RESULT = 4
    FAILURE = 5


# Encoding


class Packet(NamedTuple):
    """An answer has the `number` of its request."""

    kind: int
    number: int
    body: bytes
    attachment: bytes

    def value(self, expected: Any) -> Any:
        try:
            if self.body.startswith(b"["):
                (value,) = msgspec.convert(json.loads(self.body), _decoder(expected).type)
            else:
                (value,) = _decoder(expected).decode(self.body)
        except (ValueError, RecursionError, msgspec.MsgspecError) as error:
            raise ProtocolError(str(error).replace("$[0].", "")) from None
        return value


def encode(kind: Kind, number: int, value: object, attachment: bytes = b"") -> bytes:
    """The body is a list of the one value, in MessagePack, which is quick.

    Where that fails it is JSON: Python spells a file name that is not UTF-8 with lone surrogates, and a seed may have
    any size.
    """
    try:
        body = _ENCODER.encode([value])
    except (UnicodeEncodeError, OverflowError):
        body = json.dumps(msgspec.to_builtins([value], enc_hook=_plain)).encode()
    return _HEADER.pack(kind, number, len(body), len(attachment)) + body + attachment


class PacketReader:
    """Finds the packets in a stream of bytes, however it was cut. One that `awaits_greeting` skips all up to that."""

    def __init__(self, most_bytes: int = MAX_PACKET_BYTES, awaits_greeting: bool = False) -> None:
        self._most_bytes, self._awaits_greeting = most_bytes, awaits_greeting
        self._unread = bytearray()

    def feed(self, data: bytes | memoryview) -> Iterator[Packet]:
        self._unread += data
        if self._awaits_greeting:
            chatter, greeting, rest = self._unread.partition(GREETING)
            self._awaits_greeting = not greeting
            self._unread = rest if greeting else chatter[-len(GREETING) :]
        while not self._awaits_greeting and len(self._unread) >= _HEADER.size:
            kind, number, body_bytes, attached_bytes = _HEADER.unpack_from(self._unread)
            body_end = _HEADER.size + body_bytes
            end = body_end + attached_bytes
            if end > self._most_bytes:
                raise ProtocolError(f"a message is limited to {self._most_bytes:,} bytes")
            if len(self._unread) < end:
                return
            with memoryview(self._unread) as view:
                packet = Packet(kind, number, bytes(view[_HEADER.size : body_end]), bytes(view[body_end:end]))
            del self._unread[:end]
            yield packet


def prepare(*types: Any) -> None:
    """Analyse these types now, and not when the first packet of each is waiting."""
    for each in types:
        _decoder(each)


def _plain(value: Any) -> object:
    """Users hand over NumPy's numbers too. Anything else becomes text, and is refused where a number is due."""
    return value.item() if getattr(value, "ndim", None) == 0 else str(value)


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_plain)


@functools.cache
def _decoder(expected: Any) -> Any:
    return msgspec.msgpack.Decoder(tuple[expected])


@functools.cache
def _reply_type(request_type: Any) -> Any:
    (base,) = request_type.__orig_bases__
    return get_args(base)[0]


# Errors


class Failure(msgspec.Struct, frozen=True):
    """`error` is the name of an exception's class."""

    error: str
    message: str


class Errors(NamedTuple):
    """Which exceptions of a handler reach the caller as themselves. Both ends of a connection use the same.

    An `OSError` always does. Any other is a `bug`, whose traceback goes to the server's standard error. A request that
    cannot be decoded is a `bad_request`.
    """

    expected: tuple[type[Exception], ...] = ()
    bad_request: type[Exception] = ProtocolError
    bug: type[Exception] = RuntimeError

    def failure(self, error: BaseException) -> Failure:
        if isinstance(error, OSError):
            return Failure(OSError.__name__, error.strerror or str(error))
        for expected in (*self.expected, self.bad_request):
            if isinstance(error, expected):
                return Failure(expected.__name__, str(error))
        traceback.print_exception(error)
        return Failure(self.bug.__name__, f"slnc has a bug: {error!r}; controller.log has the traceback")

    def reply(self, answer: Packet, request: Request[Reply]) -> Attached[Reply]:
        """Raises the failure, if the answer is one."""
        if answer.kind != Kind.FAILURE:
            return Attached(answer.value(_reply_type(type(request))), answer.attachment)
        failure = answer.value(Failure)
        carried: list[type[Exception]] = [OSError, *self.expected, self.bad_request]
        known = {each.__name__: each for each in carried}
        raise known.get(failure.error, self.bug)(failure.message)


PLAIN_ERRORS = Errors()


# Serving


class Call:
    """What a handler gets beside the request."""

    def __init__(self, attachment: bytes, report: Callable[[object], None]) -> None:
        self.attachment, self._report = attachment, report
        self._reported_at, self._latest = 0.0, ("waiting", 0, 1)

    def progress(self, what: str, done: int, total: int) -> None:
        """Call it as often as you like."""
        self._latest = what, done, total
        self.keep_alive()

    def keep_alive(self) -> None:
        """Repeat the latest progress, which shows a waiting caller that the server is alive."""
        if time.monotonic() - self._reported_at > _PROGRESS_SECONDS:
            self._reported_at = time.monotonic()
            self._report(self._latest)


Handler = Callable[[Any, Call], object]


class Server:
    """Answers the `requests`, a union of `Request` classes, by a handler.

    The handler returns the reply, perhaps `Attached`. Under asyncio it may return an awaitable instead, which becomes
    one of the `tasks`. All other requests are carried out at once, and so in order.
    """

    def __init__(
        self,
        requests: Any,
        handler: Handler,
        write: Callable[[bytes], object],
        errors: Errors = PLAIN_ERRORS,
        most_bytes: int = MAX_PACKET_BYTES,
    ) -> None:
        self._requests, self._handler, self._write, self._errors = requests, handler, write, errors
        self._reader = PacketReader(most_bytes)
        self.tasks: set[asyncio.Future[object]] = set()

    def feed(self, data: bytes | memoryview) -> None:
        """Raises `ProtocolError` if the stream itself makes no sense."""
        for packet in self._reader.feed(data):
            try:
                reply = self._handler(self._request(packet), self._call(packet))
            except Exception as error:
                self._answer(packet, Kind.FAILURE, self._errors.failure(error))
            else:
                self._conclude(packet, reply)

    def notify(self, value: object, attachment: bytes = b"") -> None:
        """Tell the client something that it has not asked for."""
        self._write(encode(Kind.NOTIFICATION, 0, value, attachment))

    def refuse(self, reason: str) -> None:
        """The last word to a client that is about to be cut off."""
        self._write(encode(Kind.FAILURE, 0, self._errors.failure(self._errors.bad_request(reason))))

    def _request(self, packet: Packet) -> object:
        try:
            return packet.value(self._requests)
        except ProtocolError as error:
            raise self._errors.bad_request(f"an argument has the wrong type: {error}") from None

    def _call(self, packet: Packet) -> Call:
        return Call(packet.attachment, functools.partial(self._answer, packet, Kind.PROGRESS))

    def _conclude(self, packet: Packet, reply: object) -> None:
        if isinstance(reply, Attached):
            self._answer(packet, Kind.RESULT, *reply)
        elif isinstance(reply, Awaitable):
            import asyncio

            self.tasks.add(task := asyncio.ensure_future(reply))
            task.add_done_callback(functools.partial(self._conclude_later, packet))
        else:
            self._answer(packet, Kind.RESULT, reply)

    def _conclude_later(self, packet: Packet, task: "asyncio.Future[object]") -> None:
        self.tasks.discard(task)
        with contextlib.suppress(ConnectionError):  # the client has gone, which its reader will notice
            if not task.cancelled() and (error := task.exception()):
                self._answer(packet, Kind.FAILURE, self._errors.failure(error))
            elif not task.cancelled():
                self._conclude(packet, task.result())

    def _answer(self, packet: Packet, kind: Kind, value: object, attachment: bytes = b"") -> None:
        if packet.kind != Kind.NOTIFICATION:
            self._write(encode(kind, packet.number, value, attachment))


class BlockingServer(Server):
    """A server on a socket, or on a pair of pipes. Call `serve` whenever its input is readable."""

    def __init__(
        self, requests: Any, handler: Handler, fd: int, errors: Errors = PLAIN_ERRORS, output_fd: int | None = None
    ) -> None:
        super().__init__(requests, handler, self.write, errors)
        self.fd, self._output_fd = fd, fd if output_fd is None else output_fd

    def serve(self) -> None:
        """Raises EOFError or ConnectionError when the client has gone."""
        if not (data := os.read(self.fd, _READ_BYTES)):
            raise EOFError
        self.feed(data)

    def write(self, data: bytes) -> None:
        unsent = memoryview(data)
        while unsent:
            unsent = unsent[os.write(self._output_fd, unsent) :]


# Calling


class BlockingClient:
    """One call at a time. Calls raise EOFError if the server has gone, and TimeoutError by the socket's own limit."""

    def __init__(self, connection: socket.socket, errors: Errors = PLAIN_ERRORS, awaits_greeting: bool = False) -> None:
        self.socket, self._errors = connection, errors
        self._reader = PacketReader(awaits_greeting=awaits_greeting)

    def call(self, request: Request[Reply], progress: Progress | None = None, attachment: bytes = b"") -> Reply:
        return self.call_for_attachment(request, progress, attachment).value

    def call_for_attachment(
        self, request: Request[Reply], progress: Progress | None = None, attachment: bytes = b""
    ) -> Attached[Reply]:
        self.begin(request, attachment)
        return self.finish(request, progress)

    def begin(self, request: Request[Any], attachment: bytes = b"") -> None:
        """The first half of a call, for a caller that has other things to wait for too."""
        self._send(Kind.REQUEST, request, attachment)

    def finish(self, request: Request[Reply], progress: Progress | None = None) -> Attached[Reply]:
        while True:
            for packet in self._receive():
                if packet.kind != Kind.PROGRESS:
                    return self._errors.reply(packet, request)
                if progress:
                    progress(*packet.value(tuple[str, int, int]))

    def notify(self, request: Request[Any]) -> None:
        self._send(Kind.NOTIFICATION, request, b"")

    def close(self) -> None:
        self.socket.close()

    def _send(self, kind: Kind, request: Request[Any], attachment: bytes) -> None:
        try:
            self.socket.sendall(encode(kind, 0, request, attachment))
        except ConnectionError:
            raise EOFError from None

    def _receive(self) -> list[Packet]:
        with contextlib.suppress(ConnectionError, ProtocolError):
            if data := self.socket.recv(_READ_BYTES):
                return list(self._reader.feed(data))
        raise EOFError


class AsyncClient:
    """An asyncio protocol. Any number of calls may be open, and nothing blocks, whatever state the server is in."""

    def __init__(
        self, on_close: Callable[[], None], errors: Errors = PLAIN_ERRORS, awaits_greeting: bool = False
    ) -> None:
        self._on_close, self._errors = on_close, errors
        self._reader = PacketReader(awaits_greeting=awaits_greeting)
        self._numbers = itertools.count(1)
        self._awaited: dict[int, asyncio.Future[Packet]] = {}
        self._has_hung_up = False
        self.on_notification: Callable[[Packet], None] = lambda _: None

    async def call(self, request: Request[Reply], attachment: bytes = b"", timeout: float | None = None) -> Reply:
        """Raises TimeoutError, or EOFError if the server has gone."""
        return (await self.call_for_attachment(request, attachment, timeout)).value

    async def call_for_attachment(
        self, request: Request[Reply], attachment: bytes = b"", timeout: float | None = None
    ) -> Attached[Reply]:
        import asyncio

        if self._has_hung_up or self.transport.is_closing():
            raise EOFError
        number = next(self._numbers)
        answer = self._awaited[number] = asyncio.get_running_loop().create_future()
        write_or_drop(self.transport, encode(Kind.REQUEST, number, request, attachment))
        try:
            async with asyncio.timeout(timeout):
                packet = await answer
        finally:
            del self._awaited[number]
        return self._errors.reply(packet, request)

    def notify(self, request: Request[Any], attachment: bytes = b"") -> None:
        """It needs no answer, and can wait for a server that is stopped."""
        if not self._has_hung_up:
            write_or_drop(self.transport, encode(Kind.NOTIFICATION, 0, request, attachment))

    def hang_up(self) -> None:
        """The server then finishes its work and ends, which closes the connection."""
        if not (self._has_hung_up or self.transport.is_closing()):
            self.transport.write_eof()
        self._has_hung_up = True

    def connection_made(self, transport: "asyncio.Transport") -> None:
        self.transport = transport

    def data_received(self, data: bytes) -> None:
        for packet in self._reader.feed(data):
            if packet.kind == Kind.NOTIFICATION:
                self.on_notification(packet)
            elif packet.kind != Kind.PROGRESS and (answer := self._awaited.get(packet.number)) and not answer.done():
                answer.set_result(packet)

    def eof_received(self) -> None:
        """asyncio then closes the transport."""

    def pause_writing(self) -> None:
        """`write_or_drop` has the limit."""

    resume_writing = pause_writing

    def connection_lost(self, error: Exception | None) -> None:
        for answer in self._awaited.values():
            if not answer.done():
                answer.set_exception(EOFError())
        self._on_close()


def write_or_drop(transport: "asyncio.WriteTransport", data: bytes) -> None:
    """A peer that never reads must not fill this process's memory."""
    if not transport.is_closing() and transport.get_write_buffer_size() < _MOST_UNSENT_BYTES:
        transport.write(data)
