"""A Linux host's outputs, on packet sockets.

Frames leave through the queueing discipline, so that shaping and captures see them.
"""

import contextlib
import errno
import fcntl
import functools
import os
import select
import socket
import termios
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from typing import TYPE_CHECKING

from slnc.algebra import acceleration
from slnc.algebra.field import Array
from slnc.node_agent.linux.poller import Poller
from slnc.node_agent.linux.ports import packet_socket
from slnc.node_agent.linux.process import work_in_batches

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

_MOST_THREADS, _MOST_WAKINGS = 4, 4096
_WORTH_A_THREAD = 32  # frames


def _send(fd: int, frames: Array, /) -> int:
    os.write(fd, frames[0].data)
    return 1


# native/frames.c sends a whole batch with one system call, where it was built.
try:
    if not acceleration.AVAILABLE:
        raise ImportError
    from slnc.node_agent.linux._frames import send
except ImportError:
    send = _send


class Sender:
    """An `Output`. Frames wait here, up to `most` of them, while it is held or a shaped link is full."""

    def __init__(self, interface: str, most: int, dropped: Counter[str], poller: Poller) -> None:
        self._socket = self._open(interface)
        self._most, self._dropped, self._poller = most, dropped, poller
        self._waiting: deque[Array] = deque()
        self.waiting = self.sent = 0
        self._is_held = False
        self._in_the_background: Future[list[Array]] | None = None

    @property
    def is_idle(self) -> bool:
        """Whether nothing waits, here or in the link's queue."""
        return not self.waiting and not any(fcntl.ioctl(self._socket, termios.TIOCOUTQ, bytes(4)))

    @property
    def can_send_at_once(self) -> bool:
        return not (self._waiting or self._is_held or self._in_the_background)

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, frames: Array) -> None:
        self.finish_sending()
        rest = frames if self._waiting else self._send_some(frames)
        if self.waiting >= self._most:
            self._dropped["link_full"] += len(rest)
        elif len(rest):
            self._waiting.append(rest.copy())  # they may be in a ring, which moves on
            self.waiting += len(rest)
            self._wait_for_room()

    def begin_sending(self, batches: list[Array], threads: "Executor") -> "Future[list[Array]]":
        """In the background, if it `can_send_at_once`. The frames must not change until it is done."""
        self._in_the_background = threads.submit(self._send_what_fits, batches)
        return self._in_the_background

    @property
    def is_sending(self) -> bool:
        sending = self._in_the_background
        return sending is not None and not sending.done()

    def finish_sending(self) -> None:
        """Wait for what was begun, if anything. What did not fit then goes the usual way."""
        if sending := self._in_the_background:
            rest, self._in_the_background = sending.result(), None
            for frames in rest:
                self.send(frames)

    def _send_what_fits(self, batches: list[Array]) -> list[Array]:
        """Returns the rest. It touches nothing that outputs share, so any thread may call it."""
        rest = deque(batches)
        with contextlib.suppress(OSError):
            while rest:
                gone = self._transmit(rest[0])
                self.sent += gone
                if len(unsent := rest.popleft()[gone:]):
                    rest.appendleft(unsent)
        return list(rest)

    def hold(self, is_held: bool) -> None:
        self.finish_sending()
        self._is_held = is_held
        self._flush()

    def _flush(self) -> None:
        while self._waiting:
            frames = self._waiting.popleft()
            rest = self._send_some(frames)
            self.waiting -= len(frames) - len(rest)
            if len(rest):
                self._waiting.appendleft(rest)
                break
        self._wait_for_room()

    def _wait_for_room(self) -> None:
        if self.waiting and not self._is_held:
            self._poller.watch(self._socket.fileno(), self._flush, select.EPOLLOUT)
        else:
            self._poller.forget(self._socket.fileno())

    def _send_some(self, frames: Array) -> Array:
        """Returns the frames that must wait."""
        while len(frames) and not self._is_held:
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
        sock = packet_socket()
        sock.bind((interface, 0))
        return sock

    def _transmit(self, frames: Array) -> int:
        return send(self._socket.fileno(), frames)


class SenderThreads:
    """Sends large batches in the background, and wakes the loop when they have gone.

    The kernel carries a frame to the next agent in the sender's own time, through every relay that it copies for. One
    core would hold the source back, and a switch would wait behind that work. So these threads run as relays do.
    """

    def __init__(self, poller: Poller) -> None:
        self._poller = poller
        self._busy: list[Sender] = []

    @property
    def are_busy(self) -> bool:
        return bool(self._busy)

    def send(self, sends: Sequence[tuple[Sender, Array]]) -> None:
        by_sender: defaultdict[Sender, list[Array]] = defaultdict(list)
        for sender, frames in sends:
            by_sender[sender] += [frames] if len(frames) else []
        for sender, batches in by_sender.items():
            if sum(map(len, batches)) >= _WORTH_A_THREAD and sender.can_send_at_once:
                self._busy.append(sender)
                sender.begin_sending(batches, self._pool).add_done_callback(self._wake_the_loop)
            else:
                for frames in batches:
                    sender.send(frames)

    @functools.cached_property
    def _pool(self) -> "Executor":
        from concurrent.futures import ThreadPoolExecutor  # only a busy source pays for it

        self._woken, self._waking = os.pipe2(os.O_CLOEXEC)
        self._poller.watch(self._woken, self._collect)
        return ThreadPoolExecutor(min(len(os.sched_getaffinity(0)), _MOST_THREADS), initializer=work_in_batches)

    def _wake_the_loop(self, _: object) -> None:
        if not any(sender.is_sending for sender in self._busy):
            os.write(self._waking, b"\0")

    def _collect(self) -> None:
        os.read(self._woken, _MOST_WAKINGS)
        if not any(sender.is_sending for sender in self._busy):
            for sender in self._busy:
                sender.finish_sending()
            self._busy = []
