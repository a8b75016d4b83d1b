"""Looks after a cluster while it runs: keeps the agents' clocks right, and draws the consequences of a lost machine.

What a tap on the cable between two machines learns. VXLAN is not encrypted, so it hears every edge that crosses.
"""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Collection, Mapping

from slnc.controller.backends.mininet.cluster.machine import RemoteSite
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.daemon.supervisor import Supervisor
from slnc.controller.emulation.reverse_routes import routes
from slnc.controller.emulation.status import CableReport
from slnc.controller.progress import Progress
from slnc.node_agent.protocol import messages
from slnc.node_agent.storage.pcap import cut_after_whole_records

_CLOCK_SECONDS = 1.0


class Watch:
    """On one machine it has nothing to do."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self._network = supervisor, supervisor.network
        self._sites = [site for site in supervisor.machines if isinstance(site, RemoteSite)]
        self._mourning = {site: asyncio.create_task(self._mourn(site)) for site in self._sites}
        self._timekeeping = asyncio.create_task(self._keep_time())

    async def collect(self, progress: Progress) -> None:
        await asyncio.gather(*(site.files.collect(progress) for site in self._sites))

    async def finish(self) -> None:
        """Once the agents have stopped: bring the last of their files home, and count what did not get there."""
        self._timekeeping.cancel()
        await asyncio.gather(*(site.files.finish() for site in self._sites))
        for site, mourning in self._mourning.items():
            if site.lost:
                await mourning
                continue
            mourning.cancel()
            for sink in self._sinks_on(site) if site.files.problem else ():
                self._supervisor.accounts.only_at_home(sink, await self._stored_at_home(sink))

    async def _keep_time(self) -> None:
        """Only sinks and captures write the time down."""
        supervisor = self._supervisor
        writers = self._network.nodes if supervisor.settings.pcap_dir else self._network.sinks
        while self._sites:
            await asyncio.sleep(_CLOCK_SECONDS)
            for agent in map(supervisor.agents.__getitem__, writers):
                if clocks := agent.site.clocks(supervisor.source.site):
                    agent.tell(messages.SetClocks(clocks))

    async def _mourn(self, site: RemoteSite) -> None:
        await site.gone.wait()
        supervisor = self._supervisor
        nodes = [node for node, agent in supervisor.agents.items() if agent.site is site]
        supervisor.events.add("machine_lost", machine=site.name, reason=site.lost, nodes=nodes)
        supervisor.accounts.lost(nodes)
        supervisor.links.down |= supervisor.lost_edges()
        supervisor.announce_links()
        for sink in self._sinks_on(site):
            supervisor.accounts.only_at_home(sink, await self._stored_at_home(sink))

    def _sinks_on(self, site: RemoteSite) -> list[str]:
        return [sink for sink in self._network.sinks if self._supervisor.agents[sink].site is site]

    async def _stored_at_home(self, sink: str) -> int:
        """This also cuts off a packet of which only a part has come."""
        paths = self._supervisor.settings.sink_folder(sink).glob("packets*.pcap")
        with contextlib.suppress(OSError):
            return await asyncio.to_thread(sum, map(cut_after_whole_records, paths))
        return 0


def cables(plan: Plan, placement: Mapping[str, str]) -> list[CableReport]:
    network = plan.code.network
    crossing = defaultdict(list)
    for edge in network.edges:
        if placement[edge.tail] != placement[edge.head]:
            crossing[tuple(sorted((placement[edge.tail], placement[edge.head])))].append(edge.id)
    ways_back = {sink: routes(network, sink, plan.capacity) for sink in network.sinks if crossing}
    reports = []
    for machines, edge_ids in sorted(crossing.items()):
        heard = {network.edge_index[edge_id] for edge_id in edge_ids}
        # An answer is split into a share for each route, and only all of them together tell anything.
        exposed = [sink for sink, paths in ways_back.items() if not any(map(heard.isdisjoint, paths))]
        level = safe_level(plan, edge_ids)
        reports.append(CableReport(machines=list(machines), edges=edge_ids, safe_level=level, exposed_sinks=exposed))
    return reports


def safe_level(plan: Plan, edge_ids: Collection[str]) -> int | None:
    """The least level from which on these edges learn nothing, in any mode that carries data."""
    from_the_top = sorted(plan.modes, key=lambda mode: -mode.level)
    leaking = (mode.level for mode in from_the_top if mode.level < len(edge_ids) and plan.leak(*mode, edges=edge_ids))
    highest_leaking = next(leaking, -1)
    return min((mode.level for mode in plan.modes if mode.level > highest_leaking), default=None)
