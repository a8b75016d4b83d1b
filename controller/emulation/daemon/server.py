"""The serving end of the control socket. A client that hangs or talks nonsense harms only itself."""

import asyncio
import time
import traceback
from typing import Any

from ....node_agent.protocol import channel
from ....topologies import TopologyError
from ...errors import EmulationError, InputError, VerificationError
from ..control.requests import MAX_REQUEST_BYTES, Answer, ChangeLink, Down, Failure, Request, SwitchMode
from .desk import Desk

SILENCE_SECONDS = 5.0
_PROGRESS_SECONDS = 0.05
_MOST_UNREAD_BYTES = 2**26
_UNINTERRUPTED = (SwitchMode, ChangeLink, Down)  # half done, these would leave the controller's records wrong
EXPECTED_ERRORS = (InputError, TopologyError, VerificationError, EmulationError)  # any other is a bug


def failure_of(error: Exception) -> Failure:
    if isinstance(error, VerificationError):
        return Failure("verification", str(error))
    return Failure("input" if isinstance(error, InputError | TopologyError) else "emulation", str(error))


class Connection(asyncio.Protocol):
    """Answers one request at a time. A client that leaves cancels its request."""

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._reader = channel.ParcelReader(MAX_REQUEST_BYTES)
        self._answering: asyncio.Task[None] | None = None
        self._may_cancel = True
        self._told_at = 0.0

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        self._await_a_request()

    def data_received(self, data: bytes) -> None:
        try:
            for parcel in self._reader.feed(data):
                if self._answering:
                    raise channel.ProtocolError("a request came before the answer to the last")
                self._silence.cancel()
                self._answering = asyncio.create_task(self._answer(parcel))
        except channel.ProtocolError as error:
            self._hang_up(f"not a request of this version of slnc ({error})")

    def connection_lost(self, exc: Exception | None) -> None:
        self._silence.cancel()
        if self._answering and self._may_cancel:
            self._answering.cancel()

    def _await_a_request(self) -> None:
        complaint = f"no request for {SILENCE_SECONDS:g} s"
        self._silence = asyncio.get_running_loop().call_later(SILENCE_SECONDS, self._hang_up, complaint)

    async def _answer(self, parcel: channel.Parcel) -> None:
        self._say(*await self._outcome(parcel))
        self._answering, self._may_cancel = None, True
        if self._transport.get_write_buffer_size() > _MOST_UNREAD_BYTES:  # it asks and never listens
            self._transport.abort()
        elif not self._transport.is_closing():
            self._await_a_request()

    async def _outcome(self, parcel: channel.Parcel) -> tuple[Answer, object]:
        try:
            request = parcel.value(Request)
        except channel.ProtocolError as error:
            reason = str(error).replace("$[0].", "")
            return Answer.FAILURE, Failure("input", f"an argument has the wrong type: {reason}")
        self._may_cancel = not isinstance(request, _UNINTERRUPTED)
        try:
            return Answer.RESULT, await self._desk.answer(request, parcel.attachment, self._progress)
        except EXPECTED_ERRORS as error:
            return Answer.FAILURE, failure_of(error)
        except Exception as error:
            traceback.print_exc()
            return Answer.FAILURE, Failure("emulation", f"slnc has a bug: {error!r}; controller.log has the traceback")

    def _progress(self, what: str, done: int, total: int) -> None:
        if time.monotonic() - self._told_at > _PROGRESS_SECONDS and not self._transport.get_write_buffer_size():
            self._told_at = time.monotonic()
            self._say(Answer.PROGRESS, (what, done, total))

    def _hang_up(self, complaint: str) -> None:
        self._say(Answer.FAILURE, Failure("input", complaint))
        self._transport.close()

    def _say(self, kind: Answer, value: object) -> None:
        if not self._transport.is_closing():
            self._transport.write(channel.encode(kind, value))
