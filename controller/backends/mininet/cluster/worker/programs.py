"""A user's program on a machine of a cluster. It lives only while the worker holds a named pipe open for it.

Each byte in that pipe is a signal for the program. When the pipe closes, however that comes, the program is killed.
Run with the worker's folder and a token, this module starts the program and sees to that.
"""

import contextlib
import json
import os
import select
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from slnc.controller.emulation.client import search_path
from slnc.node_agent.linux.process import pidfd_open

_FOR_THE_PROGRAM_ALONE = (signal.SIGUSR1, signal.SIGUSR2)


class Program(NamedTuple):
    """It travels inside a request, since anyone on the machine can read a command line.

    Without an `environment`, it has the login's. Either way it gets the emulation's `name`."""

    command: list[str]
    working_folder: str
    environment: dict[str, str] | None
    name: str
    host_pid: int

    def encode(self) -> bytes:
        return json.dumps(self).encode()

    @classmethod
    def decode(cls, data: bytes) -> "Program":
        return cls(*json.loads(data))


def pipe_path(folder: str | Path, token: str) -> Path:
    return Path(folder, f"program-{token.encode().hex()}")


def program_path(folder: str | Path, token: str) -> Path:
    return pipe_path(folder, token).with_suffix(".json")


class ProgramPipes:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._fds: dict[str, int] = {}

    def hold(self, token: str, signal_number: int, program: bytes) -> None:
        if program:
            program_path(self._folder, token).write_bytes(program)
        if token not in self._fds:
            path = pipe_path(self._folder, token)
            os.mkfifo(path, 0o600)
            self._fds[token] = os.open(path, os.O_RDWR | os.O_NONBLOCK)
        if signal_number:
            with contextlib.suppress(BlockingIOError):
                os.write(self._fds[token], bytes([signal_number]))

    def release(self, token: str) -> None:
        if token in self._fds:
            pipe_path(self._folder, token).unlink()
            program_path(self._folder, token).unlink(missing_ok=True)
            os.close(self._fds.pop(token))


def supervise(folder: str, token: str) -> int:
    """Returns the status as a shell would."""
    try:
        pipe = os.open(pipe_path(folder, token), os.O_RDONLY | os.O_NONBLOCK)
        program = Program.decode(program_path(folder, token).read_bytes())
    except OSError:
        sys.exit("slnc: the emulation has stopped; start it again with `slnc up`")
    has_own_group = not os.isatty(0)  # on a terminal it stays in the foreground, which gets Ctrl-C as a whole
    process = _start(program, has_own_group)
    for number in (signal.SIGINT, signal.SIGQUIT):
        signal.signal(number, signal.SIG_IGN)
    exited = pidfd_open(process.pid)
    while exited not in select.select([pipe, exited], [], [])[0]:
        for given in os.read(pipe, 64) or [signal.SIGKILL]:
            with contextlib.suppress(ProcessLookupError):
                (os.killpg if has_own_group and given not in _FOR_THE_PROGRAM_ALONE else os.kill)(process.pid, given)
    status = process.wait()
    return status if status >= 0 else 128 - status


def _start(program: Program, has_own_group: bool) -> "subprocess.Popen[bytes]":
    mnexec = shutil.which("mnexec", path=search_path()) or "mnexec"
    command = [mnexec, "-a", str(program.host_pid), "/usr/bin/env", "--", *program.command]
    with_slnc = os.pathsep.join([os.path.dirname(sys.executable), search_path()])
    environment = (program.environment or os.environ | {"PATH": with_slnc}) | {"SLNC_NAME": program.name}
    folder = program.working_folder if os.path.isdir(program.working_folder) else None
    return subprocess.Popen(command, env=environment, cwd=folder, process_group=0 if has_own_group else None)


if __name__ == "__main__":
    sys.exit(supervise(*sys.argv[1:]))
