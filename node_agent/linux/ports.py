"""A Linux host's inputs, on packet sockets.

Frames arrive in a ring shared with the kernel, which needs no system call and, unlike a socket buffer, no privilege
to be large.

A link's delay is applied on arrival: until it is over, a frame counts as not yet there. Arrival times are
nanoseconds since 1970, as the kernel stamps frames.
"""

import contextlib
import math
import mmap
import socket
import struct
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from slnc.algebra import acceleration
from slnc.algebra.field import Array
from slnc.algebra.integers import divide_up, round_up
from slnc.node_agent.linux.poller import Poller
from slnc.node_agent.nodes.host import Input
from slnc.node_agent.protocol.messages import LinkParameters
from slnc.node_agent.protocol.wire import ETHERTYPE, LOST_ADDRESS, PAYLOAD_START, Received
from slnc.node_agent.roles.link_model import delay_of, delays
from slnc.node_agent.roles.ring import spare_frames

ETH_P_ALL = 3
_SOL_PACKET, _RX_RING, _STATISTICS, _VERSION, _IGNORE_OUTGOING = 263, 5, 6, 10, 23
_TPACKET_V2, _SO_ATTACH_FILTER, _SO_RCVBUFFORCE = 1, 26, 33
_REVERSE_BUFFER_BYTES, _LARGEST_FRAME = 2**21, 2**16 + 64
# In a ring's entry, which opens with the kernel's tpacket2_hdr.
_SIZE_WORD, _SECONDS_WORD, _NANOSECONDS_WORD, _FRAME_START = 1, 4, 5, 66
_CACHE_LINE = 64
# Classic BPF. A step is an operation, the steps to skip if it is true or false, and an operand.
_LOAD_WORD, _LOAD_HALF, _JUMP_IF_EQUAL, _KEEP_BYTES = 0x20, 0x28, 0x15, 0x06
_ETHERTYPE_AT = 12
_Step = tuple[int, int, int, int]
_NANOSECONDS = 10**9
_MOST_DELAYED = 4096
_REVERSE_BATCH, _MOST_DRAINED = 128, 2**17
_FENCE = threading.Lock()


def _memory_fence() -> None:
    """Python has no fence. A release followed by an acquire is one, on ARM too."""
    for _ in range(2):
        with _FENCE:
            pass


def _filled(ring: Array, start: int, stop: int, /) -> int:
    holds_a_frame = ring[start:stop, 0] & 1
    _memory_fence()
    return stop - start if holds_a_frame.all() else int(holds_a_frame.argmin())


def _hand_back(ring: Array, start: int, stop: int, /) -> None:
    _memory_fence()
    ring[start:stop, 0] = 0


# native/frames.c does the same two things faster, where it was built.
try:
    if not acceleration.AVAILABLE:
        raise ImportError
    from slnc.node_agent.linux._frames import filled, hand_back
except ImportError:
    filled, hand_back = _filled, _hand_back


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


def _remaining_delay(arrived: int, frame: bytes | memoryview, link: LinkParameters) -> float:
    return max(delay_of(frame, link) - (time.time_ns() - arrived) / _NANOSECONDS, 0.0)


