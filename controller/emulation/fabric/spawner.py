"""The asking end of the process that forks agents. It is started early, and again if it has gone."""

import asyncio
import os
import socket
import subprocess

from ....node_agent.protocol.spawning import PID, Descriptors
from .processes import module_command, wait_or_kill

_ANSWER_SECONDS = 30.0
_END_SECONDS = 5.0


class Spawner:
    def __init__(self, order: int, polynomial: int | None) -> None:
        """The arguments are those of the agents' field."""
        self._command = [*module_command("slnc.node_agent"), str(order), str(polynomial or 0)]
        self._turn = asyncio.Lock()
        self._start()

    async def spawn(self, host_pid: int, fds: Descriptors) -> int:
        """Returns the agent's process id, or raises OSError."""
        async with self._turn:
            if self._process.poll() is not None:
                self._socket.close()
                self._start()
            try:
                socket.send_fds(self._socket, [PID.pack(host_pid)], fds.present())
                async with asyncio.timeout(_ANSWER_SECONDS):
                    answer = await asyncio.get_running_loop().sock_recv(self._socket, PID.size)
            except BaseException:  # a late answer would be taken for the next agent's
                self._process.kill()
                self._process.wait()
                raise
        if not answer:
            raise OSError("the process that starts agents has ended; see controller.log")
        (pid,) = PID.unpack(answer)
        if pid <= 0:
            raise OSError(-pid, os.strerror(-pid))
        return int(pid)

    def close(self) -> None:
        self._socket.close()
        wait_or_kill(self._process, _END_SECONDS)

    def _start(self) -> None:
        self._socket, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with theirs:
            self._process = subprocess.Popen(self._command, stdin=theirs.fileno(), stdout=subprocess.DEVNULL)
        self._socket.setblocking(False)
