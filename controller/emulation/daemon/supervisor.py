"""Keeps one agent running on every host, and holds the mode.

Relays and sinks are configured when they start and at no other time: `switch` speaks to the source alone.

What each agent is told of a plan and of its links.
"""

import asyncio
import contextlib
import functools
import ipaddress
import secrets
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from slnc.algebra.mode import Mode
from slnc.controller.backends.mininet.backend import TUN_NETWORK, Fabric
from slnc.controller.backends.mininet.links import Links
from slnc.controller.backends.mininet.machine import AgentSpec
from slnc.controller.core.observations import generator, source_precoder, surviving_edges
from slnc.controller.core.plan import Plan
from slnc.controller.core.universal import Universal
from slnc.controller.emulation.backend import Files, Site
from slnc.controller.emulation.cables import cables
from slnc.controller.emulation.daemon.accounts import Accounts
from slnc.controller.emulation.daemon.agent import Agent, AgentUnavailableError
from slnc.controller.emulation.daemon.events import EventLog
from slnc.controller.emulation.framing import code_format, largest_segment
from slnc.controller.emulation.links import conditions, narrowest_link
from slnc.controller.emulation.reverse_routes import hops_by_node, routes
from slnc.controller.emulation.settings import Settings, back_captures, capture_path
from slnc.controller.emulation.tasks import together
from slnc.controller.errors import EmulationError
from slnc.controller.progress import Progress
from slnc.node_agent.protocol import messages
from slnc.node_agent.protocol.messages import (
    Addresses,
    Hop,
    Matrix,
    NetworkParameters,
    NodeLinks,
    Paths,
    PortKind,
    Ports,
    Precoding,
)
from slnc.topologies import Edge, Network
from slnc.topologies.impairments import IMPAIRMENTS

_STARTS_AT_ONCE = 8
_SHORT_LIFE, _LONGEST_PAUSE = 1.0, 2.0  # an agent that keeps dying is restarted less and less often


