"""Keeps one agent running on every host, tells each what it needs of the plan, and holds the mode.

Relays and sinks are configured when they start and at no other time: `switch` speaks to the source alone.
"""

import asyncio
import contextlib
import dataclasses
import functools
import ipaddress
import math
import secrets
from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from slnc.algebra.mode import Mode
from slnc.controller.core.observations import generator, source_precoder
from slnc.controller.core.plan import Plan
from slnc.controller.core.schemes import draws
from slnc.controller.core.universal import Universal
from slnc.controller.emulation.backend import Backend
from slnc.controller.emulation.cables import cables
from slnc.controller.emulation.copies import Copy, forward_copies, reverse_copies
from slnc.controller.emulation.daemon.accounts import Accounts
from slnc.controller.emulation.daemon.agent import Agent, AgentUnavailableError
from slnc.controller.emulation.daemon.events import EventLog
from slnc.controller.emulation.daemon.offloading import Offloading
from slnc.controller.emulation.daemon.taps import TapList
from slnc.controller.emulation.events import RestartEvent, SwitchEvent
from slnc.controller.emulation.framing import code_format
from slnc.controller.emulation.links import Links, narrowest_link, network_parameters
from slnc.controller.emulation.reverse_routes import hops_by_node, routes, usable_shares
from slnc.controller.emulation.settings import Settings, capture_path, reverse_captures
from slnc.controller.emulation.tasks import together
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.progress import Progress
from slnc.node_agent.protocol import messages
from slnc.node_agent.protocol.wire import ETHERNET_BYTES
from slnc.node_agent.roles.reverse_path import LEVEL_SECONDS

_STARTS_AT_ONCE = 8
_QUEUED_SECONDS = 0.3  # for which frames of the old level may still arrive
_WAIT_SHARE, _LONGEST_WAIT = 0.01, 60.0  # between two looks, in virtual time
_SHORT_LIFE, _LONGEST_PAUSE = 1.0, 2.0  # an agent that keeps dying is restarted less and less often


