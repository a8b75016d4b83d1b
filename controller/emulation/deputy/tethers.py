"""What ties a user's program to the emulation: a named pipe that the deputy holds open.

Each byte in it is a signal for the program. When the pipe closes, however that comes, the program's keeper kills it.
"""

import contextlib
import os
from pathlib import Path


def tether_path(folder: str | Path, token: str) -> Path:
    return Path(folder, f"program-{token.encode().hex()}")


def program_path(folder: str | Path, token: str) -> Path:
    return tether_path(folder, token).with_suffix(".json")


class Tethers:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._fds: dict[str, int] = {}

    def hold(self, token: str, signal_number: int, program: bytes) -> None:
        if program:
            program_path(self._folder, token).write_bytes(program)
        if token not in self._fds:
            path = tether_path(self._folder, token)
            os.mkfifo(path, 0o600)
            self._fds[token] = os.open(path, os.O_RDWR | os.O_NONBLOCK)
        if signal_number:
            with contextlib.suppress(BlockingIOError):
                os.write(self._fds[token], bytes([signal_number]))

    def release(self, token: str) -> None:
        if token in self._fds:
            tether_path(self._folder, token).unlink()
            program_path(self._folder, token).unlink(missing_ok=True)
            os.close(self._fds.pop(token))
