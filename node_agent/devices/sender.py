"""Frames leave through the queueing discipline, so that shaping and captures see them."""

import errno
import fcntl
import socket
import termios
from collections import Counter, deque

from ...algebra.field import Array
from . import batches
from .ports import packet_socket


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
        return batches.send(self._socket.fileno(), frames)
