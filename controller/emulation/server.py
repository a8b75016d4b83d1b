"""The serving end of the control socket. A client that hangs or talks nonsense harms only itself."""

import asyncio
import json
import time
import traceback
from typing import Any

from ..errors import EmulationError, InputError
from .client import wrap_error
from .requests import Requests

MAX_REQUEST_BYTES = 2**22
SILENCE_SECONDS = 5.0
_PROGRESS_SECONDS = 0.05
_UNINTERRUPTED = ("switch", "link", "down")  # half done, these would leave the controller's records wrong


class Connection(asyncio.Protocol):
    """Answers one request at a time. A client that leaves cancels its request."""

    def __init__(self, requests: Requests) -> None:
        self._requests = requests
        self._unread = bytearray()
        self._answering: asyncio.Task[None] | None = None
        self._may_cancel = True
        self._told_at = 0.0

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        self._await_a_request()

    def data_received(self, data: bytes) -> None:
        self._unread += data
        if len(self._unread) > MAX_REQUEST_BYTES:
            self._hang_up(f"a request is limited to {MAX_REQUEST_BYTES} bytes")
        elif b"\n" in data:
            self._take_a_request()

    def connection_lost(self, exc: Exception | None) -> None:
        self._silence.cancel()
        self._unread.clear()
        if self._answering and self._may_cancel:
            self._answering.cancel()

    def _await_a_request(self) -> None:
        complaint = f"no request for {SILENCE_SECONDS:g} s; send one line of JSON"
        self._silence = asyncio.get_running_loop().call_later(SILENCE_SECONDS, self._hang_up, complaint)

    def _take_a_request(self) -> None:
        if self._answering is None and b"\n" in self._unread:
            self._silence.cancel()
            line, _, self._unread = self._unread.partition(b"\n")
            self._answering = asyncio.create_task(self._answer(line))

    async def _answer(self, line: bytearray) -> None:
        self._say(await self._outcome(line))
        self._answering, self._may_cancel = None, True
        if self._transport.get_write_buffer_size() > 4 * MAX_REQUEST_BYTES:  # it asks and never listens
            self._transport.abort()
        elif not self._transport.is_closing():
            self._await_a_request()
            self._take_a_request()

    async def _outcome(self, line: bytearray) -> dict[str, Any]:
        try:
            arguments = json.loads(line)
            op = arguments.pop("op")
            call = getattr(self._requests, "on_" + op)(self._progress, **arguments)
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            return wrap_error(InputError('not a request; send one line of JSON, such as {"op": "status"}'))
        self._may_cancel = op not in _UNINTERRUPTED
        try:
            return {"result": await call}
        except (ValueError, EmulationError) as error:
            return wrap_error(error)
        except Exception as error:
            traceback.print_exc()
            return wrap_error(EmulationError(f"the request failed with {error!r}; controller.log has the details"))

    def _progress(self, what: str, done: int, total: int) -> None:
        if time.monotonic() - self._told_at > _PROGRESS_SECONDS and not self._transport.get_write_buffer_size():
            self._told_at = time.monotonic()
            self._say({"progress": [what, done, total]})

    def _hang_up(self, complaint: str) -> None:
        self._say(wrap_error(InputError(complaint)))
        self._transport.abort()

    def _say(self, message: dict[str, Any]) -> None:
        if not self._transport.is_closing():
            self._transport.write(json.dumps(message).encode() + b"\n")
