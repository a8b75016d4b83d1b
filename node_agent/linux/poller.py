"""Waiting for descriptors of any number, with a timer that is finer than epoll's milliseconds."""

import select
from collections.abc import Callable, Sequence

Callback = Callable[[], object]


class Poller:
    """Make it before a process's other descriptors: `select` waits on its own, and fails above 1,023."""

    def __init__(self) -> None:
        self._poller = select.epoll()
        self._callbacks: dict[int, Callback | None] = {}

    def fileno(self) -> int:
        """Readable while something that it watches is ready."""
        return self._poller.fileno()

    def watch(self, fd: int, callback: Callback | None = None, events: int = select.EPOLLIN) -> None:
        """Without a callback, the descriptor only ends the wait."""
        if fd not in self._callbacks:
            self._poller.register(fd, events)
        self._callbacks[fd] = callback

    def forget(self, fd: int) -> None:
        if fd in self._callbacks:
            self._poller.unregister(fd)
            del self._callbacks[fd]

    def wait(self, seconds: float | None) -> None:
        """Until something is ready, or for so long; then call what is ready."""
        if seconds and not select.select([self._poller], [], [], seconds)[0]:
            return
        for fd, _ in self._poller.poll(None if seconds is None else 0, len(self._callbacks)):
            if callback := self._callbacks.get(fd):
                callback()


class Wakeup:
    """While armed, a frame that arrives ends the wait. That costs the senders time for each frame."""

    def __init__(self, poller: Poller, fds: Sequence[int]) -> None:
        self._poller, self._fds = poller, fds
        self._armed = False

    def arm(self) -> None:
        """Frames that are there already end it once, so none slips by."""
        for fd in () if self._armed else self._fds:
            self._poller.watch(fd, events=select.EPOLLIN | select.EPOLLET)
        self._armed = True

    def disarm(self) -> None:
        for fd in self._fds if self._armed else ():
            self._poller.forget(fd)
        self._armed = False


def is_readable(fd: int, seconds: float = 0) -> bool:
    poller = select.poll()
    poller.register(fd, select.POLLIN)
    return bool(poller.poll(max(seconds, 0) * 1000))
