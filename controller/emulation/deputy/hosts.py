"""The emulation's hosts on this machine. Mininet starts them; the deputy wires them, and the janitor ends them."""

from typing import assert_never

from ...errors import EmulationError
from ..cluster import orders
from ..fabric import interfaces, traffic_control
from ..fabric.hosts import run_on_host
from ..fabric.processes import network_namespace
from .janitor import Janitor


class Hosts:
    def __init__(self, janitor: Janitor) -> None:
        self._janitor = janitor
        self._namespaces: dict[int, str | None] = {}

    def obey(self, order: orders.HostOrder) -> object:
        match order:
            case orders.Adopt():
                for pid in order.host_pids:
                    self._adopt(pid)
            case orders.MakeDevices():
                interfaces.make_devices(order.commands)
            case orders.BringUp():
                interfaces.bring_up(order.interfaces)
            case orders.ChangeInterfaces():
                for change in order.changes:
                    self.require(change.host_pid)
                traffic_control.apply(order.changes, order.frame_bytes)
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

    def _adopt(self, pid: int) -> None:
        namespace = network_namespace(pid)
        if namespace in (None, network_namespace("self")):
            raise EmulationError(f"process {pid} is no host; check that its name leads to one machine, every time")
        self._janitor.look_after(pid)
        self._namespaces[pid] = namespace
        interfaces.prepare_host(pid)
