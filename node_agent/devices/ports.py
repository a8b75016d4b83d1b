"""Batched frame I/O on a host's interfaces.

Frames arrive in a ring shared with the kernel, which needs no system call and, unlike a socket buffer,
no privilege to be large. They leave through the queueing discipline, so shaping and captures see them.
"""

import errno
import math
import mmap
import socket
import struct
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from ...algebra.field import Array
from ...algebra.integers import divide_up, round_up
from ..protocol.wire import ETHERTYPE, Received
from ..roles.ring import Ring, spare_frames
from . import batches

ETH_P_ALL = 3
_SOL_PACKET, _RX_RING, _STATISTICS, _VERSION, _IGNORE_OUTGOING = 263, 5, 6, 10, 23
_TPACKET_V2, _SO_ATTACH_FILTER = 1, 26
_SIZE_WORD, _FRAME_START = 1, 66  # in a ring's entry, which opens with the kernel's tpacket2_hdr
_CACHE_LINE = 64


def _packet_socket() -> socket.socket:
    return socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)


def seen_and_dropped(sock: socket.socket) -> tuple[int, int]:
    """Since the last call."""
    counts = struct.Struct("II")
    seen, dropped = counts.unpack(sock.getsockopt(_SOL_PACKET, _STATISTICS, counts.size))
    return seen, dropped


class RingLayout(NamedTuple):
    """As the kernel's tpacket_req. Entries are whole cache lines, and blocks whole pages with no gap at the end."""

    block_bytes: int
    blocks: int
    entry_bytes: int
    entries: int

    @classmethod
    def keeping(cls, kept: int, frame_bytes: int) -> "RingLayout":
        entry_bytes = round_up(_FRAME_START + frame_bytes, _CACHE_LINE)
        block_bytes = math.lcm(entry_bytes, mmap.PAGESIZE)
        per_block = block_bytes // entry_bytes
        blocks = divide_up(kept + spare_frames(kept), per_block)
        return cls(block_bytes, blocks, entry_bytes, blocks * per_block)

    @property
    def locked_bytes(self) -> int:
        """The kernel rounds each block up to a power of two."""
        return self.blocks << (self.block_bytes - 1).bit_length()


class Receiver(Ring):
    """One input. Its ring has room for `spare_frames` more than it keeps."""

    def __init__(self, interface: str, frame_bytes: int, kept: int, protocol: int = ETHERTYPE) -> None:
        layout = RingLayout.keeping(kept, frame_bytes)
        self._socket = _packet_socket()
        self._socket.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
        self._socket.setsockopt(_SOL_PACKET, _RX_RING, struct.pack("IIII", *layout))
        memory = mmap.mmap(self._socket.fileno(), layout.blocks * layout.block_bytes)
        entries = np.frombuffer(memory, np.uint8).reshape(-1, layout.entry_bytes)
        super().__init__(entries[:, _FRAME_START : _FRAME_START + frame_bytes], kept)
        self._words = entries.view(np.uint32)
        self._sizes = self._words[:, _SIZE_WORD]
        self._status_of = self._words[:, 0].data  # for one entry at a time, far quicker than NumPy
        self._socket.bind((interface, protocol))

    def fileno(self) -> int:
        """Readable while the ring keeps any frame, even an old one, so wait for an edge and not a level."""
        return self._socket.fileno()

    def has(self, frames: int) -> bool:
        """Whether this many frames, at most a batch, are waiting. Only `receive` makes them safe to read."""
        last = (self.count + frames - 1) % len(self._status_of)
        return bool(self._status_of[last] & 1)

    def receive(self, most: int) -> Received | None:
        """What has arrived, up to the ring's end."""
        number = self.count
        start = number % len(self.frames)
        stop = start + batches.filled(self._words, start, start + min(self.room_to_the_end, most))
        if stop == start:
            return None
        self._arrived(stop - start)
        return Received(self.frames[start:stop], self._sizes[start:stop], number)

    def release(self, number: int) -> None:
        while self.oldest < number:
            start = self.oldest % len(self.frames)
            count = min(number - self.oldest, len(self.frames) - start)
            batches.hand_back(self._words, start, start + count)
            self.oldest += count

    def overflows(self) -> int:
        return seen_and_dropped(self._socket)[1]


class ForeignCounter:
    """Has the kernel count an input's frames of other protocols, without ever waking the agent."""

    def __init__(self, interface: str) -> None:
        load_half, jump_if_equal, give, ethertype_at = 0x28, 0x15, 0x06, 12
        steps = [(load_half, 0, 0, ethertype_at), (jump_if_equal, 1, 0, ETHERTYPE), (give, 0, 0, 1), (give, 0, 0, 0)]
        program = np.array(steps, "u2, u1, u1, u4")
        length_and_address = struct.pack("HP", len(program), program.ctypes.data)
        self._socket = _packet_socket()
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, length_and_address)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
        self._socket.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, 1)
        self._socket.bind((interface, ETH_P_ALL))

    def take(self) -> int:
        return seen_and_dropped(self._socket)[0]


class Sender:
    """One output. Frames wait here, up to `most` of them, while it is `held` or a shaped link is full."""

    def __init__(self, interface: str, most: int, dropped: Counter[str]) -> None:
        self._socket = self._open(interface)
        self._most, self._dropped = most, dropped
        self._waiting: deque[Array] = deque()
        self.waiting = self.sent = 0
        self.held = False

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
        while len(frames) and not self.held:
            try:
                gone = self._transmit(frames)
                self.sent += gone
            except BlockingIOError:
                break
            except OSError as error:
                refused_one = error.errno == errno.ENOBUFS
                gone = 1 if refused_one else len(frames)
                self._dropped["link_refused" if refused_one else "link_down"] += gone
            frames = frames[gone:]
        return frames

    def _open(self, interface: str) -> socket.socket:
        sock = _packet_socket()
        sock.bind((interface, 0))
        return sock

    def _transmit(self, frames: Array) -> int:
        return batches.send(self._socket.fileno(), frames)
