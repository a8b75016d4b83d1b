"""The TUN interface through which unmodified programs reach the code. The controller creates it."""

import fcntl
import io
import os
import struct
from pathlib import Path

NAME = "slnc0"
DEVICE = "/dev/net/tun"
QUEUE_PACKETS = 4096
_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
_IPV4_HEADER = struct.Struct(">B8xB6x4s")  # version and length, protocol, destination
_UDP = 17
_TRANSMIT_DROPS = 11  # a column of /proc/net/dev


def _is_multicast_udp(packet: bytes) -> bool:
    if len(packet) < _IPV4_HEADER.size:
        return False
    version_and_length, protocol, destination = _IPV4_HEADER.unpack_from(packet)
    return bool(version_and_length >> 4 == 4 and protocol == _UDP and destination[0] == 239)


class Tun:
    def __init__(self) -> None:
        self._fd = os.open(DEVICE, os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(self._fd, _TUNSETIFF, struct.pack("16sH22x", NAME.encode(), _IFF_TUN | _IFF_NO_PI))
        self._file, self._buffer = io.FileIO(self._fd), memoryview(bytearray(2**16))
        self._overflows = self._all_overflows()

    def fileno(self) -> int:
        return self._fd

    def read_multicast(self, most: int) -> list[bytes]:
        """Of the next `most` packets, those that are UDP over IPv4 to 239.0.0.0/8."""
        packets = []
        for _ in range(most):
            if (size := self._file.readinto(self._buffer)) is None:
                break
            packet = self._buffer[:size].tobytes()
            if _is_multicast_udp(packet):
                packets.append(packet)
        return packets

    def write(self, packet: bytes | memoryview) -> None:
        os.write(self._fd, packet)

    def overflows(self) -> int:
        """Packets that programs sent faster than they were read, since the last call."""
        before, self._overflows = self._overflows, self._all_overflows()
        return self._overflows - before

    def _all_overflows(self) -> int:
        lines = (line.split(":") for line in Path("/proc/net/dev").read_text().splitlines()[2:])
        return next((int(counters.split()[_TRANSMIT_DROPS]) for name, counters in lines if name.strip() == NAME), 0)
