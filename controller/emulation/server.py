"""The serving end of the control socket. A client that hangs or talks nonsense harms only itself."""

import asyncio
import contextlib
import json
import time
import traceback
from typing import Any

from ..errors import EmulationError, InputError
from ..progress import Progress
from .client import wrap_error
from .requests import Requests

MAX_REQUEST_BYTES = 2**22
SILENCE_SECONDS = 5.0
_PROGRESS_SECONDS = 0.05


async def serve(requests: Requests, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    told_at = 0.0

    def say(message: dict[str, Any]) -> None:
        if not writer.is_closing():
            writer.write(json.dumps(message).encode() + b"\n")

    def progress(what: str, done: int, total: int) -> None:
        nonlocal told_at
        if time.monotonic() - told_at > _PROGRESS_SECONDS and writer.transport.get_write_buffer_size() < 2**16:
            told_at = time.monotonic()
            say({"progress": [what, done, total]})

    incoming = asyncio.ensure_future(_next_line(reader))
    answering: asyncio.Future[dict[str, Any]] | None = None
    try:
        while line := await asyncio.wait_for(incoming, SILENCE_SECONDS):
            incoming = asyncio.ensure_future(_next_line(reader))
            answering = asyncio.ensure_future(_answer(requests, line, progress))
            await asyncio.wait([incoming, answering], return_when=asyncio.FIRST_COMPLETED)
            if not answering.done() and not incoming.result():
                return  # the client has left, which cancels its request
            say(await answering)
            await asyncio.wait_for(writer.drain(), SILENCE_SECONDS)
    except TimeoutError:
        say(wrap_error(InputError(f"no request for {SILENCE_SECONDS:g} s; send one line of JSON")))
    except InputError as error:
        say(wrap_error(error))
    except (ConnectionError, asyncio.CancelledError):
        pass
    finally:
        incoming.cancel()
        if answering:
            answering.cancel()
        writer.close()


async def _next_line(reader: asyncio.StreamReader) -> bytes:
    try:
        with contextlib.suppress(ConnectionError):
            return await reader.readline()
    except ValueError:
        raise InputError(f"a request is limited to {MAX_REQUEST_BYTES} bytes") from None
    return b""


async def _answer(requests: Requests, line: bytes, progress: Progress) -> dict[str, Any]:
    try:
        arguments = json.loads(line)
        call = getattr(requests, "on_" + arguments.pop("op"))(progress, **arguments)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return wrap_error(InputError('not a request; send one line of JSON, such as {"op": "status"}'))
    try:
        return {"result": await call}
    except (ValueError, EmulationError) as error:
        return wrap_error(error)
    except Exception as error:
        traceback.print_exc()
        return wrap_error(EmulationError(f"the request failed with {error!r}; controller.log has the details"))
