"""The calling end of the control socket: JSON lines, a request and then progress until its answer."""

import json
import socket
import threading
import time
from typing import Any

from ..errors import EmulationError, InputError
from ..progress import Progress, silent
from . import runtime

_REUSE_SECONDS = 2.0  # well within the time after which the controller hangs up on a silent client
_PATIENCE = 20.0


def unwrap(answer: dict[str, Any]) -> Any:
    if "error" in answer:
        raise (InputError if answer.get("bad_input") else EmulationError)(answer["error"])
    return answer["result"]


def wrap_error(error: Exception) -> dict[str, Any]:
    return {"error": str(error), "bad_input": isinstance(error, ValueError)}


class Client:
    """Safe to share between threads: a call has a connection to itself, so none waits for another."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._spare: list[tuple[socket.socket, float]] = []
        self._lock = threading.Lock()

    def call(self, op: str, progress: Progress = silent, **arguments: Any) -> Any:
        connection = self._connection()
        try:
            answer = self._exchange(connection, {"op": op, **arguments}, progress)
        except BaseException:
            connection.close()  # which also cancels the request
            raise
        with self._lock:
            self._spare.append((connection, time.monotonic()))
        return unwrap(answer)

    def close(self) -> None:
        with self._lock:
            while self._spare:
                self._spare.pop()[0].close()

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

    def _exchange(self, connection: socket.socket, request: dict[str, Any], progress: Progress) -> dict[str, Any]:
        try:
            connection.sendall(json.dumps(request).encode() + b"\n")
            with connection.makefile("rb") as lines:
                for message in map(json.loads, lines):
                    if "progress" not in message:
                        return dict(message)
                    progress(*message["progress"])
        except TimeoutError:
            raise EmulationError(
                f'the controller of "{self.name}" gave no answer in {_PATIENCE:.0f} s; resume or kill its process'
            ) from None
        except (ConnectionError, json.JSONDecodeError):
            pass
        raise EmulationError(f'the emulation "{self.name}" has stopped; start it again with `slnc up`')
