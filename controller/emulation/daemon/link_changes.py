"""Changes links while the emulation runs, and tells the agents what they need to know of that. No code changes."""

import asyncio
import contextlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from slnc.controller.emulation.daemon.agent import Agent, AgentUnavailableError
from slnc.controller.emulation.daemon.supervisor import Supervisor
from slnc.controller.emulation.events import LinkEvent
from slnc.controller.emulation.status import EdgeReport
from slnc.controller.errors import EmulationError
from slnc.node_agent.protocol import messages
from slnc.node_agent.protocol.rpc import Request


class LinkChanger:
    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self._network, self._links = supervisor, supervisor.network, supervisor.links

    async def change(self, edge_ids: Sequence[str], values: Mapping[str, Any]) -> None:
        """Give all of the edges these values of a `Link`, at once."""
        lost = self._supervisor.lost_edges()
        if lost.issuperset(edge_ids):
            raise EmulationError("an end of that edge is on a machine that was lost; `slnc status` shows what is left")
        edge_ids = [edge_id for edge_id in edge_ids if edge_id not in lost]
        async with self._supervisor.offloading.changing_links(edge_ids):
            links = [self._links.edges[edge_id] for edge_id in edge_ids]
            try:
                await self._hold({link.id for link in links if values.get("bw", link.bw) != link.bw})
                await self._links.change(dict.fromkeys(edge_ids, values))
            finally:
                await self._tell_the_ends(edge_ids, heads_first="repair" in values)
                self._supervisor.announce_links()
            self._announce(list(map(self._links.describe, edge_ids)))

    def those_that_are_up(self, edge_ids: Iterable[str]) -> list[str]:
        return [edge_id for edge_id in edge_ids if self._links.edges[edge_id].up]

    def _announce(self, reports: list[EdgeReport]) -> None:
        events = self._supervisor.events
        events.add_all("link", reports)
        now = events.now()
        for report in reports:
            events.publish(LinkEvent(now, report["id"], report["up"], report))

    async def _hold(self, edge_ids: set[str]) -> None:
        """A kernel drops what is sent while it changes a link's queueing discipline."""
        network = self._network

        def ports(edges: Sequence[int]) -> list[int]:
            return [port for port, edge in enumerate(edges) if network.edges[edge].id in edge_ids]

        await asyncio.gather(
            *(
                _deliver(
                    agent, messages.HoldFrames(ports(network.incoming[agent.node]), ports(network.outgoing[agent.node]))
                )
                for agent in self._agents_at(edge_ids)
            )
        )

    async def _tell_the_ends(self, edge_ids: Sequence[str], heads_first: bool) -> None:
        """A head must expect repair frames before they come."""
        agents = self._agents_at(edge_ids)
        for turn in [[agent] for agent in agents] if heads_first else [agents]:
            await asyncio.gather(*(_deliver(agent, self._settings_of(agent)) for agent in turn))

    def _settings_of(self, agent: Agent) -> messages.SetLinks:
        return messages.SetLinks(self._links.of_node(agent.node))

    def _agents_at(self, edge_ids: Iterable[str]) -> list[Agent]:
        """Those at either end, with each edge's head before its tail."""
        links = (self._links.edges[edge_id] for edge_id in edge_ids)
        ends = {node for link in links for node in (link.tail, link.head)}
        return [self._supervisor.agents[node] for node in reversed(self._network.order) if node in ends]


async def _deliver(agent: Agent, request: Request[None]) -> None:
    """An agent that is stopped gets it when it resumes, and one that restarts is configured afresh."""
    with contextlib.suppress(AgentUnavailableError):
        return await agent.call(request)
    agent.notify(request)
