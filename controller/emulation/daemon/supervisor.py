"""Keeps one agent running on every host, and holds the mode.

Relays and sinks are configured when they start and at no other time: `switch` speaks to the source alone.
"""

import asyncio
import contextlib
import functools
import ipaddress
import os
import secrets
import time
from collections.abc import Mapping

from ....algebra.mode import Mode
from ....node_agent.protocol import orders
from ...core.observations import surviving_edges
from ...core.plan import Plan
from ...errors import EmulationError
from ...progress import Progress
from ..control.framing import code_format
from ..control.settings import Settings
from ..fabric.hosts import Fabric
from ..fabric.links import Links
from ..fabric.machine import tun_failure
from . import configuring
from .accounts import Accounts
from .agent import ORDER_SECONDS, Agent, AgentUnavailableError
from .events import EventLog
from .spawner import Spawner

_FIRST_ADDRESS = ipaddress.ip_address("10.211.0.1")
_STARTS_AT_ONCE = 8
_SHORT_LIFE, _LONGEST_PAUSE = 1.0, 2.0  # an agent that keeps dying is restarted less and less often


class Supervisor:
    def __init__(self, plan: Plan, settings: Settings, fabric: Fabric, spawner: Spawner) -> None:
        self.plan, self.settings, self.fabric = plan, settings, fabric
        self.network = network = plan.code.network
        self.code = code_format(plan, settings.mtu, settings.window, emulation=secrets.randbits(32))
        self.links = Links(fabric, network, self.code.wire.frame_bytes)
        self.events = EventLog(settings.log_dir)
        self.accounts = Accounts(network.source, network.sinks)

        self.mode = Mode(settings.rate, settings.level)
        self.traffic = orders.Generate(mbit=0, size=1)
        self.precoding = functools.lru_cache(maxsize=64)(functools.partial(configuring.precoding, plan))
        self._left_at: dict[Mode, float] = {}
        self._run = 0

        self.tun_failure = tun_failure()
        ends = [] if self.tun_failure else [network.source, *network.sinks]
        self.addresses = {node: str(_FIRST_ADDRESS + number) for number, node in enumerate(ends)}
        self._acknowledgements = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        self.agents = {node: Agent(node, fabric.pids[node], spawner, self._shared_with(node)) for node in network.nodes}
        self.source = self.agents[network.source]
        self._source_lock, self._link_lock = asyncio.Lock(), asyncio.Lock()
        self._keepers: list[asyncio.Task[None]] = []

    async def start(self, progress: Progress) -> None:
        for done, edge in enumerate(() if self.settings.ideal_links else self.network.edges):
            progress("shaping links", done, len(self.network.edges))
            self.links.change(edge.id, bw=edge.bw, loss=edge.loss, delay=edge.delay)
        for done, (node, address) in enumerate(self.addresses.items()):
            progress("giving addresses", done, len(self.addresses))
            self.fabric.add_tun(node, address)
        await self._start_agents(progress)
        self._keepers = [asyncio.create_task(self._keep_running(agent)) for agent in self.agents.values()]

    async def stop(self) -> None:
        for keeper in self._keepers:
            keeper.cancel()
        await asyncio.gather(*(agent.stop() for agent in self.agents.values()))
        if self.settings.borrowed:
            with contextlib.suppress(EmulationError):  # the user's hosts may be gone already
                self.links.restore()
            for node in self.addresses:
                self.fabric.remove_tun(node)

    async def switch(self, mode: Mode) -> None:
        async with self._source_lock:
            order = orders.Switch(
                self.precoding(mode), paused=mode.rate == 0, deadline=time.monotonic() + ORDER_SECONDS
            )
            if not await self.source.ask_and_wait(order, ORDER_SECONDS + 1):
                raise EmulationError(f"the source was too slow to switch, so the mode stays {self.mode}; try again")
            self._left_at[self.mode] = time.monotonic()
            self.mode = mode
            self.source.configurations += 1
        log = functools.partial(self.events.add, "switch", **mode._asdict(), configurations=self.source.configurations)
        asyncio.get_running_loop().call_later(0, log)  # the user's answer goes first

    async def source_is_back(self) -> None:
        async with self._source_lock:
            return

    def strongest_mode_since(self, moment: float) -> Mode:
        modes = [self.mode, *(mode for mode, left_at in self._left_at.items() if left_at >= moment)]
        return max((mode for mode in modes if mode.rate), key=lambda mode: mode.level, default=Mode(0, 0))

    async def change_link(self, edge_id: str, up: bool | None, settings: Mapping[str, float | str]) -> None:
        edge = self.links.edges[edge_id]
        tail = self.agents[edge.tail]
        port = self.network.outgoing[edge.tail].index(self.network.edge_index[edge_id])
        async with self._link_lock:
            with contextlib.suppress(AgentUnavailableError):  # then it is not sending either
                await tail.ask(orders.HoldOutput(port, held=True))
            try:
                await asyncio.to_thread(self.links.change, edge_id, up, **settings)
            finally:
                tail.tell(orders.HoldOutput(port, held=False))
            self._announce_links()
            self.events.add("link", **self.links.describe(edge_id))

    def surviving_edges(self) -> set[int]:
        dead = self.links.down | {edge.id for edge in self.links.edges.values() if edge.loss == 100}
        return surviving_edges(self.plan.code, {self.network.edge_index[edge_id] for edge_id in dead})

    def _announce_links(self) -> None:
        """Spare the sinks the wait for frames that cannot come, and have the source look again. No code changes."""
        self.source.tell(orders.NetworkChanged())
        alive = self.surviving_edges()
        for sink in self.network.sinks:
            self.agents[sink].tell(orders.PathsChanged(self._paths(sink, alive)))

    def _paths(self, sink: str, alive: set[int]) -> orders.Paths:
        return orders.Paths(cut_off=[edge not in alive for edge in self.network.incoming[sink]])

    def _shared_with(self, node: str) -> dict[str, int]:
        if node not in self.accounts.fds:
            return {}
        reading, writing = self._acknowledgements
        return {
            "ledger": self.accounts.fds[node],
            "acknowledgements": reading if node == self.network.source else writing,
        }

    def configuration(self, node: str, alive: set[int]) -> orders.Configure:
        wiring = configuring.wiring(self.plan, self.settings, self.fabric, node)
        return orders.Configure(self.code.as_order(), wiring, self._run, self._role(node, alive))

    def _role(self, node: str, alive: set[int]) -> orders.SourceRole | orders.RelayRole | orders.SinkRole:
        network, kernels, has_tun = self.network, self.plan.code.kernels, node in self.addresses
        if node == network.source:
            paused = self.mode.rate == 0
            return orders.SourceRole(len(network.sinks), self.precoding(self.mode), paused, self.traffic, has_tun)
        kernel = kernels[node].tolist() if node in kernels else None
        if node not in network.sinks:
            return orders.RelayRole(kernel)
        generator, rows = configuring.decoding(self.plan, node)
        return orders.SinkRole(
            number=network.sinks.index(node),
            kernel=kernel,
            generator=generator,
            rows=rows,
            folder=str(self.settings.sink_folder(node)),
            rejoins=self.agents[node].life > 0,
            paths=self._paths(node, alive),
            tun=has_tun,
        )

    async def _start_agents(self, progress: Progress) -> None:
        waiting, alive = list(self.agents.values()), self.surviving_edges()

        async def start_in_turn() -> None:
            while waiting:
                progress("starting agents", len(self.agents) - len(waiting), len(self.agents))
                agent = waiting.pop()
                await agent.start(self.configuration(agent.node, alive))

        try:
            async with asyncio.TaskGroup() as group:
                for _ in range(_STARTS_AT_ONCE):
                    group.create_task(start_in_turn())
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    async def _keep_running(self, agent: Agent) -> None:
        pause = 0.0
        while True:
            started = time.monotonic()
            await agent.ended.wait()
            died_young = time.monotonic() - started < _SHORT_LIFE
            pause = min(2 * pause + 0.01, _LONGEST_PAUSE) if died_young else 0
            # Holding the lock makes a switch wait, so the source comes back in the mode that was last set.
            async with self._source_lock if agent is self.source else contextlib.nullcontext():
                await self._restart(agent, pause)

    async def _restart(self, agent: Agent, pause: float) -> None:
        self.events.add("agent_ended", node=agent.node, pid=agent.pid)
        await agent.stop()
        if agent is self.source:
            self._run += 1
            self.accounts.source_ended()
        await asyncio.sleep(pause)
        try:
            await agent.start(self.configuration(agent.node, self.surviving_edges()))
        except AgentUnavailableError as error:
            self.events.add("restart_failed", node=agent.node, error=str(error))
            await agent.stop()
            agent.ended.set()
        else:
            self.events.add("restart", node=agent.node, pid=agent.pid, configurations=agent.configurations)
            self._announce_links()
