"""Stands in, on the user's machine, for a program on a host of a cluster.

Its input and output are the program's, through ssh. Its signals reach the program through the controller, and the
program ends if this does. The arguments are the emulation, the node, and a descriptor that holds the `Program`.
"""

import contextlib
import os
import secrets
import select
import signal
import subprocess
import sys
import threading
import time
from typing import NoReturn

from slnc.controller.backends.mininet.cluster import ssh
from slnc.controller.backends.mininet.setup import GetHost, HoldProgram, SignalProgram
from slnc.controller.emulation.client import Client, wait_or_kill
from slnc.controller.errors import EmulationError
from slnc.node_agent.linux.process import pidfd_open

_PASSED_ON = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGUSR1, signal.SIGUSR2)
_END_SECONDS, _FOREGROUND_SECONDS = 2.0, 0.2
_SUPERVISOR = "slnc.controller.backends.mininet.cluster.worker.programs"


class _Proxy:
    def __init__(self, name: str, node: str, program: bytes) -> None:
        self._client, self._node, self._token = Client(name), node, secrets.token_hex(8)
        self._holding, self._hold = self._client.connect(), HoldProgram(node, self._token)
        self._holding.begin(self._hold)
        self._client.call(SignalProgram(node, self._token, 0), attachment=program)
        self._signals, self._passed_on = _signals_as_bytes(), set[int]()
        host = self._client.call(GetHost(node))
        assert host.login
        terminal = os.isatty(1) and _has_the_terminal()
        supervisor = ssh.module_as_root(host.login, _SUPERVISOR, host.folder, self._token, terminal=terminal)
        self._ssh: subprocess.Popen[bytes] = ssh.start(
            supervisor, stdin=None if terminal or not os.isatty(0) else _typing()
        )

    def run(self) -> NoReturn:
        exited = pidfd_open(self._ssh.pid)
        while True:
            ready, _, _ = select.select([exited, self._holding.socket.fileno(), self._signals], [], [])
            if exited in ready:
                self._end_as_the_program_did()
            if self._holding.socket.fileno() in ready:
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
        try:
            self._holding.finish(self._hold)
        except EmulationError as error:
            print(f"slnc: {error}", file=sys.stderr, flush=True)
        except (EOFError, OSError):
            pass  # it was taken down
        wait_or_kill(self._ssh, _END_SECONDS)
        sys.exit(128 + signal.SIGKILL)


def _has_the_terminal() -> bool:
    """Whether its input is a terminal, and it is in the foreground there."""
    try:
        return os.tcgetpgrp(0) == os.getpgrp()
    except OSError:
        return False


def _typing() -> int:
    """A pipe with what is typed while this is in the foreground. ssh has left job control, and would take all."""
    reading, writing = os.pipe()
    signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # so that reading in the background fails

    def pass_on() -> None:
        while True:
            try:
                if not (typed := os.read(0, 4096)):
                    return os.close(writing)
                os.write(writing, typed)
            except OSError:
                time.sleep(_FOREGROUND_SECONDS)

    threading.Thread(target=pass_on, daemon=True).start()
    return reading


def _signals_as_bytes() -> int:
    """A descriptor from which each signal can be read as its number."""
    reading, writing = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
    signal.set_wakeup_fd(writing)
    for number in (*_PASSED_ON, signal.SIGWINCH):
        signal.signal(number, lambda *_: None)
    return reading


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        with open(int(sys.argv[3]), "rb") as given:
            given.seek(0)
            _Proxy(sys.argv[1], sys.argv[2], given.read()).run()
    except EmulationError as error:
        sys.exit(f"slnc: {error}")
