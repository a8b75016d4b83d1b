"""Who may use the page: a request must come to loopback by name, from no other site, with the token."""

import secrets
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web

ADDRESS = "127.0.0.1"
_POLICY = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:"
HEADERS = {
    "Content-Security-Policy": f"{_POLICY}; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def guard(token: str, port: int) -> Any:
    """A middleware. Checking `Host` stops a name that was made to resolve to loopback."""
    hosts = {f"{name}{suffix}" for name in (ADDRESS, "localhost") for suffix in (f":{port}", *[""] * (port == 80))}

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host")
        if host not in hosts or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(text="This page is only for its own address.\n")
        if not secrets.compare_digest(request.query.get("token", "").encode(errors="replace"), token.encode()):
            raise web.HTTPForbidden(text="Open the whole address that `slnc view` printed, with its token.\n")
        return await handler(request)

    return check
