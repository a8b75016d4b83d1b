"""Starts the agents of one machine, and holds what they share: their ledgers, and the pipe for acknowledgements."""

import asyncio
import contextlib
import mmap
import os
import socket
from collections.abc import Sequence

from msgspec import Struct

from ....node_agent.devices.syscalls import memfd_create, pidfd_open, pidfd_send_signal
from ....node_agent.protocol.ledger import LEDGER_BYTES
from ....node_agent.protocol.spawning import Descriptors
from .processes import ProcessState
from .spawner import Spawner


class Seat(Struct, frozen=True):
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
    def __init__(self, spawner: Spawner) -> None:
        self._spawner = spawner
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

    async def spawn(self, seat: Seat, lines: Sequence[asyncio.Protocol]) -> LocalProcess:
        """Connects the first line to its orders, and a source's second to its bulk. Raises OSError."""
        fds = self._shared_with(seat)
        with contextlib.ExitStack() as their_ends:
            for name, line in zip(("orders", "bulk"), lines, strict=False):
                fds[name] = their_ends.enter_context(await _connect(line)).fileno()
            return LocalProcess(await self._spawner.spawn(seat.host_pid, Descriptors(**fds)))

    def _shared_with(self, seat: Seat) -> dict[str, int]:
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
