"""Answers the users' requests. Their values are checked here, so that no request can hurt an agent."""

import asyncio
import os
from pathlib import Path
from typing import assert_never

from msgspec.structs import replace

from ....node_agent.protocol import orders
from ...errors import EmulationError, InputError
from ...plans.plan_file import to_document
from ...progress import Progress
from ..control import requests
from ..control.link_settings import checked_settings
from ..control.reports import DownReport, EdgeReport, Status
from .agent import Agent, AgentUnavailableError
from .caveats import caveats
from .load import LoadMonitor
from .remote import programs
from .remote.watch import Watch
from .status import collect_status
from .steering import Steering
from .supervisor import Supervisor
from .traffic import Traffic

_LAST_FLUSH_SECONDS = 1.0


class Desk:
    """`stopping` is set when the daemon should end."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self._plan = supervisor, supervisor.plan
        self._traffic = Traffic(supervisor)
        self._steering = Steering(supervisor)
        self._watch = Watch(supervisor)
        self._load = LoadMonitor(supervisor)
        self._closing: asyncio.Task[Status] | None = None
        self.stopping = asyncio.Event()

    async def open(self) -> None:
        """Once the agents are running."""
        self._supervisor.events.add("up", status=await collect_status(self._supervisor, self._load))
        self._watching_the_load = asyncio.create_task(self._load.watch())

    async def answer(self, request: requests.Request, attachment: bytes, progress: Progress) -> object:
        supervisor = self._supervisor
        match request:
            case requests.SwitchMode():
                return await self._switch(request)
            case requests.SendPackets():
                await self._traffic.send_packets(attachment)
            case requests.SendFile():
                return await self._traffic.send_file(request.path, progress)
            case requests.SetTraffic():
                await self._traffic.set_rate(request.mbit, request.size)
            case requests.Flush():
                given_up_on = await self._traffic.flush(request.patience, progress)
                await self._watch.collect(progress)
                return given_up_on
            case requests.ChangeLink():
                return await self._change_link(request)
            case requests.Kill():
                await self._kill(self._agent(request.node))
            case requests.GetStatus():
                return await collect_status(supervisor, self._load)
            case requests.GetPacketFiles():
                return await self._packet_files(self._sink(request.sink), progress)
            case requests.GetHost():
                return self._host(self._agent(request.node))
            case requests.HoldProgram():
                await programs.hold(self._agent(request.node).site, request.token)
            case requests.SignalProgram():
                await programs.signal(self._agent(request.node).site, request.token, request.number, attachment)
            case requests.GetTapSite():
                return self._tap_site(request)
            case requests.GetNextGeneration():
                return await self._next_generation()
            case requests.GetMode():
                return self._supervisor.mode
            case requests.GetPlan():
                return to_document(self._plan)
            case requests.AwaitAnEvent():
                return await supervisor.events.beyond(request.seen, request.patience)
            case requests.AwaitTheEnd():
                await asyncio.Event().wait()
            case requests.Down():
                return await self._down(progress)
            case _:
                assert_never(request)
        return None

    async def close(self) -> Status:
        """Stop the agents and log the last status, once, whoever asks."""
        self._closing = self._closing or asyncio.create_task(self._close())
        return await self._closing

    async def _close(self) -> Status:
        supervisor = self._supervisor
        self._traffic.stop_generating()
        await self._traffic.close_files()
        status = await collect_status(supervisor, self._load)
        await supervisor.stop()
        await self._watch.finish()
        # These are final, now that nothing moves.
        status = Status({**status, **caveats(supervisor, self._load), "accounts": supervisor.accounts.by_sink()})
        supervisor.events.add("down", status=status)
        return status

    async def _switch(self, request: requests.SwitchMode) -> requests.Switched:
        mode = self._plan.region.resolve(request.rate, request.level)
        await self._supervisor.switch(mode)
        return requests.Switched(mode, held_level=self._supervisor.precoding(mode).mode.level)

    async def _change_link(self, request: requests.ChangeLink) -> list[EdgeReport]:
        edge_ids = self._plan.names.edges_meant(request.edge)
        settings = checked_settings(request.settings, self._supervisor.settings.repair)
        if request.up is not None or settings:
            await self._steering.change(edge_ids, request.up, settings)
        return list(map(self._supervisor.links.describe, edge_ids))

    async def _kill(self, agent: Agent) -> None:
        await agent.state_and_figures()  # keeps its counts
        self._supervisor.events.add("kill", node=agent.node)
        if agent.running:
            await agent.kill()

    async def _packet_files(self, sink: str, progress: Progress) -> list[orders.Extent]:
        agent = self._supervisor.agents[sink]
        extents, files = await agent.ask(orders.GetExtents()), agent.site.files
        await files.collect(progress)
        return [replace(extent, path=str(files.at_home(Path(extent.path)))) for extent in extents]

    def _host(self, agent: Agent) -> requests.Host:
        borrowed = self._supervisor.settings.borrowed is not None
        return requests.Host(agent.host_pid, borrowed, agent.site.login, programs.folder(agent.site))

    def _tap_site(self, request: requests.GetTapSite) -> requests.TapSite:
        supervisor, network = self._supervisor, self._supervisor.network
        interfaces = supervisor.fabric.interfaces
        tapped = [network.edges[network.edge_index[self._plan.names.edge(edge_id)]] for edge_id in request.edges]
        witnesses = [network.edges[edge] for edge in network.outgoing[network.source]]

        def probe(edge_id: str, node: str, interface: str) -> requests.Probe:
            agent = self._agent(node)
            return requests.Probe(edge_id, agent.host_pid, interface, agent.site.login)

        return requests.TapSite(
            tapped=[probe(edge.id, edge.head, interfaces[edge.id].head) for edge in tapped],
            witnesses=[probe(edge.id, edge.tail, interfaces[edge.id].tail) for edge in witnesses],
            emulation=supervisor.code.wire.emulation,
            mtu=supervisor.settings.mtu,
            window=supervisor.settings.window,
            lag=supervisor.conditions.lag,
            log_dir=supervisor.settings.log_dir,
        )

    async def _next_generation(self) -> tuple[int, int] | None:
        try:
            return (await self._supervisor.source.ask(orders.GetOutstanding())).next_generation
        except AgentUnavailableError:
            return None

    async def _down(self, progress: Progress) -> DownReport:
        try:
            self._traffic.stop_generating()
            await self._traffic.flush(_LAST_FLUSH_SECONDS, progress)
            await self._watch.collect(progress)
            status = await self.close()
        finally:
            self.stopping.set()
        accounts = status["accounts"]
        return DownReport(
            pid=os.getpid(),
            log_dir=status["log_dir"],
            unsent_bytes=status["nodes"][self._supervisor.network.source].get("backlog_bytes", 0),
            undelivered_bytes={
                sink: each["accepted_bytes"] - each["delivered_bytes"] for sink, each in accounts.items()
            },
            accounts=accounts,
            **caveats(self._supervisor, self._load),
        )

    def _agent(self, wanted: str) -> Agent:
        agent = self._supervisor.agents[self._plan.names.node(wanted)]
        if agent.site.lost:
            raise EmulationError(f'"{agent.node}" was lost with {agent.site.name}; `slnc status` shows what is left')
        return agent

    def _sink(self, wanted: str) -> str:
        node, sinks = self._plan.names.node(wanted), self._supervisor.network.sinks
        if node not in sinks:
            raise InputError(f'"{node}" is not a sink; the sinks are {", ".join(sinks)}')
        return node
