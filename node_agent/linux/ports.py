"""Receiving frames on a host's interfaces.

Frames arrive in a ring shared with the kernel, which needs no system call and, unlike a socket buffer,
no privilege to be large.

Frames leave through the queueing discipline, so that shaping and captures see them.
"""

import contextlib
import errno
import fcntl
import math
import mmap
import socket
import struct
import termios
import time
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from slnc.algebra.field import Array
from slnc.algebra.integers import divide_up, round_up
from slnc.node_agent.linux import delay, frame_io
from slnc.node_agent.protocol.messages import LinkParameters
from slnc.node_agent.protocol.wire import ETHERTYPE, LOST_ADDRESS, Received
from slnc.node_agent.roles.link_model import delays
from slnc.node_agent.roles.ring import Ring, spare_frames

ETH_P_ALL = 3
_SOL_PACKET, _RX_RING, _STATISTICS, _VERSION, _IGNORE_OUTGOING = 263, 5, 6, 10, 23
_TPACKET_V2, _SO_ATTACH_FILTER, _SO_RCVBUFFORCE = 1, 26, 33
_BACK_BUFFER_BYTES, _LARGEST_FRAME = 2**21, 2**16 + 64
# In a ring's entry, which opens with the kernel's tpacket2_hdr.
_SIZE_WORD, _SECONDS_WORD, _NANOSECONDS_WORD, _FRAME_START = 1, 4, 5, 66
_CACHE_LINE = 64
# Classic BPF. A step is an operation, the steps to skip if it is true or false, and an operand.
_LOAD_WORD, _LOAD_HALF, _JUMP_IF_EQUAL, _KEEP_BYTES = 0x20, 0x28, 0x15, 0x06
_ETHERTYPE_AT = 12
_Step = tuple[int, int, int, int]


def packet_socket() -> socket.socket:
    return socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)


def ignore_lost_frames(sock: socket.socket) -> None:
    """Have the kernel discard the frames that the link model has marked as lost."""
    steps = [
        (_LOAD_WORD, 0, 0, 0),
        (_JUMP_IF_EQUAL, 0, 1, int.from_bytes(LOST_ADDRESS[:4])),
        (_KEEP_BYTES, 0, 0, 0),
        (_KEEP_BYTES, 0, 0, _LARGEST_FRAME),
    ]
    _attach_filter(sock, steps)


def _attach_filter(sock: socket.socket, steps: list[_Step]) -> None:
    program = np.array(steps, "u2, u1, u1, u4")
    length_and_address = struct.pack("HP", len(program), program.ctypes.data)
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, length_and_address)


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
    """One input. Its ring has room for `spare_frames` more than it keeps. Delayed frames wait in it.

    One that `is_a_tap` hears all that is on the wire: both directions, and the frames that will be lost.
    """

    def __init__(self, interface: str, frame_bytes: int, kept: int, is_a_tap: bool = False) -> None:
        layout = RingLayout.keeping(kept, frame_bytes)
        self._socket = packet_socket()
        self._socket.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
        self._socket.setsockopt(_SOL_PACKET, _RX_RING, struct.pack("IIII", *layout))
        memory = mmap.mmap(self._socket.fileno(), layout.blocks * layout.block_bytes)
        entries = np.frombuffer(memory, np.uint8).reshape(-1, layout.entry_bytes)
        super().__init__(entries[:, _FRAME_START : _FRAME_START + frame_bytes], kept)
        self._words = entries.view(np.uint32)
        self._sizes = self._words[:, _SIZE_WORD]
        self._status_of = self._words[:, 0].data  # for one entry at a time, far quicker than NumPy
        if not is_a_tap:
            ignore_lost_frames(self._socket)
        self._socket.bind((interface, ETH_P_ALL if is_a_tap else ETHERTYPE))
        self.play = LinkParameters()

    def fileno(self) -> int:
        """Readable while the ring keeps any frame, even an old one, so wait for an edge and not a level."""
        return self._socket.fileno()

    def has(self, frames: int) -> bool:
        """Whether this many frames, at most a batch, are waiting. Only `receive` makes them safe to read."""
        last = (self.count + frames - 1) % len(self._status_of)
        return bool(self._status_of[last] & 1) and not (self.play.is_delayed and self._seconds_until_due(last))

    def wait(self) -> float | None:
        """Seconds until the next frame is due, if it has arrived."""
        entry = self.count % len(self._status_of)
        return self._seconds_until_due(entry) if self._status_of[entry] & 1 else None

    def receive(self, most: int) -> Received | None:
        """What has arrived, up to the ring's end."""
        number = self.count
        start = number % len(self.frames)
        stop = start + frame_io.filled(self._words, start, start + min(self.room_to_the_end, most))
        if self.play.is_delayed:
            stop = start + self._due_among(start, stop)
        if stop == start:
            return None
        self._arrived(stop - start)
        return Received(self.frames[start:stop], self._sizes[start:stop], number)

    def release(self, number: int) -> None:
        while self.oldest < number:
            start = self.oldest % len(self.frames)
            count = min(number - self.oldest, len(self.frames) - start)
            frame_io.hand_back(self._words, start, start + count)
            self.oldest += count

    def overflows(self) -> int:
        return seen_and_dropped(self._socket)[1]

    def _seconds_until_due(self, entry: int) -> float:
        seconds, nanoseconds = self._words[entry, _SECONDS_WORD : _NANOSECONDS_WORD + 1].tolist()
        return delay.seconds_until_due(seconds * delay.NANOSECONDS + nanoseconds, self.frames[entry], self.play)

    def _due_among(self, start: int, stop: int) -> int:
        """How many of these entries, from the first on."""
        words = self._words[start:stop]
        arrived = words[:, _SECONDS_WORD].astype(np.int64) * delay.NANOSECONDS + words[:, _NANOSECONDS_WORD]
        waited = (time.time_ns() - arrived) / delay.NANOSECONDS
        early = np.flatnonzero(delays(self.frames[start:stop], self.play) > waited)
        return int(early[0]) if len(early) else stop - start


