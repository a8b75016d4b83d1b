"""Answers the users' requests. Their values are checked here, so that no request can hurt an agent."""

import asyncio
import math
import os
from collections.abc import Awaitable
from pathlib import Path
from typing import Any, assert_never

from msgspec.structs import replace

from slnc.controller.emulation import requests
from slnc.controller.emulation.daemon.agent import AgentUnavailableError
from slnc.controller.emulation.daemon.caveats import LoadMonitor, caveats
from slnc.controller.emulation.daemon.link_changes import LinkChanger
from slnc.controller.emulation.daemon.machines import MachineMonitor
from slnc.controller.emulation.daemon.status import collect_status
from slnc.controller.emulation.daemon.supervisor import Supervisor
from slnc.controller.emulation.daemon.suspects import announce_suspects
from slnc.controller.emulation.daemon.trace_player import TracePlayer
from slnc.controller.emulation.daemon.traffic import Traffic
from slnc.controller.emulation.links import check_repair, checked_settings
from slnc.controller.emulation.status import DownReport, EdgeReport, Status
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.options import as_keywords
from slnc.controller.plans.plan_file import to_document
from slnc.controller.progress import Progress
from slnc.node_agent.protocol import messages, rpc
from slnc.node_agent.storage.pcap import PCAP_HEADER
from slnc.topologies import TopologyError

_LAST_FLUSH_SECONDS = 1.0
_ARRIVAL_POLL_SECONDS = 0.002
_LONGEST_SLEEP = 1e9


