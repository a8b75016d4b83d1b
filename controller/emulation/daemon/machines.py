"""Looks after a cluster while it runs: keeps the agents' clocks right, and draws the consequences of a lost machine."""

import asyncio
import contextlib

from slnc.controller.backends.mininet.cluster.machine import RemoteSite
from slnc.controller.emulation.daemon.supervisor import Supervisor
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