class BackReceiver:
    """Frames on the way back, at an edge's tail. They are few, so a socket's buffer does in place of a ring."""

    def __init__(self, interface: str) -> None:
        self._socket = packet_socket()
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BACK_BUFFER_BYTES)
        except PermissionError:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BACK_BUFFER_BYTES)
        ignore_lost_frames(self._socket)
        self._socket.bind((interface, ETHERTYPE))

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self, most: int) -> list[bytes]:
        frames: list[bytes] = []
        with contextlib.suppress(OSError):  # nothing more to read, or the link is down
            while len(frames) < most:
                frames.append(self._socket.recv(_LARGEST_FRAME))
        return frames

    def overflows(self) -> int:
        return seen_and_dropped(self._socket)[1]


class ForeignCounter:
    """Has the kernel count an input's frames of other protocols, without ever waking the agent."""

    def __init__(self, interface: str) -> None:
        steps = [
            (_LOAD_HALF, 0, 0, _ETHERTYPE_AT),
            (_JUMP_IF_EQUAL, 1, 0, ETHERTYPE),
            (_KEEP_BYTES, 0, 0, 1),
            (_KEEP_BYTES, 0, 0, 0),
        ]
        self._socket = packet_socket()
        _attach_filter(self._socket, steps)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
        self._socket.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, 1)
        self._socket.bind((interface, ETH_P_ALL))

    def take(self) -> int:
        return seen_and_dropped(self._socket)[0]


class Sender:
    """One output. Frames wait here, up to `most` of them, while it is `held` or a shaped link is full."""

    def __init__(self, interface: str, most: int, dropped: Counter[str]) -> None:
        self._socket = self._open(interface)
        self._most, self.dropped = most, dropped
        self._waiting: deque[Array] = deque()
        self.waiting = self.sent = 0
        self.held = False

    def fileno(self) -> int:
        return self._socket.fileno()

    @property
    def is_idle(self) -> bool:
        """Whether nothing waits, here or in the link's queue."""
        return not self.waiting and not any(fcntl.ioctl(self._socket, termios.TIOCOUTQ, bytes(4)))

    def send(self, frames: Array) -> None:
        rest = frames if self._waiting else self._send_some(frames)
        if self.waiting >= self._most:
            self.dropped["link_full"] += len(rest)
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
                self.dropped["link_refused" if refused_one else "link_down"] += gone
            frames = frames[gone:]
        return frames

    def _open(self, interface: str) -> socket.socket:
        sock = packet_socket()
        sock.bind((interface, 0))
        return sock

    def _transmit(self, frames: Array) -> int:
        return frame_io.send(self._socket.fileno(), frames)
