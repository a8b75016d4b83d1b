"""The daemon's part in running a user's program on another machine: it holds the tether, and passes signals on."""

import signal as signals

from ....errors import InputError
from ...cluster import orders
from ..site import Site
from .site import RemoteSite

_LONGEST_TOKEN = 64


def folder(site: Site) -> str:
    """Where its tethers are."""
    return str(site.files.root) if isinstance(site, RemoteSite) else ""


async def hold(site: Site, token: str) -> None:
    """Until it is cancelled, or the machine is lost."""
    remote = _remote(site, token)
    try:
        await remote.deputy.order(orders.Tether(token))
        await remote.gone.wait()
        raise remote.deputy.loss()
    finally:
        remote.deputy.tell(orders.Untether(token))


async def signal(site: Site, token: str, number: int, program: bytes) -> None:
    if not 0 <= number < signals.NSIG:
        raise InputError(f"there is no signal {number}")
    await _remote(site, token).deputy.order(orders.Tether(token, number), program)


def _remote(site: Site, token: str) -> RemoteSite:
    if not isinstance(site, RemoteSite) or len(token) > _LONGEST_TOKEN:
        raise InputError("only programs in a cluster have tethers, under short tokens")
    return site