class Dispatcher:
    """It sets `stopping` when the controller's process should end."""

    def __init__(self, supervisor: Supervisor, stopping: asyncio.Event) -> None:
        self._supervisor, self._plan, self._backend = supervisor, supervisor.plan, supervisor.backend
        self._traffic = Traffic(supervisor)
        self._link_changer = LinkChanger(supervisor)
        self._traces = TracePlayer(supervisor, self._link_changer)
        self._machines = MachineMonitor(supervisor)
        self._load = LoadMonitor(supervisor)
        self._stopping = stopping
        self._closing: asyncio.Task[Status] | None = None

    async def open(self) -> None:
        """Once the agents are running."""
        self._supervisor.events.add("up", status=await collect_status(self._supervisor, self._load))
        self._supervisor.events.start_the_clock()
        self._watchers = list(map(asyncio.create_task, (self._load.watch(), announce_suspects(self._supervisor))))

    async def handle(self, request: requests.ControlRequest, call: rpc.Call) -> object:
        """The request may also be one of the back end's own."""
        try:
            if isinstance(request, requests.Change):
                return await self._change(request, call)
            if isinstance(request, requests.Query):
                return await self._answer(request)
            if isinstance(request, requests.Down):
                with self._backend.while_a_user_waits(call.keep_alive):
                    return await asyncio.shield(self._down(call.progress))
            if isinstance(request, requests.Waiting):
                with self._backend.while_a_user_waits(call.keep_alive):
                    return await self._unless_a_relay_fails(self._wait(request, call))
            if isinstance(request, requests.Sleep):
                return await self._unless_a_relay_fails(self._sleep(request.seconds, call.progress))
            if isinstance(request, requests.Background):
                return await self._in_the_background(request)
            return await self._backend.handle(request, call)
        except TopologyError as error:
            raise InputError(str(error)) from None

    async def close(self) -> Status:
        """Stop the agents and log the last status, once, whoever asks."""
        self._closing = self._closing or asyncio.create_task(self._close())
        return await self._closing

    async def _unless_a_relay_fails(self, work: Awaitable[Any]) -> object:
        """Whoever waits for traffic gets the traceback of a user's relay at once."""
        if not self._supervisor.settings.relays:
            return await work
        failure, task = self._supervisor.relay_failure, asyncio.ensure_future(work)
        try:
            if not failure.done():
                await asyncio.wait([failure, task], return_when=asyncio.FIRST_COMPLETED)
            if failure.done():
                raise EmulationError(failure.result())
            return task.result()
        finally:
            task.cancel()

    async def _answer(self, request: requests.Query) -> object:
        match request:
            case requests.GetStatus():
                return await collect_status(self._supervisor, self._load)
            case requests.GetMode():
                return self._supervisor.mode
            case requests.GetPlan():
                return to_document(self._plan)
            case requests.GetBackend():
                return self._backend.name
            case requests.GetTime():
                return requests.Time(self._supervisor.events.now(), self._backend.date())
            case requests.GetTapSite():
                return self._tap_site(request.edges)
            case _:
                assert_never(request)

    async def _change(self, request: requests.Change, call: rpc.Call) -> object:
        match request:
            case requests.SwitchMode():
                await self._wait_for_the_source()
                return await self._switch(request)
            case requests.ChangeLink():
                return await self._change_link(request)
            case requests.Kill():
                await self._supervisor.kill(request.node)
            case requests.SetTraffic():
                await self._wait_for_the_source()
                await self._traffic.set_rate(request.mbit, request.size)
            case requests.StartTap():
                since = self._supervisor.taps.add(request.edges, request.nodes)
                return requests.TapStart(since, await self._next_generation())
            case requests.EndTap():
                self._supervisor.taps.remove(request.since)
            case requests.Inject():
                await self._supervisor.inject(request.edge, call.attachment)
            case _:
                assert_never(request)
        return None

    async def _wait(self, request: requests.Waiting, call: rpc.Call) -> object:
        if isinstance(request, requests.Flush | requests.GetPacketFiles) and math.isnan(request.timeout):
            raise InputError("the timeout must be a number of seconds, not nan")
        match request:
            case requests.SendPackets():
                await self._traffic.send_packets(call.attachment)
            case requests.SendFile():
                return await self._traffic.send_file(request.path, call.progress)
            case requests.Replay():
                return await self._traffic.replay(request, call.progress)
            case requests.Flush():
                given_up_on = await self._traffic.flush(request.timeout, call.progress)
                await self._machines.collect(call.progress)
                return given_up_on
            case requests.GetPacketFiles():
                return await self._packet_files(request, call.progress)
            case requests.GetEvents():
                return await self._supervisor.events.published_after(request.seen, request.until)
            case _:
                assert_never(request)
        return None

    async def _in_the_background(self, request: requests.Background) -> object:
        match request:
            case requests.InTheBackground():
                self._traffic.start_job(request.job)
            case requests.StopBackgroundJobs():
                self._traffic.stop_jobs()
            case requests.AwaitAnEvent():
                return await self._supervisor.events.beyond(request.seen, request.timeout)
            case requests.KeepTap():
                await self._supervisor.taps.keep_until_cancelled(request.since)
            case requests.AwaitTheEnd():
                await asyncio.Event().wait()
            case _:
                assert_never(request)
        return None

    async def _wait_for_the_source(self) -> None:
        """Its restart takes time, which in the simulator must be let pass."""
        if not self._supervisor.source.running:
            with self._backend.while_a_user_waits(lambda: None):
                await self._supervisor.source_is_back()

    async def _switch(self, request: requests.SwitchMode) -> requests.Switched:
        mode = self._plan.region.resolve(request.rate, request.level)
        await self._supervisor.switch(mode)
        return requests.Switched(mode, held_level=self._supervisor.precoding(mode).mode.level)

    async def _change_link(self, request: requests.ChangeLink) -> list[EdgeReport]:
        edge_ids = self._plan.names.edges_meant(request.edge)
        most_repair = self._supervisor.settings.options.repair
        values = checked_settings(as_keywords(replace(request.settings, trace=None)), most_repair)
        if request.trace:
            check_repair(request.trace.most_repair, most_repair)
        if request.up is not None:
            values["up"] = request.up
            self._traces.note_a_users_change(edge_ids)
        if values:
            await self._link_changer.change(edge_ids, values)
        if request.trace:
            await self._traces.play(edge_ids, request.trace)
        return list(map(self._supervisor.links.describe, edge_ids))

    async def _sleep(self, seconds: float, progress: Progress) -> None:
        if not 0 <= seconds <= _LONGEST_SLEEP:
            raise InputError(f"the seconds to sleep must be a number from 0 to {_LONGEST_SLEEP:g}, not {seconds!r}")
        started = self._backend.now()

        def report() -> None:
            progress("waiting", int(10 * (self._backend.now() - started)), int(10 * seconds))

        with self._backend.while_a_user_waits(report):
            await asyncio.sleep(seconds)

    async def _packet_files(self, request: requests.GetPacketFiles, progress: Progress) -> list[messages.Extent]:
        sink, sinks = self._plan.names.node(request.sink), self._supervisor.network.sinks
        if sink not in sinks:
            raise InputError(f'"{sink}" is not a sink; the sinks are {", ".join(sinks)}')
        agent, started = self._supervisor.agents[sink], self._backend.now()
        files = agent.machine.files
        while True:
            there = await agent.call(messages.GetExtents())
            extents = [replace(extent, path=str(files.at_home(Path(extent.path)))) for extent in there]
            has_grown = any(extent.size > max(request.read.get(extent.path, 0), PCAP_HEADER.size) for extent in extents)
            waited = self._backend.now() - started
            if has_grown or waited >= request.timeout:
                await files.collect(progress)
                return extents
            progress("waiting for packets", 0, 1)
            await self._supervisor.pause(_ARRIVAL_POLL_SECONDS, waited, request.timeout)

    def _tap_site(self, edge_ids: list[str]) -> requests.TapSite:
        supervisor, network = self._supervisor, self._supervisor.network
        tapped = [network.edges[network.edge_index[self._plan.names.edge(edge_id)]] for edge_id in edge_ids]
        witnesses = [network.edges[edge] for edge in network.outgoing[network.source]]
        heard_at = [*((edge.id, edge.head) for edge in tapped), *((edge.id, edge.tail) for edge in witnesses)]
        return requests.TapSite(
            tapped=[edge.id for edge in tapped],
            witnesses=[edge.id for edge in witnesses],
            backend=self._backend.name,
            probes=self._backend.probes([(edge_id, supervisor.agent(node).node) for edge_id, node in heard_at]),
            emulation=supervisor.code.wire.emulation,
            mtu=supervisor.settings.fit.mtu,
            window=supervisor.settings.fit.window,
            lag=supervisor.network_parameters.lag,
            log_dir=supervisor.settings.log_dir,
        )

    async def _next_generation(self) -> tuple[int, int] | None:
        try:
            return (await self._supervisor.source.call(messages.GetOutstanding())).next_generation
        except AgentUnavailableError:
            return None

    async def _down(self, progress: Progress) -> DownReport:
        try:
            with self._backend.while_a_user_waits(lambda: None):  # even if the user leaves
                self._traffic.stop_generating()
                await self._traffic.flush(_LAST_FLUSH_SECONDS, progress)
                await self._machines.collect(progress)
            status = await self.close()
        finally:
            self._stopping.set()
        accounts = status["accounts"]
        return DownReport(
            pid=os.getpid(),
            backend=self._backend.name,
            log_dir=status["log_dir"],
            unsent_bytes=status["nodes"][self._supervisor.network.source].get("backlog_bytes", 0),
            undelivered_bytes={
                sink: each["accepted_bytes"] - each["delivered_bytes"] for sink, each in accounts.items()
            },
            accounts=accounts,
            **caveats(self._supervisor, self._load),
        )

    async def _close(self) -> Status:
        supervisor = self._supervisor
        for watcher in self._watchers:
            watcher.cancel()
        await self._traces.stop()
        self._traffic.stop_generating()
        await self._traffic.close()
        status = await collect_status(supervisor, self._load)
        await supervisor.stop()
        await self._machines.finish()
        # These are final, now that nothing moves.
        status = Status({**status, **caveats(supervisor, self._load), "accounts": supervisor.accounts.by_sink()})
        supervisor.events.add("down", status=status)
        return status
