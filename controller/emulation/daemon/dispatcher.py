"""Answers the users' requests. Their values are checked here, so that no request can hurt an agent.

The serving end of the control socket. A client that hangs or talks nonsense harms only itself.
"""

import asyncio
import os
import time
import traceback
from pathlib import Path
from typing import Any, assert_never

from msgspec.structs import replace

from slnc.controller.backends.mininet.cluster import machine
from slnc.controller.emulation import requests
from slnc.controller.emulation.daemon.agent import Agent, AgentUnavailableError
from slnc.controller.emulation.daemon.caveats import LoadMonitor, caveats
from slnc.controller.emulation.daemon.link_changes import LinkChanger
from slnc.controller.emulation.daemon.machines import Watch
from slnc.controller.emulation.daemon.status import collect_status
from slnc.controller.emulation.daemon.supervisor import Supervisor
from slnc.controller.emulation.daemon.traffic import Traffic
from slnc.controller.emulation.links import checked_settings
from slnc.controller.emulation.requests import MAX_REQUEST_BYTES, Answer, ChangeLink, Down, Failure, Request, SwitchMode
from slnc.controller.emulation.status import DownReport, EdgeReport, Status
from slnc.controller.errors import EmulationError, InputError, VerificationError
from slnc.controller.plans.plan_file import to_document
from slnc.controller.progress import Progress
from slnc.node_agent.protocol import messages, rpc
from slnc.topologies import TopologyError

_LAST_FLUSH_SECONDS = 1.0

SILENCE_SECONDS = 5.0
_PROGRESS_SECONDS = 0.05
_MOST_UNREAD_BYTES = 2**26
_UNINTERRUPTED = (SwitchMode, ChangeLink, Down)  # half done, these would leave the controller's records wrong
EXPECTED_ERRORS = (InputError, TopologyError, VerificationError, EmulationError)  # any other is a bug


class Dispatcher:
    """`stopping` is set when the daemon should end."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self._plan = supervisor, supervisor.plan
        self._traffic = Traffic(supervisor)
        self._link_changer = LinkChanger(supervisor)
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
                given_up_on = await self._traffic.flush(request.timeout, progress)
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
                await machine.hold(self._agent(request.node).site, request.token)
            case requests.SignalProgram():
                await machine.signal(self._agent(request.node).site, request.token, request.number, attachment)
            case requests.GetTapSite():
                return self._tap_site(request)
            case requests.GetNextGeneration():
                return await self._next_generation()
            case requests.GetMode():
                return self._supervisor.mode
            case requests.GetPlan():
                return to_document(self._plan)
            case requests.AwaitAnEvent():
                return await supervisor.events.beyond(request.seen, request.timeout)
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
            await self._link_changer.change(edge_ids, request.up, settings)
        return list(map(self._supervisor.links.describe, edge_ids))

    async def _kill(self, agent: Agent) -> None:
        await agent.state_and_stats()  # keeps its counts
        self._supervisor.events.add("kill", node=agent.node)
        if agent.running:
            await agent.kill()

    async def _packet_files(self, sink: str, progress: Progress) -> list[messages.Extent]:
        agent = self._supervisor.agents[sink]
        extents, files = await agent.ask(messages.GetExtents()), agent.site.files
        await files.collect(progress)
        return [replace(extent, path=str(files.at_home(Path(extent.path)))) for extent in extents]

    def _host(self, agent: Agent) -> requests.Host:
        borrowed = self._supervisor.settings.borrowed is not None
        return requests.Host(agent.host_pid, borrowed, agent.site.login, machine.folder(agent.site))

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
            return (await self._supervisor.source.ask(messages.GetOutstanding())).next_generation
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


def failure_of(error: Exception) -> Failure:
    if isinstance(error, VerificationError):
        return Failure("verification", str(error))
    return Failure("input" if isinstance(error, InputError | TopologyError) else "emulation", str(error))


class Connection(asyncio.Protocol):
    """Answers one request at a time. A client that leaves cancels its request."""

    def __init__(self, desk: Dispatcher) -> None:
        self._desk = desk
        self._reader = rpc.ParcelReader(MAX_REQUEST_BYTES)
        self._answering: asyncio.Task[None] | None = None
        self._may_cancel = True
        self._told_at = 0.0

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport
        self._await_a_request()

    def data_received(self, data: bytes) -> None:
        try:
            for parcel in self._reader.feed(data):
                if self._answering:
                    raise rpc.ProtocolError("a request came before the answer to the last")
                self._silence.cancel()
                self._answering = asyncio.create_task(self._answer(parcel))
        except rpc.ProtocolError as error:
            self._hang_up(f"not a request of this version of slnc ({error})")

    def connection_lost(self, exc: Exception | None) -> None:
        self._silence.cancel()
        if self._answering and self._may_cancel:
            self._answering.cancel()

    def _await_a_request(self) -> None:
        complaint = f"no request for {SILENCE_SECONDS:g} s"
        self._silence = asyncio.get_running_loop().call_later(SILENCE_SECONDS, self._hang_up, complaint)

    async def _answer(self, parcel: rpc.Parcel) -> None:
        self._say(*await self._outcome(parcel))
        self._answering, self._may_cancel = None, True
        if self._transport.get_write_buffer_size() > _MOST_UNREAD_BYTES:  # it asks and never listens
            self._transport.abort()
        elif not self._transport.is_closing():
            self._await_a_request()

    async def _outcome(self, parcel: rpc.Parcel) -> tuple[Answer, object]:
        try:
            request = parcel.value(Request)
        except rpc.ProtocolError as error:
            reason = str(error).replace("$[0].", "")
            return Answer.FAILURE, Failure("input", f"an argument has the wrong type: {reason}")
        self._may_cancel = not isinstance(request, _UNINTERRUPTED)
        try:
            return Answer.RESULT, await self._desk.answer(request, parcel.attachment, self._progress)
        except EXPECTED_ERRORS as error:
            return Answer.FAILURE, failure_of(error)
        except Exception as error:
            traceback.print_exc()
            return Answer.FAILURE, Failure("emulation", f"slnc has a bug: {error!r}; controller.log has the traceback")

    def _progress(self, what: str, done: int, total: int) -> None:
        if time.monotonic() - self._told_at > _PROGRESS_SECONDS and not self._transport.get_write_buffer_size():
            self._told_at = time.monotonic()
            self._say(Answer.PROGRESS, (what, done, total))

    def _hang_up(self, complaint: str) -> None:
        self._say(Answer.FAILURE, Failure("input", complaint))
        self._transport.close()

    def _say(self, kind: Answer, value: object) -> None:
        if not self._transport.is_closing():
            self._transport.write(rpc.encode(kind, value))
