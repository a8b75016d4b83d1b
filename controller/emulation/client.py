"""The calling end of slnc's connections to its own processes. No wait is endless."""

import contextlib
import numbers
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from typing import Any

from slnc.controller.emulation import registry
from slnc.controller.emulation.requests import ERRORS
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.progress import Progress, silent
from slnc.node_agent.protocol.rpc import Attached, BlockingClient, Reply, Request

# No BLAS threads, and an allocator that keeps a batch's memory for the next batch.
TUNING = {"OPENBLAS_NUM_THREADS": "1", "MALLOC_MMAP_THRESHOLD_": str(2**24), "MALLOC_TRIM_THRESHOLD_": str(2**25)}
_REUSE_SECONDS = 2.0  # well within the time after which the controller hangs up on a silent client
_CALL_SECONDS, _CHILD_SECONDS = 20.0, 60.0  # of silence
_END_SECONDS = 20.0
_LONGEST_TIMEOUT = 1e9


class Client:
    """Of a running emulation's controller. A call has a connection to itself, so threads never wait for each other."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._spare: list[tuple[BlockingClient, float]] = []
        self._lock = threading.Lock()

    def call(self, request: Request[Reply], progress: Progress = silent, attachment: bytes = b"") -> Reply:
        connection = self._spare_connection() or self.connect()
        try:
            reply = connection.call(request, progress, attachment)
        except BaseException as error:
            connection.close()  # which also cancels the request
            raise self._explained(error) from None
        with self._lock:
            self._spare.append((connection, time.monotonic()))
        return reply

    def connect(self) -> BlockingClient:
        """A connection of the caller's own."""
        connection = registry.connect(self.name)
        connection.settimeout(_CALL_SECONDS)
        return BlockingClient(connection, ERRORS)

    def close(self) -> None:
        with self._lock:
            for connection, _ in self._spare:
                connection.close()
            self._spare.clear()

    def _spare_connection(self) -> BlockingClient | None:
        with self._lock:
            while self._spare:
                connection, last_used = self._spare.pop()
                if time.monotonic() - last_used < _REUSE_SECONDS:
                    return connection
                connection.close()
        return None

    def _explained(self, error: BaseException) -> BaseException:
        if isinstance(error, TimeoutError):
            return EmulationError(
                f'the controller of "{self.name}" gave no answer in {_CALL_SECONDS:.0f} s; resume or kill its process'
            )
        if isinstance(error, EOFError):
            return EmulationError(f'the emulation "{self.name}" has stopped; start it again with `slnc up`')
        return error


class Child:
    """One of slnc's own programs, which serves a socket on its standard input and ends when that closes.

    `title` names it in errors.
    """

    def __init__(self, title: str, command: Sequence[str], **options: Any) -> None:
        self._title = title
        ours, theirs = socket.socketpair()
        ours.settimeout(_CHILD_SECONDS)
        self._connection = BlockingClient(ours, ERRORS)
        with theirs:
            self._process = subprocess.Popen(
                command,
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                env=own_environment(),
                start_new_session=True,
                **options,
            )

    @property
    def status(self) -> int | None:
        """Its exit status, once it is closed."""
        return self._process.returncode

    def call(self, request: Request[Reply], progress: Progress = silent) -> Attached[Reply]:
        """Raises EOFError if it has ended. One that falls silent is killed."""
        try:
            return self._connection.call_for_attachment(request, progress)
        except TimeoutError:
            self._process.kill()
            raise EmulationError(
                f"{self._title} gave no sign of life for {_CHILD_SECONDS:g} s, and was ended; try again"
            ) from None

    def hang_up(self) -> None:
        self._connection.close()

    def close(self) -> None:
        """Hang up, and wait for it to end."""
        self.hang_up()
        wait_or_kill(self._process, _END_SECONDS)


def checked_timeout(seconds: object) -> float:
    if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real) or not float(seconds) >= 0:
        raise InputError(f"the timeout must be a number of seconds from 0, not {seconds!r}")
    return min(float(seconds), _LONGEST_TIMEOUT)


def module_command(module: str) -> list[str]:
    """-P keeps the user's own files in the working folder from shadowing imports."""
    return [sys.executable, "-P", "-m", module]


def search_path() -> str:
    """An ordinary user's PATH lacks the folders that hold ip and tc."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin", "/sbin"])


def environment() -> dict[str, str]:
    return os.environ | {"PATH": search_path(), "SLNC_RUNTIME_DIR": registry.folder()}


def own_environment() -> dict[str, str]:
    return environment() | TUNING


def wait_or_kill(process: "subprocess.Popen[Any]", seconds: float) -> None:
    try:
        process.wait(seconds)
    except subprocess.TimeoutExpired:
        with contextlib.suppress(PermissionError):  # sudo, which ends with its command
            process.kill()
            process.wait()
