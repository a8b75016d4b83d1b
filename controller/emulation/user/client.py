"""The calling end of the control socket: a request, and then progress until its answer. No wait is endless."""

import socket
import threading
import time

from ....node_agent.protocol import channel
from ....node_agent.protocol.channel import Question, Reply
from ...errors import EmulationError
from ...progress import Progress, silent
from ..control import runtime
from ..control.requests import Answer, Failure

_REUSE_SECONDS = 2.0  # well within the time after which the controller hangs up on a silent client
_PATIENCE = 20.0


def exchange(
    connection: socket.socket, request: Question[Reply], progress: Progress, attachment: bytes = b""
) -> channel.Parcel:
    """Returns the result or the failure. Raises EOFError, or TimeoutError by the connection's own limit."""
    reader = channel.ParcelReader()
    try:
        connection.sendall(channel.encode(1, request, attachment))
        while data := connection.recv(2**16):
            for parcel in reader.feed(data):
                if parcel.number != Answer.PROGRESS:
                    return parcel
                progress(*parcel.value(tuple[str, int, int]))
    except (ConnectionError, channel.ProtocolError):
        pass
    raise EOFError


def unwrap(answer: channel.Parcel, request: Question[Reply]) -> Reply:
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
        connection = runtime.connect(self.name)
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