class Supervisor:
    """`sites` has each node's machine."""

    def __init__(self, plan: Plan, settings: Settings, fabric: Fabric, sites: Mapping[str, Site]) -> None:
        self.plan, self.settings, self.fabric = plan, settings, fabric
        self.network = network = plan.code.network
        self.code = code_format(plan, settings.mtu, settings.window, secrets.randbits(32), settings.repair)
        self.links = Links(fabric, network, self.code.wire.frame_bytes, settings.repair, settings.seed)
        self.conditions = NetworkParameters()
        self.events = EventLog(settings.log_dir)
        ends = [network.source, *network.sinks]
        ledgers = {node: sites[node].ledger(node) for node in ends}
        self.accounts = Accounts(network.source, ledgers, are_copies=settings.cluster is not None)
        self.machines = list(dict.fromkeys(sites.values()))
        self.cables = cables(plan, {node: site.name for node, site in sites.items()})

        self.mode = Mode(settings.rate, settings.level)
        self.traffic = messages.Generate(mbit=0, size=1)
        self.precoding = functools.lru_cache(maxsize=64)(functools.partial(precoding, plan))
        self._left_at: dict[Mode, float] = {}
        self._run = 0

        self.tun_failure = fabric.tun_failure()
        addressed = [] if self.tun_failure else ends
        self.addresses = {node: str(TUN_NETWORK[number]) for number, node in enumerate(addressed, 1)}
        routes_back = {sink: routes(network, sink, plan.capacity) for sink in network.sinks if addressed}
        self.edges_back = {sink: set().union(*paths) for sink, paths in routes_back.items()}
        self._hops = hops_by_node(network, list(routes_back.values()))
        seats = [AgentSpec(node, network.role(node), fabric.pids[node]) for node in network.nodes]
        self.agents = {seat.node: Agent(seat, sites[seat.node]) for seat in seats}
        self.source = self.agents[network.source]
        self._source_lock = asyncio.Lock()
        self._keepers: list[asyncio.Task[None]] = []

    async def start(self, progress: Progress) -> None:
        await asyncio.to_thread(self._prepare_hosts, progress)
        await self._start_agents(progress)
        self._keepers = [asyncio.create_task(self._keep_running(agent)) for agent in self.agents.values()]

    async def stop(self) -> None:
        for keeper in self._keepers:
            keeper.cancel()
        # Sinks go first, so that a stopped relay which is woken to end can no longer change the accounts.
        await asyncio.gather(*(self.agents[sink].stop() for sink in self.network.sinks))
        await asyncio.gather(*(agent.stop() for agent in self.agents.values()))
        if self.settings.borrowed:
            self.links.restore()
            for node in self.addresses:
                self.fabric.remove_tun(node)

    async def switch(self, mode: Mode) -> None:
        async with self._source_lock:
            order_by = functools.partial(messages.Switch, self.precoding(mode), mode.rate == 0)
            if not await self.source.ask_in_time(order_by):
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

    def dead_edges(self) -> set[int]:
        dead = self.links.down | {edge.id for edge in self.links.edges.values() if edge.loses_all}
        return {self.network.edge_index[edge_id] for edge_id in dead | self.lost_edges()}

    def lost_edges(self) -> set[str]:
        """Those with an end on a machine that is lost."""
        lost = {node for node, agent in self.agents.items() if agent.site.lost}
        return {edge.id for edge in self.network.edges if edge.tail in lost or edge.head in lost}

    def surviving_edges(self) -> set[int]:
        return surviving_edges(self.plan.code, self.dead_edges())

    def announce_links(self) -> None:
        """Spare the sinks the wait for frames that cannot come, and have the source look again. No code changes."""
        self.conditions = self._measure_conditions()
        self.source.tell(messages.NetworkChanged(self.conditions))
        alive = self.surviving_edges()
        for sink in self.network.sinks:
            self.agents[sink].tell(messages.PathsChanged(self._paths(sink, alive)))

    def _measure_conditions(self) -> NetworkParameters:
        return conditions(self.network, self.links.edges.values(), self.code.wire.frame_bytes)

    def _paths(self, sink: str, alive: set[int]) -> Paths:
        cut_off = [edge not in alive for edge in self.network.incoming[sink]]
        way_back = (self.links.edges[self.network.edges[edge].id] for edge in self.edges_back.get(sink, ()))
        return Paths(cut_off, self.conditions, narrowest_link(way_back, self.code.wire.frame_bytes))

    def configuration(self, node: str, alive: set[int]) -> messages.Configure:
        hops, site = self._hops.get(node, []), self.agents[node].site
        recorded = captures(self.network, self.settings, site.files, node)
        ports = wiring(self.network, self.settings.ports, self.fabric, self.links, node, hops, recorded)
        clocks, life = site.clocks(self.source.site), self.agents[node].life
        return messages.Configure(self.code.as_message(), ports, self._run, life, self._role(node, alive), clocks)

    def _role(self, node: str, alive: set[int]) -> messages.SourceRole | messages.RelayRole | messages.SinkRole:
        network, kernels, family = self.network, self.plan.code.kernels, self.plan.family
        tun = addresses(network, self.addresses, node)
        if node == network.source:
            precoding, paused = self.precoding(self.mode), self.mode.rate == 0
            return messages.SourceRole(len(network.sinks), precoding, paused, self.traffic, self.conditions, tun)
        kernel = kernels[node].tolist() if node in kernels else None
        if node not in network.sinks:
            return messages.RelayRole(kernel)
        generator, rows = decoding(self.plan, node)
        return messages.SinkRole(
            number=network.sinks.index(node),
            kernel=kernel,
            generator=generator,
            rows=rows,
            times_x=family.times_x.tolist() if isinstance(family, Universal) else None,
            folder=str(self.agents[node].site.files.folder(self.settings.sink_folder(node))),
            log_limit_bytes=self.settings.log_limit_bytes,
            paths=self._paths(node, alive),
            tun=tun,
        )

    def _prepare_hosts(self, progress: Progress) -> None:
        if not self.settings.ideal_links:
            self.links.change({edge.id: _settings_of(edge) for edge in self.network.edges})
        self.conditions = self._measure_conditions()
        for done, (node, address) in enumerate(self.addresses.items()):
            progress("giving addresses", done, len(self.addresses))
            self.fabric.add_tun(node, address, largest_segment(self.code))

    async def _start_agents(self, progress: Progress) -> None:
        waiting, alive = list(self.agents.values()), self.surviving_edges()

        async def start_in_turn() -> None:
            while waiting:
                progress("starting agents", len(self.agents) - len(waiting), len(self.agents))
                agent = waiting.pop()
                await agent.start(self.configuration(agent.node, alive))

        await together(start_in_turn() for _ in range(_STARTS_AT_ONCE))

    async def _keep_running(self, agent: Agent) -> None:
        pause = 0.0
        while True:
            started = time.monotonic()
            await agent.ended.wait()
            if agent.site.lost:
                return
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
            self.announce_links()


