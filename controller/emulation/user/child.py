"""One of slnc's own programs, started by the user's process and tied to it by a socket on its standard input."""

import socket
import subprocess
from collections.abc import Sequence
from typing import Any

from ....node_agent.protocol.channel import Parcel, Question, Reply
from ...errors import EmulationError
from ...progress import Progress, silent
from ..fabric.processes import own_environment, wait_or_kill
from .client import exchange, unwrap

_SILENCE_SECONDS = 60.0
_END_SECONDS = 20.0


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
