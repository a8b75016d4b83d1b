"""Changes links while the emulation runs, and tells the agents what they need to know of that. No code changes."""

import asyncio
import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

from ....node_agent.protocol import orders
from ....node_agent.protocol.channel import Question
from ...errors import EmulationError
from ...progress import Progress
from . import configuring
from .agent import Agent, AgentUnavailableError
from .supervisor import Supervisor


class Steering:
    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self._network, self._links = supervisor, supervisor.network, supervisor.links
        self._turn = asyncio.Lock()

    async def change(
        self, edge_ids: Sequence[str], up: bool | None, settings: Mapping[str, Any], progress: Progress
    ) -> None:
        lost = self._supervisor.lost_edges()
        if lost.issuperset(edge_ids):
            raise EmulationError("an end of that edge is on a machine that was lost; `slnc status` shows what is left")
        edge_ids = [edge_id for edge_id in edge_ids if edge_id not in lost]
        async with self._turn:
            try:
                for done, edge_id in enumerate(edge_ids):
                    progress("changing links", done, len(edge_ids))
                    await self._change_one(edge_id, up, settings)
            finally:
                self._supervisor.announce_links()

    async def _change_one(self, edge_id: str, up: bool | None, settings: Mapping[str, Any]) -> None:
        network, agents = self._network, self._supervisor.agents
        index = network.edge_index[edge_id]
        edge = network.edges[index]
        ends = [  # the head first, so that it expects repair frames before they come
            (agents[edge.head], network.incoming[edge.head].index(index), True),
            (agents[edge.tail], network.outgoing[edge.tail].index(index), False),
        ]
        try:
            for agent, port, back in ends:
                await _order(agent, orders.HoldOutput(port, back, held=True))
            await asyncio.to_thread(self._links.change, edge_id, up, settings)
            for agent, _, _ in ends:
                await _order(agent, orders.PlayLinks(configuring.plays(network, self._links, agent.node)))
        finally:
            for agent, port, back in ends:
                agent.tell(orders.HoldOutput(port, back, held=False))
        self._supervisor.events.add("link", **self._links.describe(edge_id))


async def _order(agent: Agent, order: Question[None]) -> None:
    """An agent that is stopped gets it when it resumes, and one that restarts is configured afresh."""
    with contextlib.suppress(AgentUnavailableError):
        return await agent.ask(order)
    agent.tell(order)
