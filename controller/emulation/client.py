"""The calling end of the control socket: a request, and then progress until its answer. No wait is endless.

One of slnc's own programs, started by the user's process and tied to it by a socket on its standard input.
"""

import socket
import subprocess
import threading
import time
from collections.abc import Sequence
from typing import Any

from slnc.controller.backends.mininet.processes import own_environment, wait_or_kill
from slnc.controller.emulation import registry
from slnc.controller.emulation.requests import Answer, Failure
from slnc.controller.errors import EmulationError
from slnc.controller.progress import Progress, silent
from slnc.node_agent.protocol import rpc
from slnc.node_agent.protocol.rpc import Parcel, Question, Reply

_REUSE_SECONDS = 2.0  # well within the time after which the controller hangs up on a silent client
_PATIENCE = 20.0

_SILENCE_SECONDS = 60.0
_END_SECONDS = 20.0


def exchange(
    connection: socket.socket, request: Question[Reply], progress: Progress, attachment: bytes = b""
) -> rpc.Parcel:
    """Returns the result or the failure. Raises EOFError, or TimeoutError by the connection's own limit."""
    reader = rpc.ParcelReader()
    try:
        connection.sendall(rpc.encode(1, request, attachment))
        while data := connection.recv(2**16):
            for parcel in reader.feed(data):
                if parcel.number != Answer.PROGRESS:
                    return parcel
                progress(*parcel.value(tuple[str, int, int]))
    except (ConnectionError, rpc.ProtocolError):
        pass
    raise EOFError


def unwrap(answer: rpc.Parcel, request: Question[Reply]) -> Reply:
    if answer.number == Answer.FAILURE:
        raise answer.value(Failure).as_error()
    return answer.reply_to(request)


class Client:
    """Safe to share between threads: a call has a connection to itself, so none waits for another."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._spare: list[tuple[socket.socket, float]] = []
        self._lock = threading.Lock()

    def call(self, request: Question[Reply], progress: Progress = silent, attachment: bytes = b"") -> Reply:
        connection = self._connection()
        try:
            answer = exchange(connection, request, progress, attachment)
        except BaseException as error:
            connection.close()  # which also cancels the request
            raise self._explained(error) from None
        with self._lock:
            self._spare.append((connection, time.monotonic()))
        return unwrap(answer, request)

    def close(self) -> None:
        with self._lock:
            for connection, _ in self._spare:
                connection.close()
            self._spare.clear()

    def _connection(self) -> socket.socket:
        with self._lock:
            while self._spare:
                connection, last_used = self._spare.pop()
                if time.monotonic() - last_used < _REUSE_SECONDS:
                    return connection
                connection.close()
        connection = registry.connect(self.name)
        connection.settimeout(_PATIENCE)
        return connection

    def _explained(self, error: BaseException) -> BaseException:
        if isinstance(error, TimeoutError):
            return EmulationError(
                f'the controller of "{self.name}" gave no answer in {_PATIENCE:.0f} s; resume or kill its process'
            )
        if isinstance(error, EOFError):
            return EmulationError(f'the emulation "{self.name}" has stopped; start it again with `slnc up`')
        return error


class Child:
    """It ends when the socket closes. `title` names it in errors."""

    def __init__(self, title: str, command: Sequence[str], **options: Any) -> None:
        self._title = title
        self._socket, theirs = socket.socketpair()
        self._socket.settimeout(_SILENCE_SECONDS)
        with theirs:
            self._process = subprocess.Popen(
                command,
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                env=own_environment(),
                start_new_session=True,
                **options,
            )

    def ask(self, request: Question[Reply], progress: Progress = silent) -> Reply:
        return unwrap(self.exchange(request, progress), request)

    def exchange(self, request: Question[Any], progress: Progress = silent) -> Parcel:
        """Raises EOFError if it has ended. One that falls silent is killed."""
        try:
            return exchange(self._socket, request, progress)
        except TimeoutError:
            self._process.kill()
            raise EmulationError(
                f"{self._title} gave no sign of life for {_SILENCE_SECONDS:g} s, and was ended; try again"
            ) from None

    def let_go(self) -> None:
        """Leave it running after this process has ended."""
        self._socket.sendall(b"\n")
        self._socket.close()

    @property
    def status(self) -> int | None:
        """Its exit status, once it is closed."""
        return self._process.returncode

    def close(self) -> None:
        """Hang up, and wait for it to end."""
        self._socket.close()
        wait_or_kill(self._process, _END_SECONDS)
