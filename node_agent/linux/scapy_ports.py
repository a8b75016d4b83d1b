"""The same ports on Scapy's own sockets, a frame at a time: slow, and easy to step through."""

import contextlib
import socket

from scapy.arch.linux import L2Socket
from scapy.layers.l2 import Ether

from slnc.algebra.field import Array
from slnc.node_agent.linux.ports import DelayQueue, ForeignCounter, ignore_lost_frames, seen_and_dropped
from slnc.node_agent.linux.senders import Sender
from slnc.node_agent.nodes.host import Input
from slnc.node_agent.protocol.wire import ETHERTYPE, Received
from slnc.node_agent.roles.ring import MemoryRing


def _open(interface: str, protocol: int) -> L2Socket:
    port = L2Socket(interface, type=protocol, promisc=False)
    port.ins.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
    port.ins.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**17)
    port.ins.setblocking(False)
    return port


class ScapyReceiver(MemoryRing, Input):
    def __init__(self, interface: str, frame_bytes: int, kept: int) -> None:
        super().__init__(frame_bytes, kept)
        self._port = _open(interface, ETHERTYPE)
        ignore_lost_frames(self._port.ins)
        self._delayed = DelayQueue()
        self._foreign = ForeignCounter(interface)

    def fileno(self) -> int:
        return self._port.fileno()

    def has(self, frames: int) -> bool:
        """These are too slow to gain by waiting for more than one."""
        return self.wait() == 0

    def wait(self) -> float | None:
        self._delayed.link = self.link
        with contextlib.suppress(OSError):  # nothing more to read, or the link is down
            self._delayed.add(self._port.recv_raw()[1] or b"" for _ in range(self.kept))
        return self._delayed.wait()

    def receive(self, most: int) -> Received | None:
        frames = self._delayed.take(min(self.room_to_the_end, most)) if self.has(1) else []
        return self.put(frames) if frames else None

    def overflows(self) -> int:
        return seen_and_dropped(self._port.ins)[1]

    def foreign_frames(self) -> int:
        return self._foreign.take()


class ScapySender(Sender):
    def _open(self, interface: str) -> socket.socket:
        self._port = _open(interface, 0)
        return self._port.ins

    def _transmit(self, frames: Array) -> int:
        self._port.send(Ether(frames[0].tobytes()))
        return 1
