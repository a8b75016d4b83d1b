"""Serves the page, and keeps every open copy of it told of the emulation under one name, whichever that is by now."""

import asyncio
import contextlib
import json
import mimetypes
import secrets
import signal
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aiohttp import WSMsgType, web

from slnc.controller.errors import EmulationError, InputError
from slnc.controller.web import commands
from slnc.controller.web.guard import ADDRESS, HEADERS, guard
from slnc.controller.web.session import Session

_STATIC = Path(__file__).with_name("static")
_SEARCH_SECONDS, _END_SECONDS = 0.3, 1.0
_MOST_COMMAND_BYTES = 2**14


class _Viewer:
    """One open page. If it is slow, it skips states instead of queueing them."""

    def __init__(self, connection: web.WebSocketResponse) -> None:
        self.connection = connection
        self._unsent: dict[str, str] = {}
        self._has_news = asyncio.Event()

    def offer(self, kind: str, message: str) -> None:
        if kind != "state":
            self._unsent.pop("state", None)  # it may be of another network
        self._unsent.pop(kind, None)
        self._unsent[kind] = message
        self._has_news.set()

    async def keep_sending(self) -> None:
        with contextlib.suppress(ConnectionError):
            while await self._has_news.wait():
                self._has_news.clear()
                while self._unsent:
                    await self.connection.send_str(self._unsent.pop(next(iter(self._unsent))))


class _Server:
    def __init__(self, name: str, token: str) -> None:
        self._name = name
        self._files = {path.name: path.read_text("utf-8").replace("{{token}}", token) for path in _STATIC.iterdir()}
        self._viewers: set[_Viewer] = set()
        self._is_watched = asyncio.Event()
        self._session: Session | None = None
        self._for_newcomers: dict[str, str] = {}

    async def file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        return web.Response(text=self._files[name], content_type=mimetypes.guess_type(name)[0], headers=HEADERS)

    async def live(self, request: web.Request) -> web.WebSocketResponse:
        viewer = _Viewer(web.WebSocketResponse(max_msg_size=_MOST_COMMAND_BYTES, compress=False))
        await viewer.connection.prepare(request)
        for kind, message in self._for_newcomers.items():
            viewer.offer(kind, message)
        self._viewers.add(viewer)
        self._is_watched.set()
        sending = asyncio.create_task(viewer.keep_sending())
        try:
            async for received in viewer.connection:
                if received.type == WSMsgType.TEXT:
                    await self._obey(viewer, received.data)
        finally:
            sending.cancel()
            self._viewers.discard(viewer)
            if not self._viewers:
                self._is_watched.clear()
        return viewer.connection

    async def follow(self) -> None:
        while True:
            try:
                session = await asyncio.to_thread(Session, self._name, lambda state: self._publish("state", state))
            except (EmulationError, InputError) as error:
                self._begin_anew("gone", {"reason": str(error)})
                await asyncio.sleep(_SEARCH_SECONDS)
                continue
            self._begin_anew("scene", session.scene)
            self._session = session
            await session.run(self._is_watched)
            self._session = None

    async def hang_up(self, _: web.Application) -> None:
        await asyncio.gather(*(viewer.connection.close() for viewer in list(self._viewers)))

    async def _obey(self, viewer: _Viewer, text: str) -> None:
        try:
            command = commands.parse(text)
            if not self._session:
                raise EmulationError("no emulation is running; start one with `slnc up`")
            await self._session.obey(command)
        except (EmulationError, InputError) as error:
            await viewer.connection.send_str(json.dumps({"kind": "refusal", "reason": str(error)}))

    def _begin_anew(self, kind: str, content: dict[str, Any]) -> None:
        if self._for_newcomers.get(kind) != json.dumps({"kind": kind, **content}):
            self._for_newcomers.clear()
            self._publish(kind, content)

    def _publish(self, kind: str, content: dict[str, Any]) -> None:
        message = self._for_newcomers[kind] = json.dumps({"kind": kind, **content})
        for viewer in self._viewers:
            viewer.offer(kind, message)


def serve(name: str, port: int, on_ready: Callable[[str], None]) -> None:
    """Until Ctrl-C or SIGTERM. Port 0 is any that is free. `on_ready` gets the page's address."""
    try:
        listener = socket.create_server((ADDRESS, port))
    except (OSError, OverflowError):
        raise InputError(f"cannot listen on port {port}; pick another --port, or leave it out") from None
    with listener:
        asyncio.run(_serve(name, listener, on_ready))


async def _serve(name: str, listener: socket.socket, on_ready: Callable[[str], None]) -> None:
    token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
    server, application = _Server(name, token), web.Application(middlewares=[guard(token, port)])
    application.add_routes([web.get("/", server.file), web.get("/live", server.live), web.get("/{name}", server.file)])
    application.on_shutdown.append(server.hang_up)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=_END_SECONDS)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    following = asyncio.create_task(server.follow())
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, following.cancel)
    try:
        on_ready(f"http://{ADDRESS}:{port}/?token={token}")
        with contextlib.suppress(asyncio.CancelledError):
            await following
    finally:
        await runner.cleanup()
