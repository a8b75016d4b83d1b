"""One machine of a cluster, as the controller sees it. All its agents' connections pass through that to its worker."""

import asyncio
import contextlib
import functools
import itertools
import signal
import time
from collections.abc import AsyncIterator, Callable, Sequence
from pathlib import Path
from typing import Any

from slnc.controller.backends.mininet.cluster import requests
from slnc.controller.backends.mininet.cluster.clocks import Offset
from slnc.controller.backends.mininet.cluster.connection import (
    BEAT_SECONDS,
    LOST_SECONDS,
    MachineLostError,
    WorkerConnection,
)
from slnc.controller.backends.mininet.cluster.files import RemoteFiles
from slnc.controller.backends.mininet.cluster.hosts import HostStarter
from slnc.controller.backends.mininet.machine import AgentSpec, MininetMachine
from slnc.controller.backends.mininet.setup import Cluster, HoldProgram, Login, SignalProgram
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.backend import Machine, Process, ProcessState
from slnc.controller.emulation.settings import Settings, reverse_captures
from slnc.controller.emulation.tasks import together
from slnc.controller.errors import EmulationError, InputError
from slnc.node_agent.protocol.ledger import USED_BYTES
from slnc.node_agent.protocol.messages import Clocks
from slnc.node_agent.protocol.rpc import Packet, Reply, Request

_START_SECONDS = 30
_FIRST_READINGS = 8
_LONGEST_TOKEN = 64


@contextlib.asynccontextmanager
async def connect(plan: Plan, settings: Settings, cluster: Cluster) -> AsyncIterator[dict[str, "RemoteMachine"]]:
    """Gives each node's machine, with a worker running on it, and takes everything off them again."""
    machines = {name: RemoteMachine(login) for name, login in cluster.logins.items()}
    of_the_source = machines[cluster.placement[plan.links.source]]
    try:
        await together(machine.begin(plan, settings, cluster, of_the_source) for machine in machines.values())
        yield {node: machines[name] for node, name in cluster.placement.items()}
    finally:
        await asyncio.gather(*(machine.close() for machine in machines.values()))


