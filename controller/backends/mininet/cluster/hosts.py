"""Mininet's remote hosts: each is a shell in namespaces of its own, at the far end of an ssh session."""

import asyncio
import os
import secrets
import subprocess
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mininet.examples.cluster import RemoteHost

from slnc.controller.backends.mininet.cluster import ssh
from slnc.controller.backends.mininet.setup import Login
from slnc.controller.emulation import registry
from slnc.controller.emulation.client import wait_or_kill
from slnc.controller.emulation.settings import LOCALHOST
from slnc.controller.errors import EmulationError

_HOSTS_A_CONNECTION = 8  # sshd's MaxSessions is 10 by default
_LOGINS_AT_ONCE = 4  # and its MaxStartups
_ANSWER_SECONDS, _END_SECONDS, _POLL_SECONDS = 30.0, 2.0, 0.01


class Host(RemoteHost):  # type: ignore[misc]
    """The stock one hangs when the login fails, does not quote its command, and forwards the user's ssh agent."""

    def __init__(self, name: str, login: Login, shared: str | None, **options: Any) -> None:
        self._login, self._shared = login, shared
        self._heard = ""
        try:
            # With these given it looks up no address and no user; ssh's configuration knows both.
            super().__init__(name, server=login.machine, serverIP=login.machine, user="-", **options)
        except BaseException:
            self.end()
            raise

    def startShell(self, *_: Any, **__: Any) -> None:
        super().startShell(mnopts="-c")  # without -d, so that it ends with its session

    def read(self, size: int = 1024) -> str:
        self.waitReadable()
        data: str = super().read(size)
        self._heard = (self._heard + data)[-size:]
        return data

    def waitReadable(self, timeoutms: int | None = None) -> bool:
        deadline = time.monotonic() + _ANSWER_SECONDS
        while not self.readbuf and not self.pollOut.poll(1000 * _POLL_SECONDS):
            if self.shell.poll() is not None or time.monotonic() > deadline:
                cause = self._heard.strip().rpartition("\n")[2] or "no answer"
                raise EmulationError(
                    f"cannot start a host on {self.server} ({cause}); `slnc doctor --machines` may say why"
                )
        return True

    def end(self) -> None:
        if shell := getattr(self, "shell", None):
            self.waitExited = False
            self.cleanup()
            wait_or_kill(shell, _END_SECONDS)

    def _popen(self, command: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
        command = ["prlimit", "--nofile=1024:", "--", *command]  # mnexec would close a container's 2^30, one by one
        return ssh.start(ssh.as_root(self._login, command, terminal=True, shared=self._shared), **options)


class HostStarter:
    """Starts one machine's hosts, a few on each shared ssh connection. They end when that does."""

    def __init__(self, login: Login) -> None:
        self._login = login
        self._connections: list[subprocess.Popen[bytes]] = []
        self._threads, self._turns = ThreadPoolExecutor(_LOGINS_AT_ONCE), asyncio.Semaphore(_LOGINS_AT_ONCE)
        self._hosts: list[Host] = []

    async def start(self, net: Any, names: Sequence[str], on_start: Callable[[Host], None]) -> None:
        self._net = net
        async with asyncio.TaskGroup() as group:
            for first in range(0, len(names), _HOSTS_A_CONNECTION):
                group.create_task(self._start_some(names[first : first + _HOSTS_A_CONNECTION], on_start))

    def close(self) -> None:
        self._threads.shutdown()
        for connection in self._connections:
            connection.terminate()
        for connection in self._connections:
            wait_or_kill(connection, _END_SECONDS)
        for host in self._hosts:
            host.end()

    async def _start_some(self, names: Sequence[str], on_start: Callable[[Host], None]) -> None:
        async with self._turns:
            shared = None if self._login.machine == LOCALHOST else await self._connect()
            for name in names:
                on_start(await asyncio.get_running_loop().run_in_executor(self._threads, self._add, name, shared))

    def _add(self, name: str, shared: str | None) -> Host:
        host: Host = self._net.addHost(name, cls=Host, ip=None, login=self._login, shared=shared)
        self._hosts.append(host)
        return host

    async def _connect(self) -> str:
        """Returns the path of its socket."""
        path = os.path.join(registry.folder(), f"ssh-{secrets.token_hex(6)}")
        connection = ssh.start(ssh.shared_connection(self._login, path), stdin=subprocess.DEVNULL)
        self._connections.append(connection)
        deadline = time.monotonic() + _ANSWER_SECONDS
        while not os.path.exists(path):
            if connection.poll() is not None or time.monotonic() > deadline:
                raise EmulationError(f"cannot log in to {self._login.machine} again; controller.log has ssh's reason")
            await asyncio.sleep(_POLL_SECONDS)
        return path
