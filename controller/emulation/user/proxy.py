"""Stands in, on the user's machine, for a program on a host of a cluster.

Its input and output are the program's, through ssh. Its signals reach the program through the controller, and the
program ends if this does. The arguments are the emulation, the node and the `Program`.
"""

import contextlib
import os
import select
import signal
import socket
import subprocess
import sys
from typing import NoReturn

from ....node_agent.protocol import channel
from ...errors import EmulationError
from ..cluster import ssh
from ..cluster.program import Program
from ..control import runtime
from ..control.requests import Failure, GetHost, HoldProgram, SignalProgram
from ..fabric.processes import wait_or_kill
from .client import Client

_PASSED_ON = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGUSR1, signal.SIGUSR2)
_END_SECONDS = 2.0


class _Proxy:
    def __init__(self, name: str, node: str, word: str) -> None:
        self._client, self._node, self._token = Client(name), node, Program.from_word(word).token
        self._holding = runtime.connect(name)
        self._holding.sendall(channel.encode(1, HoldProgram(node, self._token)))
        self._client.call(SignalProgram(node, self._token, 0))
        self._signals, self._passed_on = _signals_as_bytes(), set[int]()
        login = self._client.call(GetHost(node)).login
        assert login
        keeper, terminal = "slnc.controller.emulation.deputy.keeper", os.isatty(0) and os.isatty(1)
        self._ssh: subprocess.Popen[bytes] = ssh.start(ssh.module_as_root(login, keeper, word, terminal=terminal))

    def run(self) -> NoReturn:
        exited = os.pidfd_open(self._ssh.pid)
        while True:
            ready, _, _ = select.select([exited, self._holding.fileno(), self._signals], [], [])
            if exited in ready:
                self._end_as_the_program_did()
            if self._holding.fileno() in ready:
                self._end_with_the_emulation()
            for number in os.read(self._signals, 64):
                self._pass_on(number)

    def _pass_on(self, number: int) -> None:
        if number == signal.SIGWINCH:
            with contextlib.suppress(PermissionError):
                self._ssh.send_signal(number)
            return
        self._passed_on.add(number)
        with contextlib.suppress(EmulationError):  # the held request then ends too
            self._client.call(SignalProgram(self._node, self._token, number))

    def _end_as_the_program_did(self) -> NoReturn:
        status = self._ssh.wait()
        if status - 128 in self._passed_on:
            signal.signal(status - 128, signal.SIG_DFL)
            signal.raise_signal(status - 128)
        sys.exit(status)

    def _end_with_the_emulation(self) -> NoReturn:
        for parcel in channel.ParcelReader().feed(_last_words(self._holding)):
            print(f"slnc: {parcel.value(Failure).message}", file=sys.stderr, flush=True)
        wait_or_kill(self._ssh, _END_SECONDS)
        sys.exit(128 + signal.SIGKILL)


def _signals_as_bytes() -> int:
    """A descriptor from which each signal can be read as its number."""
    reading, writing = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
    signal.set_wakeup_fd(writing)
    for number in (*_PASSED_ON, signal.SIGWINCH):
        signal.signal(number, lambda *_: None)
    return reading


def _last_words(connection: socket.socket) -> bytes:
    try:
        return connection.recv(2**16)
    except OSError:
        return b""


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        _Proxy(*sys.argv[1:]).run()
    except EmulationError as error:
        sys.exit(f"slnc: {error}")