class RemoteMachine(MininetMachine):
    is_remote = True
    lateness = LOST_SECONDS + 1
    gone: asyncio.Event

    def __init__(self, login: Login) -> None:
        self.name, self.login = login.machine, login
        self.gone = asyncio.Event()
        self.worker = WorkerConnection(login)
        self.worker.on_notification, self.worker.on_loss = self._hear, self._on_loss
        self.processes: dict[str, ProcessState] = {}
        self._offset: Offset | None = None
        self._host_starter = HostStarter(login)
        self._ledgers: dict[str, bytearray] = {}
        self._numbers = itertools.count(1)
        self._connections: dict[int, tuple[asyncio.Protocol, _ForwardedTransport]] = {}
        self._routines: list[asyncio.Task[None]] = []

    async def begin(self, plan: Plan, settings: Settings, cluster: Cluster, of_the_source: "RemoteMachine") -> None:
        network, field = plan.links, plan.code.field
        self._acknowledge = functools.partial(of_the_source.worker.notify, requests.Acknowledge())
        homes = [settings.sink_folder(sink) for sink in network.sinks if cluster.placement[sink] == self.name]
        if settings.pcap_dir:
            homes += [Path(settings.pcap_dir), reverse_captures(settings.pcap_dir)]
        await self.worker.open()
        try:
            async with asyncio.timeout(_START_SECONDS):
                request = requests.Begin(field.order, field.polynomial, of_the_source is self, len(homes))
                self.folder = await self.worker.call(request)
                await self._learn_its_clock(_FIRST_READINGS)
        except TimeoutError:
            self.worker.give_up("no answer")
            raise EmulationError(
                f"{self.name} gave no answer in {_START_SECONDS} s; `slnc doctor --machines` may say why"
            ) from None
        self.files = files = RemoteFiles(self.worker, Path(self.folder), homes, set(settings.capture_paths(network)))
        routines = self._keep_in_touch(), self.worker.watch_for_silence(), files.keep_collecting()
        self._routines = list(map(asyncio.create_task, routines))

    async def close(self) -> None:
        for routine in self._routines:
            routine.cancel()
        await self.worker.close()
        self._host_starter.close()

    @property
    def lost(self) -> str | None:
        return self.worker.lost

    # Hosts, agents and programs

    async def start_hosts(self, net: Any, names: Sequence[str], on_start: Callable[[Any], None]) -> None:
        await self._host_starter.start(net, names, on_start)

    async def perform(self, request: Request[Reply]) -> Reply:
        return await self.worker.call(request)

    async def start_agent(self, spec: AgentSpec, connections: Sequence[Any]) -> Process:
        numbers = [next(self._numbers) for _ in connections]
        for number, connection in zip(numbers, connections, strict=True):
            transport = _ForwardedTransport(self.worker, number)
            connection.connection_made(transport)
            self._connections[number] = connection, transport
        return _RemoteProcess(self, spec.node, await self.worker.call(requests.Spawn(spec, numbers)))

    def ledger(self, node: str) -> bytearray:
        """A copy, as of the latest word from the machine."""
        return self._ledgers.setdefault(node, bytearray(USED_BYTES))

    async def control_a_program(self, request: HoldProgram | SignalProgram, program: bytes) -> None:
        if len(request.token) > _LONGEST_TOKEN:
            raise InputError(f"a program's token has at most {_LONGEST_TOKEN} characters")
        if isinstance(request, HoldProgram):
            return await self._hold(request.token)
        if not 0 <= request.number < signal.NSIG:
            raise InputError(f"there is no signal {request.number}")
        await self.worker.call(requests.AllowProgram(request.token, request.number), program)

    async def _hold(self, token: str) -> None:
        """Until it is cancelled, or the machine is lost."""
        try:
            await self.worker.call(requests.AllowProgram(token))
            await self.gone.wait()
            raise self.worker.loss()
        finally:
            self.worker.notify(requests.EndProgram(token))

    # Its clock

    @property
    def offset(self) -> Offset:
        assert self._offset, "it is measured in `begin`"
        return self._offset

    def no_later_than(self, moment: float) -> float:
        return self.offset.no_later_than(moment)

    def clock_error(self) -> float:
        return self.offset.error_at(time.monotonic())

    def clocks(self, source: Machine) -> Clocks:
        assert isinstance(source, RemoteMachine), "in a cluster, every machine has a worker"
        return Clocks(
            to_source=source.offset.seconds - self.offset.seconds,
            error=0.0 if source is self else self.clock_error() + source.clock_error(),
            to_date=time.time() - time.monotonic() - self.offset.seconds,
        )

    async def _learn_its_clock(self, readings: int) -> None:
        for _ in range(readings):
            asked_at = time.monotonic()
            reading = await self.worker.call(requests.ReadClock())
            measured = Offset.measured(asked_at, reading, time.monotonic())
            self._offset = self._offset.or_better(measured) if self._offset else measured

    # What its worker says

    async def _keep_in_touch(self) -> None:
        with contextlib.suppress(MachineLostError):
            while True:
                await self._learn_its_clock(readings=2)  # the first wakes it up
                self.processes = await self.worker.call(requests.GetProcessStates())
                await asyncio.sleep(BEAT_SECONDS)

    def _hear(self, packet: Packet) -> None:
        match notification := packet.value(requests.Notification):
            case requests.Acknowledged():
                self._acknowledge(packet.attachment)
            case requests.Ledgers():
                for node, counts in notification.by_node.items():
                    self.ledger(node)[:] = counts
            case requests.FromAgent() if packet.attachment:
                self._connections[notification.connection][0].data_received(packet.attachment)
            case requests.FromAgent():
                self._end(notification.connection)

    def _end(self, number: int) -> None:
        connection, transport = self._connections.pop(number)
        transport.has_ended = True
        connection.connection_lost(None)

    def _on_loss(self) -> None:
        self.processes.clear()
        for number in list(self._connections):
            self._end(number)
        self.gone.set()


class _ForwardedTransport(asyncio.Transport):
    def __init__(self, worker: WorkerConnection, number: int) -> None:
        self._worker, self._request = worker, requests.Forward(number)
        self.has_ended = False

    def write(self, data: Any) -> None:
        self._worker.notify(self._request, data)

    def write_eof(self) -> None:
        self._worker.notify(self._request)

    def is_closing(self) -> bool:
        return self.has_ended

    def get_write_buffer_size(self) -> int:
        return 0  # the worker's connection has the limit


class _RemoteProcess:
    """The `pid` means nothing on this machine, so signals go by the node's name."""

    def __init__(self, machine: RemoteMachine, node: str, pid: int) -> None:
        self._machine, self._node, self.pid = machine, node, pid

    def kill(self) -> None:
        self._machine.worker.notify(requests.Signal(self._node, int(signal.SIGKILL)))

    def resume(self) -> None:
        self._machine.worker.notify(requests.Signal(self._node, int(signal.SIGCONT)))

    def state(self) -> ProcessState:
        return self._machine.processes.get(self._node, ProcessState())

    def forget(self) -> None:
        self._machine.processes.pop(self._node, None)
