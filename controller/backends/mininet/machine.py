"""The asking end of the process that forks agents. It is started early, and again if it has gone.

Starts the agents of one machine, and holds what they share: their ledgers, and the pipe for acknowledgements.
"""

import asyncio
import contextlib
import mmap
import os
import socket
import subprocess
from collections.abc import Sequence

from msgspec import Struct

from slnc.controller.backends.mininet.processes import ProcessState, module_command, wait_or_kill
from slnc.node_agent.linux.process import memfd_create, pidfd_open, pidfd_send_signal
from slnc.node_agent.protocol.ledger import LEDGER_BYTES
from slnc.node_agent.protocol.spawning import PID, Descriptors

_ANSWER_SECONDS = 30.0
_END_SECONDS = 5.0


class ForkServer:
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


class AgentSpec(Struct, frozen=True):
    """Where an agent runs, and as what."""

    node: str
    role: str
    host_pid: int


class LocalProcess:
    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._pidfd = pidfd_open(pid)

    def signal(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            pidfd_send_signal(self._pidfd, number)

    def state(self) -> ProcessState:
        return ProcessState.of(self.pid)

    def forget(self) -> None:
        os.close(self._pidfd)


class Nursery:
    def __init__(self, fork_server: ForkServer) -> None:
        self._fork_server = fork_server
        self.ledgers: dict[str, mmap.mmap] = {}
        self._ledger_fds: dict[str, int] = {}
        self.acknowledgements_out, self.acknowledgements_in = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)

    def ledger(self, node: str) -> mmap.mmap:
        """It outlives the node's agents."""
        if node not in self.ledgers:
            fd = self._ledger_fds[node] = memfd_create("slnc-ledger")
            os.ftruncate(fd, LEDGER_BYTES)
            self.ledgers[node] = mmap.mmap(fd, LEDGER_BYTES)
        return self.ledgers[node]

    async def spawn(self, seat: AgentSpec, lines: Sequence[asyncio.Protocol]) -> LocalProcess:
        """Connects the first line to its orders, and a source's second to its bulk. Raises OSError."""
        fds = self._shared_with(seat)
        with contextlib.ExitStack() as their_ends:
            for name, line in zip(("orders", "bulk"), lines, strict=False):
                fds[name] = their_ends.enter_context(await _connect(line)).fileno()
            return LocalProcess(await self._fork_server.spawn(seat.host_pid, Descriptors(**fds)))

    def _shared_with(self, seat: AgentSpec) -> dict[str, int]:
        if seat.role == "relay":
            return {}
        self.ledger(seat.node)
        pipe = self.acknowledgements_out if seat.role == "source" else self.acknowledgements_in
        return {"ledger": self._ledger_fds[seat.node], "acknowledgements": pipe}


async def _connect(line: asyncio.Protocol) -> socket.socket:
    """Returns the other end."""
    ours, theirs = socket.socketpair()
    await asyncio.get_running_loop().create_unix_connection(lambda: line, sock=ours)
    return theirs
