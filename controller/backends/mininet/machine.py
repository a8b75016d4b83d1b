"""A machine that holds Mininet hosts, and this machine as one: it starts hosts, wires them, and forks their agents."""

import abc
import asyncio
import contextlib
import mmap
import os
import signal
import socket
import subprocess
from collections.abc import Callable, Sequence
from typing import Any, cast

from msgspec import Struct

from slnc.controller.backends.mininet import hosts
from slnc.controller.backends.mininet.processes import kill_all_in, network_namespace, state_of
from slnc.controller.backends.mininet.setup import HoldProgram, Login, SignalProgram
from slnc.controller.emulation.backend import Machine, Process, ProcessState
from slnc.controller.emulation.client import module_command, wait_or_kill
from slnc.controller.errors import InputError
from slnc.node_agent.linux.process import memfd_create, pidfd_open, pidfd_send_signal
from slnc.node_agent.protocol.ledger import LEDGER_BYTES
from slnc.node_agent.protocol.rpc import Reply, Request
from slnc.node_agent.protocol.spawning import PID, Descriptors

AGENT_MODULE = "slnc.node_agent"
_ANSWER_SECONDS, _END_SECONDS = 30.0, 5.0


class AgentSpec(Struct, frozen=True):
    """Where an agent runs, and as what."""

    node: str
    role: str
    host_pid: int


class MininetMachine(Machine, abc.ABC):
    """With a `login`, it is one of a cluster, and its worker keeps its files in `folder`."""

    login: Login | None = None
    folder = ""

    async def control_a_program(self, request: HoldProgram | SignalProgram, program: bytes) -> None:
        raise InputError("only a cluster's programs are run through the controller")

    @abc.abstractmethod
    async def start_hosts(self, net: Any, names: Sequence[str], on_start: Callable[[Any], None]) -> None:
        """Add hosts of these names to a `Mininet` object."""

    @abc.abstractmethod
    async def perform(self, request: Request[Reply]) -> Reply:
        """One of `hosts.HostRequest`."""

    @abc.abstractmethod
    async def start_agent(self, spec: AgentSpec, connections: Sequence[Any]) -> Process:
        """The connections are asyncio protocols: for its requests, and a source's second for bulk data."""

    @abc.abstractmethod
    def ledger(self, node: str) -> mmap.mmap | bytearray:
        """It outlives the node's agents."""


class LocalMachine(MininetMachine):
    """It holds what its agents share: their ledgers, and the pipe for acknowledgements."""

    def __init__(self, fork_server: "ForkServer") -> None:
        self._fork_server = fork_server
        self._hosts: list[Any] = []
        self.ledgers: dict[str, mmap.mmap] = {}
        self._ledger_fds: dict[str, int] = {}
        self.acknowledgements_out, self.acknowledgements_in = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)

    async def start_hosts(self, net: Any, names: Sequence[str], on_start: Callable[[Any], None]) -> None:
        for name in names:
            self._hosts.append(net.addHost(name, ip=None))
            on_start(self._hosts[-1])
            await asyncio.sleep(0)  # so that a launcher that has gone is noticed

    async def perform(self, request: Request[Reply]) -> Reply:
        return cast(Reply, await asyncio.to_thread(hosts.perform, cast(hosts.HostRequest, request)))

    async def start_agent(self, spec: AgentSpec, connections: Sequence[Any]) -> "LocalProcess":
        fds = self._shared_with(spec)
        with contextlib.ExitStack() as their_ends:
            for name, connection in zip(("requests", "bulk"), connections, strict=False):
                fds[name] = their_ends.enter_context(await _connect(connection)).fileno()
            return LocalProcess(await self._fork_server.spawn(spec.host_pid, Descriptors(**fds)))

    def ledger(self, node: str) -> mmap.mmap:
        if node not in self.ledgers:
            fd = self._ledger_fds[node] = memfd_create("slnc-ledger")
            os.ftruncate(fd, LEDGER_BYTES)
            self.ledgers[node] = mmap.mmap(fd, LEDGER_BYTES)
        return self.ledgers[node]

    def close(self) -> None:
        """The links go with the hosts' namespaces, far faster than Mininet deletes them one by one."""
        if self._hosts:
            kill_all_in([network_namespace(host.pid) for host in self._hosts])
        for host in self._hosts:
            host.cleanup()
        self._fork_server.close()

    def _shared_with(self, spec: AgentSpec) -> dict[str, int]:
        if spec.role == "relay":
            return {}
        self.ledger(spec.node)
        pipe = self.acknowledgements_out if spec.role == "source" else self.acknowledgements_in
        return {"ledger": self._ledger_fds[spec.node], "acknowledgements": pipe}


class LocalProcess:
    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._pidfd = pidfd_open(pid)

    def kill(self) -> None:
        self.signal(signal.SIGKILL)

    def resume(self) -> None:
        self.signal(signal.SIGCONT)

    def signal(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            pidfd_send_signal(self._pidfd, number)

    def state(self) -> ProcessState:
        return state_of(self.pid)

    def forget(self) -> None:
        os.close(self._pidfd)


class ForkServer:
    """The calling end of the process that forks agents. It is started early, and again if it has gone."""

    def __init__(self, order: int, polynomial: int | None, module: str = AGENT_MODULE) -> None:
        """`order` and `polynomial` are those of the agents' field, and `module` is run as the server."""
        self._command = [*module_command(module), str(order), str(polynomial or 0)]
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


async def _connect(connection: Any) -> socket.socket:
    """Returns the other end."""
    ours, theirs = socket.socketpair()
    await asyncio.get_running_loop().create_unix_connection(lambda: connection, sock=ours)
    return theirs
