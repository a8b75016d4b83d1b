"""One machine of a cluster. Its agents' lines all pass through the one connection to its worker.

The daemon's part in running a user's program on another machine: it holds the tether, and passes signals on.

Puts an emulation's hosts on the machines of a cluster, and takes everything off them again.
"""

import asyncio
import contextlib
import functools
import itertools
import signal as signals
import time
from collections.abc import AsyncIterator, Callable, Sequence
from pathlib import Path
from typing import Any

from slnc.controller.backends.mininet.backend import Fabric
from slnc.controller.backends.mininet.cluster import requests
from slnc.controller.backends.mininet.cluster.clocks import Offset
from slnc.controller.backends.mininet.cluster.connection import (
    BEAT_SECONDS,
    LOST_SECONDS,
    MachineLostError,
    WorkerConnection,
)
from slnc.controller.backends.mininet.cluster.files import RemoteFiles
from slnc.controller.backends.mininet.cluster.OLDfabric import ClusterFabric
from slnc.controller.backends.mininet.machine import AgentSpec
from slnc.controller.backends.mininet.processes import ProcessState
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.backend import Process, Site
from slnc.controller.emulation.settings import Cluster, Settings, back_captures
from slnc.controller.emulation.tasks import together
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.progress import Progress
from slnc.node_agent.protocol.ledger import USED_BYTES

_FIRST_READINGS = 8

_LONGEST_TOKEN = 64

_START_SECONDS = 30


class _PassedTransport(asyncio.Transport):
    def __init__(self, worker: WorkerConnection, number: int) -> None:
        self._worker, self._order = worker, requests.Pass(number)
        self.has_ended = False

    def write(self, data: Any) -> None:
        self._worker.tell(self._order, data)

    def write_eof(self) -> None:
        self._worker.tell(self._order)

    def is_closing(self) -> bool:
        return self.has_ended

    def get_write_buffer_size(self) -> int:
        return 0  # the worker's line has the limit


class _RemoteProcess:
    """The `pid` means nothing on this machine, so signals go by the node's name."""

    def __init__(self, site: "RemoteSite", node: str, pid: int) -> None:
        self._site, self._node, self.pid = site, node, pid

    def signal(self, number: int) -> None:
        self._site.worker.tell(requests.Signal(self._node, int(number)))

    def state(self) -> ProcessState:
        return self._site.processes.get(self._node, ProcessState())

    def forget(self) -> None:
        self._site.processes.pop(self._node, None)


class RemoteSite(Site):
    """`gone` is set when it is lost. `acknowledge` takes its sinks' acknowledgements to the source's machine."""

    lateness = LOST_SECONDS + 1
    files: RemoteFiles

    def __init__(self, worker: WorkerConnection, files: RemoteFiles) -> None:
        self.worker, self.files = worker, files
        self.name, self.login = worker.login.machine, worker.login
        self.processes: dict[str, ProcessState] = {}
        self.gone = asyncio.Event()
        self.acknowledge: Callable[[bytes], None] = lambda _: None
        self._ledgers: dict[str, bytearray] = {}
        self._numbers = itertools.count(1)
        self._lines: dict[int, tuple[asyncio.Protocol, _PassedTransport]] = {}
        worker.on_news, worker.on_loss = self._hear, self._on_loss

    @property
    def lost(self) -> str | None:
        return self.worker.lost

    def ledger(self, node: str) -> bytearray:
        """A copy, as of the latest word from the machine."""
        return self._ledgers.setdefault(node, bytearray(USED_BYTES))

    async def spawn(self, seat: AgentSpec, lines: Sequence[asyncio.Protocol]) -> Process:
        numbers = [next(self._numbers) for _ in lines]
        for number, line in zip(numbers, lines, strict=True):
            transport = _PassedTransport(self.worker, number)
            line.connection_made(transport)
            self._lines[number] = line, transport
        return _RemoteProcess(self, seat.node, await self.worker.order(requests.Spawn(seat, numbers)))

    async def learn_its_clock(self, readings: int = _FIRST_READINGS) -> None:
        for _ in range(readings):
            asked_at = time.monotonic()
            reading = await self.worker.order(requests.ReadClock())
            measured = Offset.measured(asked_at, reading, time.monotonic())
            self.offset = self.offset.or_better(measured) if self.offset else measured

    async def keep_in_touch(self) -> None:
        with contextlib.suppress(MachineLostError):
            while True:
                await self.learn_its_clock(readings=2)  # the first wakes it up
                self.processes = await self.worker.order(requests.GetProcessStates())
                await asyncio.sleep(BEAT_SECONDS)

    def _hear(self, news: requests.AgentNews, attachment: bytes) -> None:
        match news:
            case requests.Acknowledged():
                self.acknowledge(attachment)
            case requests.Ledgers():
                for node, counts in news.by_node.items():
                    self.ledger(node)[:] = counts
            case requests.Heard() if attachment:
                self._lines[news.line][0].data_received(attachment)
            case requests.Heard():
                self._end(news.line)

    def _end(self, number: int) -> None:
        line, transport = self._lines.pop(number)
        transport.has_ended = True
        line.connection_lost(None)

    def _on_loss(self) -> None:
        self.processes.clear()
        for number in list(self._lines):
            self._end(number)
        self.gone.set()


