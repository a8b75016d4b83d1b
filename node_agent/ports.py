"""Batched frame I/O on a host's interfaces.

Frames arrive in a ring shared with the kernel, which needs no system call and, unlike a socket buffer,
no privilege to be large. They leave through the queueing discipline, so shaping and captures see them.
"""

import errno
import math
import mmap
import select
import socket
import struct
from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from . import acceleration
from .field import Array
from .ring import Ring
from .wire import ETHERTYPE, Outgoing, Received

ETH_P_ALL = 3
_SOL_PACKET, _RX_RING, _STATISTICS, _VERSION, _IGNORE_OUTGOING = 263, 5, 6, 10, 23
_TPACKET_V2, _SO_ATTACH_FILTER = 1, 26
# 32-bit words of a ring entry, and the byte at which its frame starts
_STATUS, _LENGTH, _INTERFACE, _FRAME_START = 0, 1, 9, 66
_SCAN_STEP = 256  # each entry looked at is a cache miss


def _packet_socket() -> socket.socket:
    return socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)


def _listen_everywhere(sock: socket.socket, protocol: int) -> None:
    """Python's bind wants an interface's name; only libc's takes "all of them"."""
    import ctypes

    address = struct.pack("=H2s16x", socket.AF_PACKET, protocol.to_bytes(2))
    if ctypes.CDLL(None, use_errno=True).bind(sock.fileno(), address, len(address)):
        raise OSError(ctypes.get_errno(), "cannot bind a packet socket")


def seen_and_dropped(sock: socket.socket) -> tuple[int, int]:
    """Since the last call."""
    seen, dropped = struct.unpack("II", sock.getsockopt(_SOL_PACKET, _STATISTICS, 8))
    return seen, dropped


class Receiver(Ring):
    """One ring for all of a node's inputs. Port i is `interfaces[i]`."""

    def __init__(
        self, interfaces: Sequence[str], frame_bytes: int, kept: int, free: int, protocol: int = ETHERTYPE
    ) -> None:
        indices = [socket.if_nametoindex(name) for name in interfaces]
        self._port_of_index = np.full(max(indices) + 2, -1)
        self._port_of_index[indices] = np.arange(len(indices))
        # Entries are whole cache lines, and blocks are whole pages with no gap at the end.
        entry = -(-(_FRAME_START + frame_bytes) // 64) * 64
        block = math.lcm(entry, mmap.PAGESIZE)
        blocks = -(-(kept + free) * entry // block)
        self._socket = _packet_socket()
        self._socket.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
        layout = struct.pack("IIII", block, blocks, entry, blocks * block // entry)
        self._socket.setsockopt(_SOL_PACKET, _RX_RING, layout)
        entries = np.frombuffer(mmap.mmap(self._socket.fileno(), blocks * block), np.uint8).reshape(-1, entry)
        super().__init__(entries[:, _FRAME_START : _FRAME_START + frame_bytes], len(interfaces), kept)
        self._words = entries.view(np.uint32)
        _listen_everywhere(self._socket, protocol)

    def fileno(self) -> int:
        """Always readable, since the ring always holds frames: wait for it with a `Doorbell`."""
        return self._socket.fileno()

    def has(self, frames: int) -> bool:
        """Whether this many frames, no more than there is room for, are waiting to be received."""
        return bool(self._words[(self.count + frames - 1) % len(self._words), _STATUS] & 1)

    def receive(self) -> Received | None:
        """What has arrived, up to the ring's end. As many old frames go back to the kernel."""
        if not self.has(1):
            return None
        size = len(self._words)
        start = stop = self.count % size
        last = min(start + min(size - self._kept, self._kept), size)
        # The kernel may be filling entries as we look: take only an unbroken run.
        while stop < last and self._words[stop, _STATUS] & 1:
            filled = self._words[stop : min(stop + _SCAN_STEP, last), _STATUS] & 1
            stop += int(filled.argmin()) or len(filled)
        numbers = np.arange(self.count, self.count + stop - start)
        self._words[np.arange(max(self.oldest, 0), self.oldest + len(numbers)) % size, _STATUS] = 0
        self.count += len(numbers)
        ports = self._port_of_index.take(self._words[start:stop, _INTERFACE], mode="clip")
        return Received(self.frames[start:stop], self._words[start:stop, _LENGTH].copy(), ports, numbers)

    def overflows(self) -> int:
        return seen_and_dropped(self._socket)[1]


class Doorbell:
    """Readable once a frame arrives after `arm`. While armed, it costs the senders time for each frame."""

    def __init__(self, fd: int) -> None:
        self._fd, self._poller = fd, select.epoll()
        self._armed = False

    def fileno(self) -> int:
        return self._poller.fileno()

    def arm(self) -> None:
        if not self._armed:
            self._poller.register(self._fd, select.EPOLLIN | select.EPOLLET)
        self._armed = True
        self._poller.poll(0)

    def disarm(self) -> None:
        if self._armed:
            self._poller.unregister(self._fd)
        self._armed = False


class ForeignCounter:
    """Has the kernel count an input's frames of other protocols, without ever waking the agent."""

    def __init__(self, interface: str) -> None:
        load_half, jump_if_equal, give = 0x28, 0x15, 0x06
        steps = [(load_half, 0, 0, 12), (jump_if_equal, 1, 0, ETHERTYPE), (give, 0, 0, 1), (give, 0, 0, 0)]
        program = np.array(steps, "u2, u1, u1, u4")
        self._socket = _packet_socket()
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", 4, program.ctypes.data))
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
        self._socket.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, 1)
        self._socket.bind((interface, ETH_P_ALL))

    def take(self) -> int:
        return seen_and_dropped(self._socket)[0]


class Sender:
    """One output. Frames that a shaped link cannot take yet wait here, up to `most` of them."""

    def __init__(self, interface: str, most: int, dropped: Counter[str]) -> None:
        self._socket = self._open(interface)
        self._most, self._dropped = most, dropped
        self._waiting: deque[tuple[Array, Array]] = deque()
        self.waiting = self.sent = 0

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, batch: Outgoing) -> None:
        rows = batch.rows if self._waiting else self._send_some(batch.frames, batch.rows)
        if self.waiting >= self._most:
            self._dropped["link_full"] += len(rows)
        elif len(rows):
            self._waiting.append((batch.frames[rows], np.arange(len(rows))))  # a copy: the ring moves on
            self.waiting += len(rows)

    def flush(self) -> None:
        while self._waiting:
            frames, rows = self._waiting.popleft()
            rest = self._send_some(frames, rows)
            self.waiting -= len(rows) - len(rest)
            if len(rest):
                self._waiting.appendleft((frames, rest))
                return

    def _send_some(self, frames: Array, rows: Array) -> Array:
        """Returns the rows that must wait."""
        while len(rows):
            try:
                gone = self._transmit(frames, rows)
                self.sent += gone
            except BlockingIOError:
                break
            except OSError as error:
                gone = 1 if error.errno == errno.ENOBUFS else len(rows)
                self._dropped["link_refused" if error.errno == errno.ENOBUFS else "link_down"] += gone
            rows = rows[gone:]
        return rows

    def _open(self, interface: str) -> socket.socket:
        sock = _packet_socket()
        sock.bind((interface, 0))
        return sock

    def _transmit(self, frames: Array, rows: Array) -> int:
        if acceleration.AVAILABLE:
            return acceleration.native.send(self._socket.fileno(), frames, rows)
        self._socket.send(frames[rows[0]].data)
        return 1