def _settings_of(edge: Edge) -> dict[str, object]:
    """Those that the topology gives. The others stay as a borrowed link has them."""
    return {key: value for key in IMPAIRMENTS if (value := getattr(edge, key))}


def precoding(plan: Plan, mode: Mode) -> Precoding:
    """At rate 0 the source is given the mode in which held data would have to leave."""
    mode = plan.region.held(mode)
    return Precoding(mode, source_precoder(plan.code, plan.family, mode).tolist())


def decoding(plan: Plan, sink: str) -> tuple[Matrix, list[tuple[Mode, list[int]]]]:
    """All that a sink needs for every mode: its generator, and each mode's rows of it."""
    matrix, rows = generator(plan.code, plan.family, plan.code.network.incoming[sink])
    return matrix.tolist(), list(rows.items())


class Captures(NamedTuple):
    """Paths by port: for the inputs, and for the outputs' way back."""

    forward: list[str]
    back: list[str]


def captures(network: Network, settings: Settings, files: Files, node: str) -> Captures:
    if not settings.pcap_dir:
        return Captures([], [])

    def paths(folder: Path, edges: Sequence[int]) -> list[str]:
        return [str(capture_path(files.folder(folder), network.edges[edge].id)) for edge in edges]

    return Captures(
        forward=paths(Path(settings.pcap_dir), network.incoming[node]),
        back=paths(back_captures(settings.pcap_dir), network.outgoing[node]),
    )


def wiring(
    network: Network, ports: PortKind, fabric: Fabric, links: Links, node: str, hops: list[Hop], recorded: Captures
) -> Ports:
    inputs = [network.edges[edge] for edge in network.incoming[node]]
    outputs = [network.edges[edge] for edge in network.outgoing[node]]
    hops_left = [network.hops_to_the_end[edge.head] for edge in outputs]
    return Ports(
        kind=ports,
        inputs=[fabric.interfaces[edge.id].head for edge in inputs],
        outputs=[fabric.interfaces[edge.id].tail for edge in outputs],
        farthest_first=sorted(range(len(outputs)), key=hops_left.__getitem__, reverse=True),
        captures=recorded.forward,
        back_captures=recorded.back,
        links=plays(network, links, node),
        reverse_hops=hops,
    )


def plays(network: Network, links: Links, node: str) -> NodeLinks:
    return NodeLinks(
        inputs=[links.play(network.edges[edge].id) for edge in network.incoming[node]],
        outputs=[links.play(network.edges[edge].id) for edge in network.outgoing[node]],
    )


def addresses(network: Network, all_addresses: Mapping[str, str], node: str) -> Addresses | None:
    """The source can reach every sink, and a sink the source."""
    if node not in all_addresses:
        return None
    peers = network.sinks if node == network.source else [network.source]
    own, *others = (int(ipaddress.ip_address(all_addresses[name])) for name in (node, *peers))
    return Addresses(own, others)
