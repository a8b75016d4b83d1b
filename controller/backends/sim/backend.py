"""The `Backend` of virtual time. It runs every node in this process, and joins them by simulated links."""

import asyncio
import contextlib
import dataclasses
import os
import time
from collections.abc import AsyncIterator, Callable, Sequence

from slnc.controller.backends.sim.agent import SharedState, SimulatedAgent
from slnc.controller.backends.sim.clock import Clock, VirtualTimeLoop
from slnc.controller.backends.sim.link import SimulatedLink
from slnc.controller.backends.sim.taps import FetchFrames, Probes, TapRequest, Taps
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.backend import Ends, Machine, Offload, Process
from slnc.controller.emulation.framing import code_format
from slnc.controller.emulation.links import Link
from slnc.controller.emulation.settings import Settings
from slnc.controller.progress import Progress
from slnc.node_agent.protocol import rpc
from slnc.node_agent.protocol.ledger import USED_BYTES
from slnc.topologies import Edge

DEFAULT_MBIT = 1000.0  # of a link without a bandwidth
RESTART_SECONDS = 0.02  # for an agent that was killed


@contextlib.asynccontextmanager
async def start(plan: Plan, settings: Settings, progress: Progress) -> AsyncIterator["SimulatedBackend"]:
    loop = asyncio.get_running_loop()
    assert isinstance(loop, VirtualTimeLoop)
    backend = SimulatedBackend(plan, settings, loop.clock)
    if settings.options.background:
        loop.call_soon(loop.clock.keep_pace)
    try:
        yield backend
    finally:
        await backend.taps.finish()


class SimulatedBackend:
    name = "sim"
    has_virtual_time = True
    default_bw: float | None = DEFAULT_MBIT
    no_tun: str | None = "the simulator runs no programs"
    requests = TapRequest
    offload: Offload | None = None

    def __init__(self, plan: Plan, settings: Settings, clock: Clock) -> None:
        self._network, self._clock, self._emulation = plan.links, clock, settings.name
        self._frame_bytes = code_format(plan, settings.fit.mtu).wire.frame_bytes
        edges = self._network.edges
        self.machines = dict.fromkeys(self._network.nodes, Machine())
        self.addresses: dict[str, str] = {}
        self.interfaces = {edge.id: Ends(f"sim{number}t", f"sim{number}h") for number, edge in enumerate(edges)}
        self._links = {edge.id: SimulatedLink(clock, self._speed(self.link_as_found(edge))) for edge in edges}
        by_interface = {name: self._links[edge_id] for edge_id, ends in self.interfaces.items() for name in ends}
        # With a whole number, the differences between dates are rounded alike in every run.
        self._shared = SharedState(clock, epoch=int(time.time()), links=by_interface)
        self._started: set[str] = set()
        self.taps = Taps(clock, self._links)

    def now(self) -> float:
        return self._clock.now

    def date(self) -> float:
        return self._shared.epoch + self._clock.now

    def while_a_user_waits(self, report: Callable[[], None]) -> contextlib.AbstractContextManager[None]:
        return self._clock.running(report)

    # Nodes

    async def start_agent(self, node: str, connections: Sequence[rpc.AsyncClient]) -> Process:
        if node in self._started:
            await asyncio.sleep(RESTART_SECONDS)
        self._started.add(node)
        return SimulatedAgent(node, self._shared, connections)

    def ledger(self, node: str) -> bytearray:
        return self._shared.ledgers.setdefault(node, bytearray(USED_BYTES))

    def host_pid(self, node: str) -> int:
        return os.getpid()

    # Links

    def link_as_found(self, edge: Edge) -> Link:
        return Link(edge.id, edge.tail, edge.head)

    def left_to_the_agents(self, link: Link) -> Link:
        return link if link.bw else dataclasses.replace(link, bw=DEFAULT_MBIT)

    async def set_links(self, old: Sequence[Link], new: Sequence[Link]) -> None:
        for before, after in zip(old, new, strict=True):
            if after.bw != before.bw:
                self._links[after.id].set_speed(self._speed(after))
            self._links[after.id].set_up(after.up)

    def _speed(self, link: Link) -> float:
        return self.left_to_the_agents(link).frames_a_second(self._frame_bytes)

    # Taps

    def probes(self, heard_at: Sequence[tuple[str, str]]) -> Probes:
        edges, index = self._network.edges, self._network.edge_index
        return Probes(self._emulation, [(edge_id, edges[index[edge_id]].head == node) for edge_id, node in heard_at])

    async def handle(self, request: TapRequest, call: rpc.Call) -> object:
        if isinstance(request, FetchFrames):
            return self.taps.fetch(request, self.date())
        await self.taps.keep(request)
        return None
