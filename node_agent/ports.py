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
from .ring import Ring, spare_frames
from .wire import ETHERTYPE, Received

ETH_P_ALL = 3
_SOL_PACKET, _RX_RING, _STATISTICS, _VERSION, _IGNORE_OUTGOING = 263, 5, 6, 10, 23
_TPACKET_V2, _SO_ATTACH_FILTER = 1, 26
_FRAME_START = 66  # in a ring entry, which opens with its status and its frame's size
_SCAN_STEP = 256  # each entry looked at is a cache miss


def _packet_socket() -> socket.socket:
    return socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)


def seen_and_dropped(sock: socket.socket) -> tuple[int, int]:
    """Since the last call."""
    seen, dropped = struct.unpack("II", sock.getsockopt(_SOL_PACKET, _STATISTICS, 8))
    return seen, dropped


class Receiver(Ring):
    """One input. Its ring has room for `spare_frames` more than it keeps."""

    def __init__(self, interface: str, frame_bytes: int, kept: int, protocol: int = ETHERTYPE) -> None:
        # Entries are whole cache lines, and blocks are whole pages with no gap at the end.
        entry = -(-(_FRAME_START + frame_bytes) // 64) * 64
        block = math.lcm(entry, mmap.PAGESIZE)
        blocks = -(-(kept + spare_frames(kept)) * entry // block)
        self._socket = _packet_socket()
        self._socket.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
        layout = struct.pack("IIII", block, blocks, entry, blocks * block // entry)
        self._socket.setsockopt(_SOL_PACKET, _RX_RING, layout)
        entries = np.frombuffer(mmap.mmap(self._socket.fileno(), blocks * block), np.uint8).reshape(-1, entry)
        super().__init__(entries[:, _FRAME_START : _FRAME_START + frame_bytes], kept)
        self._status, self._sizes = entries.view(np.uint32).T[:2]
        self._status_of = self._status.data  # for one entry at a time, far quicker than NumPy
        self._socket.bind((interface, protocol))

    def fileno(self) -> int:
        """Readable while the ring keeps any frame, even an old one: wait for it with a `Doorbell`."""
        return self._socket.fileno()

    def has(self, frames: int) -> bool:
        """Whether this many frames, at most a batch, are waiting to be received."""
        return bool(self._status_of[(self.count + frames - 1) % len(self._status_of)] & 1)

    def receive(self, most: int) -> Received | None:
        """What has arrived, up to the ring's end."""
        if not self.has(1):
            return None
        size, number = len(self._status), self.count
        start, last = number % size, number % size + min(self.room_to_the_end, most)
        stop = start + 1
        # The kernel may be filling entries as we look: take only an unbroken run.
        while stop < last and self._status_of[stop] & 1:
            filled = self._status[stop : min(stop + _SCAN_STEP, last)] & 1
            stop += int(filled.argmin()) or len(filled)
        self._arrived(stop - start)
        return Received(self.frames[start:stop], self._sizes[start:stop], number)

    def release(self, number: int) -> None:
        while self.oldest < number:
            freed = self._status[self.oldest % len(self._status) :][: number - self.oldest]
            freed[:] = 0
            self.oldest += len(freed)

    def overflows(self) -> int:
        return seen_and_dropped(self._socket)[1]


class Doorbell:
    """Readable once a frame arrives after `arm`. While armed, it costs the senders time for each frame."""

    def __init__(self, fds: Sequence[int]) -> None:
        self._fds, self._poller = fds, select.epoll()
        self.armed = False

    def fileno(self) -> int:
        return self._poller.fileno()

    def arm(self) -> None:
        for fd in () if self.armed else self._fds:
            self._poller.register(fd, select.EPOLLIN | select.EPOLLET)
        self.armed = True
        self._poller.poll(0, len(self._fds))

    def disarm(self) -> None:
        for fd in self._fds if self.armed else ():
            self._poller.unregister(fd)
        self.armed = False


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
        self._waiting: deque[Array] = deque()
        self.waiting = self.sent = 0

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, frames: Array) -> None:
        rest = frames if self._waiting else self._send_some(frames)
        if self.waiting >= self._most:
            self._dropped["link_full"] += len(rest)
        elif len(rest):
            self._waiting.append(rest.copy())  # they may be in a ring, which moves on
            self.waiting += len(rest)

    def flush(self) -> None:
        while self._waiting:
            frames = self._waiting.popleft()
            rest = self._send_some(frames)
            self.waiting -= len(frames) - len(rest)
            if len(rest):
                self._waiting.appendleft(rest)
                return

    def _send_some(self, frames: Array) -> Array:
        """Returns the frames that must wait."""
        while len(frames):
            try:
                gone = self._transmit(frames)
                self.sent += gone
            except BlockingIOError:
                break
            except OSError as error:
                gone = 1 if error.errno == errno.ENOBUFS else len(frames)
                self._dropped["link_refused" if error.errno == errno.ENOBUFS else "link_down"] += gone
            frames = frames[gone:]
        return frames

    def _open(self, interface: str) -> socket.socket:
        sock = _packet_socket()
        sock.bind((interface, 0))
        return sock

    def _transmit(self, frames: Array) -> int:
        if acceleration.AVAILABLE:
            return acceleration.native.send(self._socket.fileno(), frames)
        self._socket.send(frames[0].data)
        return 1
