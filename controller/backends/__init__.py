"""What an emulation runs on. Each back end implements the protocols of `emulation/backend.py`."""

import sys
from typing import TYPE_CHECKING

from slnc.controller.errors import EmulationError, InputError

if TYPE_CHECKING:
    from slnc.controller.emulation.backend import Provider
    from slnc.controller.options import EmulationOptions

OR_SIMULATE = "or simulate the network, with `--backend sim`"


def provider_of(backend: str) -> "Provider":
    """Only the one that is asked for is imported."""
    if backend == "sim":
        from slnc.controller.backends.sim import provider as sim

        return sim
    require_linux()
    from slnc.controller.backends.mininet import provider as mininet

    return mininet


def require_linux() -> None:
    if not sys.platform.startswith("linux"):
        raise EmulationError(f"Mininet needs Linux; use a Linux machine, {OR_SIMULATE}")


def refuse_what_needs_real_hosts(options: "EmulationOptions", is_attached: bool = False) -> None:
    if options.backend != "sim":
        return
    if is_attached:
        raise InputError("the simulator cannot attach to real hosts; leave the backend out, or give it their topology")
    if options.machines or options.pins or options.ssh_config:
        raise InputError("the simulator runs in one process on this machine; leave the machines out, or use Mininet")
    if options.ports != "native":
        raise InputError("simulated nodes have no sockets, so they cannot use Scapy's; leave the ports out")
