"""Serves the live page, and sends every open copy of it the state of whichever emulation has the name by now.

A request must come to loopback by name, from no other site, and with the token.
"""

import asyncio
import contextlib
import json
import mimetypes
import secrets
import signal
import socket
from collections.abc import Callable, Mapping
from pathlib import Path

from aiohttp import WSMsgType, web
from aiohttp.typedefs import Handler, Middleware

from slnc.controller.errors import EmulationError, InputError
from slnc.controller.web.session import Session, parse_command

_STATIC = Path(__file__).with_name("static")
_SEARCH_SECONDS, _END_SECONDS = 0.3, 1.0
_MOST_COMMAND_BYTES = 2**14

_ADDRESS = "127.0.0.1"
_POLICY = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:"
_HEADERS = {
    "Content-Security-Policy": f"{_POLICY}; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def serve(name: str, port: int, on_ready: Callable[[str], None]) -> None:
    """Until Ctrl-C or SIGTERM. Port 0 is any that is free. `on_ready` gets the page's address."""
    try:
        listener = socket.create_server((_ADDRESS, port))
    except (OSError, OverflowError):
        raise InputError(f"cannot listen on port {port}; pick another --port, or leave it out") from None
    with listener:
        asyncio.run(_serve(name, listener, on_ready))


async def _serve(name: str, listener: socket.socket, on_ready: Callable[[str], None]) -> None:
    token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
    server, application = _Server(name, token), web.Application(middlewares=[_access_check(token, port)])
    application.add_routes([web.get("/", server.file), web.get("/live", server.live), web.get("/{name}", server.file)])
    application.on_shutdown.append(server.close_connections)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=_END_SECONDS)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    following = asyncio.create_task(server.follow())
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, following.cancel)
    try:
        on_ready(f"http://{_ADDRESS}:{port}/?token={token}")
        with contextlib.suppress(asyncio.CancelledError):
            await following
    finally:
        await runner.cleanup()


def _access_check(token: str, port: int) -> Middleware:
    """Checking `Host` stops a name that was made to resolve to loopback."""
    hosts = {f"{name}{suffix}" for name in (_ADDRESS, "localhost") for suffix in (f":{port}", *[""] * (port == 80))}

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host")
        if host not in hosts or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(text="This page is only for its own address.\n")
        if not secrets.compare_digest(request.query.get("token", "").encode(errors="replace"), token.encode()):
            raise web.HTTPForbidden(text="Open the whole address that `slnc view` printed, with its token.\n")
        return await handler(request)

    return check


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
        return web.Response(text=self._files[name], content_type=mimetypes.guess_type(name)[0], headers=_HEADERS)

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
                    await self._execute(viewer, received.data)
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
            self._begin_anew("layout", session.layout)
            self._session = session
            await session.run(self._is_watched)
            self._session = None

    async def close_connections(self, _: web.Application) -> None:
        await asyncio.gather(*(viewer.connection.close() for viewer in list(self._viewers)))

    async def _execute(self, viewer: _Viewer, text: str) -> None:
        try:
            command = parse_command(text)
            if not self._session:
                raise EmulationError("no emulation is running; start one with `slnc up`")
            await self._session.execute(command)
        except (EmulationError, InputError) as error:
            await viewer.connection.send_str(json.dumps({"kind": "refusal", "reason": str(error)}))

    def _begin_anew(self, kind: str, content: Mapping[str, object]) -> None:
        if self._for_newcomers.get(kind) != json.dumps({"kind": kind, **content}):
            self._for_newcomers.clear()
            self._publish(kind, content)

    def _publish(self, kind: str, content: Mapping[str, object]) -> None:
        message = self._for_newcomers[kind] = json.dumps({"kind": kind, **content})
        for viewer in self._viewers:
            viewer.offer(kind, message)
