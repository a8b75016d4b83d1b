"""The same ports on Scapy's own sockets, a frame at a time: slow, and easy to step through."""

import contextlib
import select
import socket
from collections.abc import Sequence

import numpy as np
from scapy.arch.linux import L2Socket
from scapy.layers.l2 import Ether

from . import layer  # noqa: F401  (binds SLNC to its Ethernet type)
from .field import Array
from .ports import Sender, seen_and_dropped
from .wire import ETHERTYPE, Received

WINDOW = 32  # what a socket buffer of the kernel's default size holds, with room to spare


def _open(interface: str, protocol: int) -> L2Socket:
    port = L2Socket(interface, type=protocol, promisc=False)
    port.ins.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
    port.ins.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**17)
    port.ins.setblocking(False)
    return port


class ScapyReceiver:
    def __init__(self, interfaces: Sequence[str], frame_bytes: int) -> None:
        self._ports = [_open(interface, ETHERTYPE) for interface in interfaces]
        self._frame_bytes = frame_bytes
        self._ready = select.epoll()
        for port in self._ports:
            self._ready.register(port.fileno(), select.EPOLLIN)

    def fileno(self) -> int:
        return self._ready.fileno()

    def receive(self) -> Received | None:
        frames = []
        for number, port in enumerate(self._ports):
            with contextlib.suppress(OSError):  # nothing more to read, or the link is down
                for _ in range(WINDOW):
                    frames.append((number, port.recv_raw()[1] or b""))
        if not frames:
            return None
        size = self._frame_bytes
        data = np.frombuffer(b"".join(frame[:size].ljust(size, b"\0") for _, frame in frames), np.uint8)
        sizes, ports = np.array([(len(frame), number) for number, frame in frames]).T
        return Received(data.reshape(-1, size), sizes, ports)

    def release(self) -> None:
        """The frames were copies, so there is nothing to hand back."""

    def overflows(self) -> int:
        return sum(seen_and_dropped(port.ins)[1] for port in self._ports)


class ScapySender(Sender):
    def _open(self, interface: str) -> socket.socket:
        self._port = _open(interface, 0)
        return self._port.ins

    def _transmit(self, headers: Array, payloads: Array) -> int:
        self._port.send(Ether(headers[0].tobytes() + payloads[0].tobytes()))
        return 1