def folder(site: Site) -> str:
    """Where its tethers are."""
    return str(site.files.root) if isinstance(site, RemoteSite) else ""


async def hold(site: Site, token: str) -> None:
    """Until it is cancelled, or the machine is lost."""
    remote = _remote(site, token)
    try:
        await remote.worker.order(requests.Tether(token))
        await remote.gone.wait()
        raise remote.worker.loss()
    finally:
        remote.worker.tell(requests.Untether(token))


async def signal(site: Site, token: str, number: int, program: bytes) -> None:
    if not 0 <= number < signals.NSIG:
        raise InputError(f"there is no signal {number}")
    await _remote(site, token).worker.order(requests.Tether(token, number), program)


def _remote(site: Site, token: str) -> RemoteSite:
    if not isinstance(site, RemoteSite) or len(token) > _LONGEST_TOKEN:
        raise InputError("only programs in a cluster have tethers, under short tokens")
    return site


@contextlib.asynccontextmanager
async def spread(
    plan: Plan, settings: Settings, cluster: Cluster, progress: Progress
) -> AsyncIterator[tuple[Fabric, dict[str, Site]]]:
    """Gives the fabric, and each node's machine."""
    network = plan.code.network
    workers = {name: WorkerConnection(login) for name, login in cluster.logins.items()}
    fabric = ClusterFabric(cluster, workers)
    sites: dict[str, RemoteSite] = {}
    routines: list[asyncio.Task[None]] = []

    async def begin(name: str) -> None:
        site = sites[name] = await _begin(workers[name], plan, settings, cluster)
        site.acknowledge = functools.partial(workers[cluster.placement[network.source]].tell, requests.Acknowledge())
        jobs = site.keep_in_touch(), site.worker.watch_for_silence(), site.files.keep_collecting()
        routines.extend(map(asyncio.create_task, jobs))

    try:
        await together([*map(begin, workers), fabric.start_hosts(network, progress)])
        await fabric.make_links(network, settings.mtu, progress)
        yield fabric, {node: sites[machine] for node, machine in cluster.placement.items()}
    finally:
        for routine in routines:
            routine.cancel()
        await asyncio.gather(*(worker.close() for worker in workers.values()))
        fabric.close()


async def _begin(worker: WorkerConnection, plan: Plan, settings: Settings, cluster: Cluster) -> RemoteSite:
    name, network, field = worker.login.machine, plan.code.network, plan.code.field
    homes = [settings.sink_folder(sink) for sink in network.sinks if cluster.placement[sink] == name]
    if settings.pcap_dir:
        homes += [Path(settings.pcap_dir), back_captures(settings.pcap_dir)]
    order = requests.Begin(field.order, field.polynomial, cluster.placement[network.source] == name, len(homes))
    await worker.open()
    try:
        async with asyncio.timeout(_START_SECONDS):
            root = Path(await worker.order(order))
            site = RemoteSite(worker, RemoteFiles(worker, root, homes, set(settings.capture_paths(network))))
            await site.learn_its_clock()
    except TimeoutError:
        worker.give_up("no answer")
        raise EmulationError(
            f"{name} gave no answer in {_START_SECONDS} s; `slnc doctor --machines` may say why"
        ) from None
    return site
