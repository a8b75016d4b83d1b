"""The emulation's hosts on this machine. Mininet starts them; the deputy wires them, and ends all that runs on them."""

import contextlib
from typing import assert_never

from ...errors import EmulationError
from ..cluster import orders
from ..fabric import interfaces
from ..fabric.hosts import run_on_host
from ..fabric.processes import kill_all_in, network_namespace


class Hosts:
    def __init__(self) -> None:
        self._namespaces: dict[int, str | None] = {}
        self._held = contextlib.ExitStack()  # an open namespace keeps its number from being given to another

    def obey(self, order: orders.HostOrder) -> object:
        match order:
            case orders.Adopt():
                for pid in order.host_pids:
                    self._adopt(pid)
            case orders.MakeDevices():
                interfaces.make_devices(order.commands)
            case orders.BringUp():
                interfaces.bring_up(order.interfaces)
            case orders.Run():
                self.require(order.host_pid)
                return run_on_host(order.host_pid, order.command, order.text)
            case _:
                assert_never(order)
        return None

    def require(self, pid: int) -> None:
        """If a host's shell has ended, its process id may be a stranger's by now."""
        if pid not in self._namespaces or network_namespace(pid) != self._namespaces[pid]:
            raise EmulationError("the host's shell has ended; start the emulation again")

    def close(self) -> None:
        with self._held:
            kill_all_in(list(self._namespaces.values()))

    def _adopt(self, pid: int) -> None:
        namespace = network_namespace(pid)
        if namespace in (None, network_namespace("self")):
            raise EmulationError(f"process {pid} is no host; check that its name leads to one machine, every time")
        self._held.enter_context(open(f"/proc/{pid}/ns/net", "rb"))  # noqa: SIM115
        self._namespaces[pid] = namespace
        interfaces.prepare_host(pid)