class Supervisor:
    def __init__(self, plan: Plan, settings: Settings, backend: Backend) -> None:
        self.plan, self.settings, self.backend = plan, settings, backend
        self.network = network = plan.links
        repair, ends = settings.options.repair, [network.source, *network.sinks]
        self.code = code_format(plan, settings.fit.mtu, settings.fit.window, secrets.randbits(32), repair)
        self.links = Links(backend, plan, self.code.wire.frame_bytes, repair, settings.seed)
        self.network_parameters = messages.NetworkParameters()
        self.events = EventLog(settings.log_dir, backend)
        self.taps = TapList(backend, self.events)
        self.noise_was_seen = asyncio.Event()
        self.relay_failure: asyncio.Future[str] = asyncio.get_running_loop().create_future()  # the first, if any
        self.failed_relays: list[str] = []
        self.trace_warnings: dict[str, str] = {}  # by the name of a trace that fell behind or failed

        self.machines = list(dict.fromkeys(backend.machines.values()))
        self.cables = cables(plan, {node: machine.name for node, machine in backend.machines.items()})
        ledgers = {node: backend.ledger(node) for node in ends}
        are_copies = any(machine.is_remote for machine in self.machines)
        self.accounts = Accounts(network.source, ledgers, are_copies, backend.now)

        self.mode = settings.mode
        self.traffic = messages.Generate(mbit=0, size=1)
        self.precoding = functools.lru_cache(maxsize=64)(functools.partial(precoding, plan))
        self._left_at: dict[Mode, float] = {}
        self._run = 0

        self.reverse_routes = {sink: routes(plan, sink) for sink in network.sinks if backend.addresses}
        self._hops = hops_by_node(network, list(self.reverse_routes.values()))
        self._usable_shares: dict[str, messages.UsableShares | None] = {}
        self._draws = draws(plan.code, settings.seed) if plan.scheme == "rlnc" else []

        self.agents = {node: Agent(node, backend, self._take_notice) for node in network.nodes}
        self.source = self.agents[network.source]
        self.offloading = Offloading(backend.offload, network, self.links, self.agents)
        self._source_lock = asyncio.Lock()
        self._restarters: list[asyncio.Task[None]] = []

    async def start(self, progress: Progress) -> None:
        if not self.settings.options.ideal_links:
            await self.links.apply_the_topologys_settings()
        self._update_network_parameters()
        await self._start_agents(progress)
        await self.offloading.start(self._copies())
        self._restarters = [asyncio.create_task(self._keep_running(agent)) for agent in self.agents.values()]

    async def stop(self) -> None:
        self.offloading.stop()
        for restarter in self._restarters:
            restarter.cancel()
        # Sinks go first, so that a stopped relay which is woken to end can no longer change the accounts.
        await asyncio.gather(*(self.agents[sink].stop() for sink in self.network.sinks))
        await asyncio.gather(*(agent.stop() for agent in self.agents.values()))

    async def switch(self, mode: Mode) -> None:
        async with self._source_lock:
            request_by = functools.partial(messages.Switch, self.precoding(mode), mode.rate == 0)
            if not await self.source.call_in_time(request_by):
                raise EmulationError(f"the source was too slow to switch, so the mode stays {self.mode}; try again")
            self._left_at[self.mode] = self.backend.now()
            must_fall_silent = any(
                self.can_answer(sink) and not self.can_answer(sink, mode) for sink in self._usable_shares
            )
            self.mode = mode
            self.source.configurations += 1
        self.events.publish(SwitchEvent(self.events.now(), *mode))
        log = functools.partial(self.events.add, "switch", **mode._asdict(), configurations=self.source.configurations)
        asyncio.get_running_loop().call_later(0, log)  # the user's answer goes first
        if must_fall_silent:  # by then that sink has seen the new level, or no longer trusts the old one
            await asyncio.sleep(LEVEL_SECONDS + _QUEUED_SECONDS + self.network_parameters.lag)

    def can_answer(self, sink: str, mode: Mode | None = None) -> bool:
        """In this mode, or the current one."""
        mode, left = mode or self.mode, self._usable_shares.get(sink)
        if left is None:
            return bool(self.reverse_routes.get(sink))
        return bool(left.shares) and (left.safe_level is None or (mode.rate > 0 and mode.level <= left.safe_level))

    async def kill(self, wanted: str) -> None:
        agent = self.agent(wanted)
        await agent.state_and_stats()  # keeps its counts
        self.events.add("kill", node=agent.node)
        if agent.running:
            await self.offloading.agent_ends(agent.node)
            await agent.kill()

    async def inject(self, wanted: str, frame: bytes) -> None:
        network, longest = self.network, self.code.wire.frame_bytes
        index = network.edge_index[self.plan.names.edge(wanted)]
        edge = network.edges[index]
        if not ETHERNET_BYTES <= len(frame) <= longest:
            raise InputError(
                f"a frame here has from {ETHERNET_BYTES} to {longest:,} bytes with its Ethernet header, "
                f"not {len(frame):,}; start from one of `tap.frames()`"
            )
        await self.offloading.give_back_for_good(edge.head)
        await self.agent(edge.tail).call(messages.Inject(network.outgoing[edge.tail].index(index), frame))
        self.events.add("inject", edge=edge.id, bytes=len(frame))

    def agent(self, wanted: str) -> Agent:
        """Of the node that a user has named, unless it was lost."""
        agent = self.agents[self.plan.names.node(wanted)]
        if agent.machine.lost:
            raise EmulationError(f'"{agent.node}" was lost with {agent.machine.name}; `slnc status` shows what is left')
        return agent

    async def source_is_back(self) -> None:
        async with self._source_lock:
            return

    async def pause(self, seconds: float, waited: float, timeout: float) -> None:
        """Between two looks for something. In virtual time the looks thin out, so that a long wait costs little."""
        if self.backend.has_virtual_time:
            seconds = max(min(waited * _WAIT_SHARE, _LONGEST_WAIT, timeout - waited), seconds)
        await asyncio.sleep(seconds)

    def strongest_mode_since(self, moment: float) -> Mode:
        modes = [self.mode, *(mode for mode, left_at in self._left_at.items() if left_at >= moment)]
        return max((mode for mode in modes if mode.rate), key=lambda mode: mode.level, default=Mode(0, 0))

    def dead_edges(self) -> set[int]:
        dead = {edge.id for edge in self.links.edges.values() if edge.loses_all}
        return {self.network.edge_index[edge_id] for edge_id in dead | self.lost_edges()}

    def lost_edges(self) -> set[str]:
        """Those with an end on a machine that is lost."""
        lost = {node for node, agent in self.agents.items() if agent.machine.lost}
        return {edge.id for edge in self.network.edges if edge.tail in lost or edge.head in lost}

    def surviving_edges(self) -> set[int]:
        return self.plan.failures.surviving(self.dead_edges())

    def announce_links(self) -> None:
        """Spare the sinks the wait for frames that cannot come, and have the source look again. No code changes."""
        lag = self.network_parameters.lag
        self._update_network_parameters()
        waits_by_lag = (self._draws or self.settings.relays) and lag != self.network_parameters.lag
        for agent in self.agents.values() if waits_by_lag else [self.source]:
            agent.notify(messages.NetworkChanged(self.network_parameters))
        alive = self.surviving_edges()
        for sink in self.network.sinks:
            self.agents[sink].notify(messages.PathsChanged(self._paths(sink, alive)))

    def configuration(self, plan: Plan, node: str, alive: set[int]) -> messages.Configure:
        """All that the node's agent is told when it starts, for this plan. `alive` are the edges that deliver."""
        agent = self.agents[node]
        role, clocks = self._role(plan, node, alive), agent.machine.clocks(self.source.machine)
        code, ports, lag = self.code.as_message(), self._ports(node), self.network_parameters.lag
        recoding, user_relay = self._recoding(node), self._user_relay(node)
        return messages.Configure(code, ports, self._run, agent.life, role, clocks, recoding, lag, user_relay)

    def _copies(self) -> list[Copy]:
        """Captures are the agents' to write, and whoever asks for Scapy's sockets wants them used."""
        settings = self.settings
        if not self.backend.offload or settings.pcap_dir or settings.options.ports != "native":
            return []
        reverse_wire = self.code.reverse_path(self.code.window).wire
        forward = forward_copies(self.plan, self.code.wire, but_not=list(settings.relays))
        return [*forward, *reverse_copies(self.plan, reverse_wire, self._hops)]

    def _user_relay(self, node: str) -> messages.UserRelay | None:
        if node not in self.settings.relays:
            return None
        network = self.network
        inputs, outputs = (
            [network.edges[edge].id for edge in side[node]] for side in (network.incoming, network.outgoing)
        )
        return messages.UserRelay(self.settings.relays[node], inputs, outputs)

    def _take_notice(self, node: str, notice: messages.Notice) -> None:
        if isinstance(notice, messages.NoiseSeen):
            self.noise_was_seen.set()
            return
        failure = f'your relay on "{node}" ({self.settings.relays[node]}) failed {notice.failure}'
        self.events.add("relay_failed", node=node, traceback=failure)
        self.failed_relays.append(node)
        if not self.relay_failure.done():
            self.relay_failure.set_result(failure)

    def _recoding(self, node: str) -> messages.Recoding | None:
        if not self._draws:
            return None
        kernels = [draw[node].tolist() for draw in self._draws if node in draw]
        return messages.Recoding(kernels, self._depths[node])

    @functools.cached_property
    def _depths(self) -> dict[str, int]:
        network, depths = self.network, dict[str, int]()
        for node in network.order:
            before = [depths[network.edges[edge].tail] for edge in network.incoming[node]]
            depths[node] = max(before, default=0) + (len(before) > 1)
        return depths

    def _update_network_parameters(self) -> None:
        links = self.links.edges.values()
        # Answers are not corrected, so for them an edge that is always jammed is as good as dead.
        broken = self.dead_edges() | {self.network.edge_index[link.id] for link in links if link.corrupt == 100}
        self._usable_shares = {
            sink: usable_shares(self.plan, paths, broken) for sink, paths in self.reverse_routes.items()
        }
        needs_the_level = any(
            left and left.shares and left.safe_level is not None for left in self._usable_shares.values()
        )
        parameters = network_parameters(self.network, links, self.code.wire.frame_bytes)
        self.network_parameters = replace(parameters, needs_the_level=needs_the_level)

    def _paths(self, sink: str, alive: set[int]) -> messages.Paths:
        """Behind recoding relays and users' own, a sink finds out by itself which edges have stopped."""
        may_deliver = alive | self._behind_users_relays()
        cut_off = [edge not in may_deliver and not self._draws for edge in self.network.incoming[sink]]
        on_its_routes = set[int]().union(*self.reverse_routes.get(sink, ()))
        links = (self.links.edges[self.network.edges[edge].id] for edge in on_its_routes)
        reverse_path = (dataclasses.replace(link, lanes=1) for link in links)  # each carries one share
        pace = narrowest_link(reverse_path, self.code.wire.frame_bytes)
        return messages.Paths(cut_off, self.network_parameters, pace, self._usable_shares.get(sink))

    def _behind_users_relays(self) -> set[int]:
        """The edges that their frames can reach. A user's relay may send without its inputs."""
        network, found = self.network, set[int]()
        dead = self.dead_edges() if self.settings.relays else set()
        for node in network.order if self.settings.relays else ():
            if node in self.settings.relays or found.intersection(network.incoming[node]):
                found.update(edge for edge in network.outgoing[node] if edge not in dead)
        return found

    def _ports(self, node: str) -> messages.Ports:
        network, interfaces, pcap_dir = self.network, self.backend.interfaces, self.settings.pcap_dir
        inputs = [network.edges[edge].id for edge in network.incoming[node]]
        outputs = [network.edges[edge].id for edge in network.outgoing[node]]
        hops_left = [network.hops_to_the_end[network.edges[edge].head] for edge in network.outgoing[node]]
        return messages.Ports(
            kind=self.settings.options.ports,
            inputs=[interfaces[edge_id].head for edge_id in inputs],
            outputs=[interfaces[edge_id].tail for edge_id in outputs],
            input_lanes=[self.links.edges[edge_id].lanes for edge_id in inputs],
            output_lanes=[self.links.edges[edge_id].lanes for edge_id in outputs],
            farthest_first=sorted(range(len(outputs)), key=hops_left.__getitem__, reverse=True),
            captures=self._captures(node, Path(pcap_dir), inputs) if pcap_dir else [],
            reverse_captures=self._captures(node, reverse_captures(pcap_dir), outputs) if pcap_dir else [],
            links=self.links.of_node(node),
            reverse_hops=self._hops.get(node, []),
        )

    def _captures(self, node: str, folder_at_home: Path, edge_ids: Sequence[str]) -> list[str]:
        folder = self.agents[node].machine.files.folder(folder_at_home)
        return [str(capture_path(folder, edge_id)) for edge_id in edge_ids]

    def _role(
        self, plan: Plan, node: str, alive: set[int]
    ) -> messages.SourceRole | messages.RelayRole | messages.SinkRole:
        network, kernels, tun = self.network, plan.code.kernels, self._addresses(node)
        if node == network.source:
            first, paused = self.precoding(self.mode), self.mode.rate == 0
            sinks, parameters = len(network.sinks), self.network_parameters
            coefficients = kernels[node].T.tolist() if self._draws else None
            return messages.SourceRole(sinks, first, paused, self.traffic, parameters, tun, coefficients)
        kernel = kernels[node].tolist() if node in kernels else None
        if node not in network.sinks:
            return messages.RelayRole(kernel)
        matrix, rows = generator(plan.code, plan.family, None if self._draws else plan.code.network.incoming[node])
        return messages.SinkRole(
            number=network.sinks.index(node),
            kernel=kernel,
            generator=matrix.tolist(),
            rows=list(rows.items()),
            times_x=plan.family.times_x.tolist() if isinstance(plan.family, Universal) else None,
            first_mode=plan.region.held(self.mode),
            folder=str(self.agents[node].machine.files.folder(self.settings.sink_folder(node))),
            log_limit_bytes=math.ceil(self.settings.options.log_limit * 1e6),
            paths=self._paths(node, alive),
            tun=tun,
        )

    def _addresses(self, node: str) -> messages.Addresses | None:
        """The source can reach every sink, and a sink the source."""
        network, addresses = self.network, self.backend.addresses
        if node not in addresses:
            return None
        peers = network.sinks if node == network.source else [network.source]
        own, *others = (int(ipaddress.ip_address(addresses[name])) for name in (node, *peers))
        return messages.Addresses(own, others)

    async def _start_agents(self, progress: Progress) -> None:
        waiting, alive = list(self.agents.values()), self.surviving_edges()

        async def start_in_turn() -> None:
            while waiting:
                progress("starting agents", len(self.agents) - len(waiting), len(self.agents))
                agent = waiting.pop()
                await agent.start(self.configuration(self.plan, agent.node, alive))

        await together(start_in_turn() for _ in range(_STARTS_AT_ONCE))

    async def _keep_running(self, agent: Agent) -> None:
        pause = 0.0
        while True:
            started = self.backend.now()
            await agent.ended.wait()
            if agent.machine.lost:
                return
            died_young = self.backend.now() - started < _SHORT_LIFE
            pause = min(2 * pause + 0.01, _LONGEST_PAUSE) if died_young else 0
            # Holding the lock makes a switch wait, so the source comes back in the mode that was last set.
            async with self._source_lock if agent is self.source else contextlib.nullcontext():
                await self._restart(agent, pause)

    async def _restart(self, agent: Agent, pause: float) -> None:
        self.events.add("agent_ended", node=agent.node, pid=agent.pid)
        await agent.stop()
        with contextlib.suppress(EmulationError):  # its machine is going too
            await self.offloading.agent_ends(agent.node)
        if agent is self.source:
            self._run += 1
            self.accounts.source_ended()
        await asyncio.sleep(pause)
        try:
            config = self.configuration(self.plan, agent.node, self.surviving_edges())
            if config.recoding and config.recoding.draws and agent is not self.source:
                first = (await self.source.call(messages.GetOutstanding())).next_generation
                config = replace(config, recoding=replace(config.recoding, first=first))
            await agent.start(config)
        except AgentUnavailableError as error:
            self.events.add("restart_failed", node=agent.node, error=str(error))
            await agent.stop()
            agent.ended.set()
        else:
            self.events.add("restart", node=agent.node, pid=agent.pid, configurations=agent.configurations)
            self.events.publish(RestartEvent(self.events.now(), agent.node))
            self.announce_links()
            await self.offloading.agent_has_restarted(agent.node)


def precoding(plan: Plan, mode: Mode) -> messages.Precoding:
    """At rate 0 the source is given the mode in which held data would have to leave."""
    mode = plan.region.held(mode)
    return messages.Precoding(mode, source_precoder(plan.code, plan.family, mode).tolist())
