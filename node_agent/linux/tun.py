"""The TUN interface through which unmodified programs reach the code. The controller creates it."""

import fcntl
import io
import os
import struct
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from slnc.node_agent.linux.poller import Poller
from slnc.node_agent.nodes.host import TUN_QUEUE_PACKETS
from slnc.node_agent.protocol.messages import Addresses

NAME = "slnc0"
DEVICE = "/dev/net/tun"
QUEUE_PACKETS = TUN_QUEUE_PACKETS
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
_IPV4_HEADER = struct.Struct(">B8xB6xI")  # version and length, protocol, destination
_IGMP = 2
_MULTICAST = 0xE  # the first four bits of 224.0.0.0/4
_TRANSMIT_DROPS = 11  # a column of /proc/net/dev


def _destination(packet: bytes | memoryview) -> int | None:
    """None for what concerns the interface alone: IGMP, and all that is not IPv4."""
    if len(packet) < _IPV4_HEADER.size:
        return None
    version_and_length, protocol, destination = _IPV4_HEADER.unpack_from(packet)
    return destination if version_and_length >> 4 == 4 and protocol != _IGMP else None


def _is_multicast(address: int) -> bool:
    return address >> 28 == _MULTICAST


class TunDevice:
    """Only the source `multicasts`. Packets that can reach nobody are counted in `dropped`."""

    def __init__(self, addresses: Addresses, multicasts: bool, dropped: Counter[str], poller: Poller) -> None:
        self._poller = poller
        self._own, self._peers = addresses.own, set(addresses.peers)
        self._multicasts, self._dropped = multicasts, dropped
        self._fd = os.open(DEVICE, os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(self._fd, _TUNSETIFF, struct.pack("16sH22x", NAME.encode(), _IFF_TUN | _IFF_NO_PI))
        self._file, self._buffer = io.FileIO(self._fd), memoryview(bytearray(2**16))
        self._overflows = self._all_overflows()

    def watch(self, on_packets: Callable[[], None]) -> None:
        self._poller.watch(self._fd, on_packets)

    def read(self, most: int) -> list[bytes]:
        """Of the next `most` packets, those that can reach someone."""
        packets = []
        for _ in range(most):
            if (size := self._file.readinto(self._buffer)) is None:
                break
            packet = self._buffer[:size].tobytes()
            if (destination := _destination(packet)) is None:
                continue
            if destination in self._peers or (self._multicasts and _is_multicast(destination)):
                packets.append(packet)
            else:
                self._dropped["no_route"] += 1
        return packets

    def offer(self, packet: memoryview) -> bool:
        """Hand it to this host's programs, if it is for them."""
        destination = _destination(packet)
        if destination is None or not (destination == self._own or _is_multicast(destination)):
            return False
        try:
            os.write(self._fd, packet)
        except OSError:
            self._dropped["tun_down"] += 1
            return False
        return True

    def overflows(self) -> int:
        """Packets that programs sent faster than they were read, since the last call."""
        before, self._overflows = self._overflows, self._all_overflows()
        return self._overflows - before

    def _all_overflows(self) -> int:
        lines = (line.split(":") for line in Path("/proc/net/dev").read_text().splitlines()[2:])
        return next((int(counters.split()[_TRANSMIT_DROPS]) for name, counters in lines if name.strip() == NAME), 0)