class Receiver(Input):
    """One input. Its ring has room for `spare_frames` more than it keeps. Delayed frames wait in it.

    One that `is_a_tap` hears all that is on the wire: both directions, and the frames that will be lost.
    `entries` is the ring as the kernel sees it, with a row of words for each frame.
    """

    def __init__(self, interface: str, frame_bytes: int, kept: int, is_a_tap: bool = False) -> None:
        layout = RingLayout.keeping(kept, frame_bytes)
        self._socket = packet_socket()
        self._socket.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
        self._socket.setsockopt(_SOL_PACKET, _RX_RING, struct.pack("IIII", *layout))
        memory = mmap.mmap(self._socket.fileno(), layout.blocks * layout.block_bytes)
        entries = np.frombuffer(memory, np.uint8).reshape(-1, layout.entry_bytes)
        super().__init__(entries[:, _FRAME_START : _FRAME_START + frame_bytes], kept)
        self.entries = entries.view(np.uint32)
        self._sizes = self.entries[:, _SIZE_WORD]
        self._status_of = self.entries[:, 0].data  # for one entry at a time, far quicker than NumPy
        if not is_a_tap:
            ignore_lost_frames(self._socket)
        self._socket.bind((interface, ETH_P_ALL if is_a_tap else ETHERTYPE))
        self._foreign = None if is_a_tap else ForeignCounter(interface)

    def fileno(self) -> int:
        """Readable while the ring keeps any frame, even an old one, so wait for an edge and not a level."""
        return self._socket.fileno()

    def has(self, frames: int) -> bool:
        """Whether this many frames, at most a batch, are waiting. Only `receive` makes them safe to read."""
        last = (self.count + frames - 1) % len(self._status_of)
        return bool(self._status_of[last] & 1) and not (self.link.is_delayed and self._seconds_until_due(last))

    def wait(self) -> float | None:
        """Seconds until the next frame is due, if it has arrived."""
        entry = self.count % len(self._status_of)
        return self._seconds_until_due(entry) if self._status_of[entry] & 1 else None

    def receive(self, most: int) -> Received | None:
        """What has arrived, up to the ring's end."""
        number = self.count
        start = number % len(self.frames)
        stop = start + filled(self.entries, start, start + min(self.room_to_the_end, most))
        if self.link.is_delayed:
            stop = start + self._due_among(start, stop)
        if stop == start:
            return None
        self._arrived(stop - start)
        return Received(self.frames[start:stop], self._sizes[start:stop], number)

    def release(self, number: int) -> None:
        while self.oldest < number:
            start = self.oldest % len(self.frames)
            count = min(number - self.oldest, len(self.frames) - start)
            hand_back(self.entries, start, start + count)
            self.oldest += count

    def overflows(self) -> int:
        return seen_and_dropped(self._socket)[1]

    def foreign_frames(self) -> int:
        return self._foreign.take() if self._foreign else 0

    def _seconds_until_due(self, entry: int) -> float:
        seconds, nanoseconds = self.entries[entry, _SECONDS_WORD : _NANOSECONDS_WORD + 1].tolist()
        return _remaining_delay(seconds * _NANOSECONDS + nanoseconds, self.frames[entry].data, self.link)

    def _due_among(self, start: int, stop: int) -> int:
        """How many of these entries, from the first on."""
        words = self.entries[start:stop]
        arrived = words[:, _SECONDS_WORD].astype(np.int64) * _NANOSECONDS + words[:, _NANOSECONDS_WORD]
        waited = (time.time_ns() - arrived) / _NANOSECONDS
        early = np.flatnonzero(delays(self.frames[start:stop], self.link) > waited)
        return int(early[0]) if len(early) else stop - start


class DelayQueue:
    """A link's delay, for frames that come as bytes."""

    def __init__(self) -> None:
        self.link = LinkParameters()
        self._frames: deque[tuple[int, bytes]] = deque()

    def add(self, frames: Iterable[bytes]) -> int:
        """Returns how many found no room."""
        refused = 0
        for frame in frames:
            if len(self._frames) < _MOST_DELAYED:
                self._frames.append((time.time_ns(), frame))
            else:
                refused += 1
        return refused

    def take(self, most: int) -> list[bytes]:
        taken: list[bytes] = []
        while len(taken) < most and self.wait() == 0:
            taken.append(self._frames.popleft()[1])
        return taken

    def wait(self) -> float | None:
        """Seconds until the first frame is due, if there is one."""
        if not self._frames:
            return None
        if not self.link.is_delayed:
            return 0.0
        arrived, frame = self._frames[0]
        return _remaining_delay(arrived, frame.ljust(PAYLOAD_START), self.link)


class ReverseSocket(DelayQueue):
    """A `ReverseInput`. Its frames are few, so a socket's buffer does in place of a ring."""

    def __init__(
        self, interface: str, on_arrival: Callable[[list[bytes]], None], dropped: Counter[str], poller: Poller
    ) -> None:
        super().__init__()
        self._on_arrival, self._dropped = on_arrival, dropped
        self._socket = packet_socket()
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _REVERSE_BUFFER_BYTES)
        except PermissionError:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _REVERSE_BUFFER_BYTES)
        ignore_lost_frames(self._socket)
        self._socket.bind((interface, ETHERTYPE))
        poller.watch(self._socket.fileno(), self._read)

    def overflows(self) -> int:
        return seen_and_dropped(self._socket)[1]

    def drain(self) -> None:
        self._read(_MOST_DRAINED)

    def _read(self, most: int = _REVERSE_BATCH) -> None:
        frames: list[bytes] = []
        with contextlib.suppress(OSError):  # nothing more to read, or the link is down
            while len(frames) < most:
                frames.append(self._socket.recv(_LARGEST_FRAME))
        self._on_arrival(frames)
        self._dropped["ring_full"] += self.add(frames)
