"""Where running emulations are found: one socket each, in a folder open to its owner alone.

The socket is also the lock. A name is taken exactly while something listens there, so nothing goes stale.
"""

import contextlib
import fcntl
import os
import re
import socket
import stat
import time
from collections.abc import Iterator

from slnc.controller.errors import EmulationError, InputError

_LOCK_SECONDS = 10.0
_LONGEST_FOLDER = 60  # bytes; a socket's path holds 107


def folder() -> str:
    path = os.environ.get("SLNC_RUNTIME_DIR") or f"/tmp/slnc-{_outer_uid()}"
    try:
        os.makedirs(path, mode=0o700, exist_ok=True)
        status = os.lstat(path)
        private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid() and not status.st_mode & 0o022
    except OSError:
        private = False
    if not private or len(os.fsencode(os.path.abspath(path))) > _LONGEST_FOLDER:
        raise EmulationError(f"{path} cannot hold control sockets; set SLNC_RUNTIME_DIR to a short path of your own")
    return os.path.abspath(path)


def resolve_name(name: str | None) -> str:
    name = name or os.environ.get("SLNC_NAME") or "default"
    if not re.fullmatch(r"\w[\w.-]{0,39}", name, re.ASCII):
        raise InputError(f'"{name}" cannot name an emulation; use up to 40 letters, digits, dots and dashes')
    return name


def connect(name: str) -> socket.socket:
    if (connection := _try_connect(name)) is None:
        with _locked():
            others = [other for other in _names() if _is_running(other)]
        hint = (
            f"running now: {', '.join(others)} (pick one with --name)" if others else "start one with `slnc up paper`"
        )
        raise EmulationError(f'no emulation named "{name}" is running; {hint}')
    return connection


def claim(name: str) -> socket.socket:
    """A listening socket under the name."""
    with _locked():
        if _is_running(name):
            raise EmulationError(
                f'an emulation named "{name}" is already running; stop it with `slnc down --name {name}`, '
                "or pick another --name"
            )
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(_socket_path(name))
        os.chmod(_socket_path(name), 0o600)
        listener.listen(128)
        return listener


def sweep() -> None:
    """Remove the sockets that nothing listens on."""
    with _locked():
        for name in _names():
            _is_running(name)


def _names() -> list[str]:
    return sorted(entry.removesuffix(".sock") for entry in os.listdir(folder()) if entry.endswith(".sock"))


def _socket_path(name: str) -> str:
    return os.path.join(folder(), f"{name}.sock")


def _try_connect(name: str) -> socket.socket | None:
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(5)
    try:
        connection.connect(_socket_path(name))
    except OSError as error:
        connection.close()
        if isinstance(error, FileNotFoundError | ConnectionRefusedError):
            return None
        raise EmulationError(f'cannot reach the emulation "{name}": {error}; try again') from None
    return connection


def _is_running(name: str) -> bool:
    """Call with the folder locked: a dead socket is removed on the way."""
    if connection := _try_connect(name):
        connection.close()
        return True
    with contextlib.suppress(FileNotFoundError):
        os.unlink(_socket_path(name))
    return False


@contextlib.contextmanager
def _locked() -> Iterator[None]:
    fd = os.open(folder(), os.O_RDONLY)
    try:
        _take_lock(fd)
        yield
    finally:
        os.close(fd)


def _take_lock(fd: int) -> None:
    deadline = time.monotonic() + _LOCK_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        time.sleep(0.005)
    raise EmulationError(f"another slnc has held {folder()} for {_LOCK_SECONDS:g} s; resume or end that process")


def _outer_uid() -> int:
    """Inside a user namespace everyone is root, and must still find their own folder."""
    with contextlib.suppress(OSError), open("/proc/self/uid_map") as ranges:
        for inner, outer, count in (map(int, line.split()) for line in ranges):
            if inner <= os.geteuid() < inner + count:
                return outer + os.geteuid() - inner
    return os.geteuid()
