"""The same ports on Scapy's own sockets, a frame at a time: slow, and easy to step through."""

import contextlib
import select
import socket
from collections.abc import Sequence

from scapy.arch.linux import L2Socket
from scapy.layers.l2 import Ether

from . import layer  # noqa: F401  (binds SLNC to its Ethernet type)
from .code import CodeFormat
from .field import Array
from .ports import Sender, seen_and_dropped
from .ring import MemoryRing
from .wire import ETHERTYPE, Received


def _open(interface: str, protocol: int) -> L2Socket:
    port = L2Socket(interface, type=protocol, promisc=False)
    port.ins.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
    port.ins.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**17)
    port.ins.setblocking(False)
    return port


class ScapyReceiver(MemoryRing):
    def __init__(self, interfaces: Sequence[str], code: CodeFormat) -> None:
        super().__init__(code, len(interfaces))
        self._ports = [_open(interface, ETHERTYPE) for interface in interfaces]
        self._window = code.window
        self._ready = select.epoll()
        for port in self._ports:
            self._ready.register(port.fileno(), select.EPOLLIN)

    def fileno(self) -> int:
        return self._ready.fileno()

    def has(self, frames: int) -> bool:
        """Sockets do not tell how many, and these are too slow to gain by waiting."""
        return bool(self._ready.poll(0))

    def receive(self) -> Received | None:
        arrivals = []
        for number, port in enumerate(self._ports):
            with contextlib.suppress(OSError):  # nothing more to read, or the link is down
                for _ in range(self._window):
                    arrivals.append((number, port.recv_raw()[1] or b""))
        return self.put(arrivals) if arrivals else None

    def overflows(self) -> int:
        return sum(seen_and_dropped(port.ins)[1] for port in self._ports)


class ScapySender(Sender):
    def _open(self, interface: str) -> socket.socket:
        self._port = _open(interface, 0)
        return self._port.ins

    def _transmit(self, frames: Array, rows: Array) -> int:
        self._port.send(Ether(frames[rows[0]].tobytes()))
        return 1
