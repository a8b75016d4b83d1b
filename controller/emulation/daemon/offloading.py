"""Moves the work of relays that only copy between their agents and the back end, without losing a frame.

An agent can take its work back at any moment, since later frames then only go a slower way. The other direction would
let new frames overtake those that wait in the agent. So it happens only while the source is held and the sinks have
all that it has sent.
"""

import asyncio
import contextlib
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Collection, Iterable, Mapping, Sequence

from msgspec.structs import replace

from slnc.controller.emulation.backend import Offload
from slnc.controller.emulation.copies import Copy, CopyCounts
from slnc.controller.emulation.daemon.agent import Agent, AgentUnavailableError
from slnc.controller.emulation.links import Links
from slnc.controller.errors import EmulationError
from slnc.node_agent.protocol import messages
from slnc.node_agent.protocol.messages import NodeStats
from slnc.topologies import Network

_FIRST_WAIT, _LONGEST_WAIT = 0.05, 4.0  # between two looks for a moment without traffic

Part = tuple[str, bool]  # a node, and whether it is its work on the reverse path


class Offloading:
    def __init__(self, offload: Offload | None, network: Network, links: Links, agents: Mapping[str, Agent]) -> None:
        self._offload, self._network, self._links, self._agents = offload, network, links, agents
        self._source = agents[network.source]
        self._copies: defaultdict[Part, list[Copy]] = defaultdict(list)
        self._offloaded: set[Part] = set()
        self._kept_by_the_agent: set[str] = set()
        self._counts: dict[Copy, CopyCounts] = {}
        self._at_the_last_start: dict[Copy, CopyCounts] = {}
        self._turn = asyncio.Lock()
        self._waiting_for_silence: asyncio.Task[None] | None = None

    async def start(self, copies: Sequence[Copy]) -> None:
        """Before there is any traffic."""
        if self._offload:
            for copy in await self._offload.install(copies):
                self._copies[copy.node, copy.is_reverse].append(copy)
        self._offloaded = set(self._copies)
        await self._move([part for part in self._copies if not self._may_be_offloaded(part)], to_the_back_end=False)

    def stop(self) -> None:
        if self._waiting_for_silence:
            self._waiting_for_silence.cancel()

    def is_offloaded(self, node: str) -> bool:
        return (node, False) in self._offloaded

    @contextlib.asynccontextmanager
    async def changing_links(self, edge_ids: Collection[str]) -> AsyncIterator[None]:
        """One change at a time. Meanwhile the agents at those edges' ends do all of their own work."""
        async with self._turn:
            links = map(self._links.edges.__getitem__, edge_ids)
            await self._take_back({node for link in links for node in (link.tail, link.head)})
            try:
                yield
            finally:
                self._offload_when_silent()

    async def agent_ends(self, node: str) -> None:
        """A node that has no agent forwards nothing."""
        async with self._turn:
            await self._take_back([node])

    async def agent_has_restarted(self, node: str) -> None:
        await self._read_counts([node])
        self._at_the_last_start |= {copy: counts for copy, counts in self._counts.items() if copy.node == node}
        self._offload_when_silent()

    async def give_back_for_good(self, node: str) -> None:
        """For a node that must check each frame itself. It learns which have passed, so that it knows a replay."""
        async with self._turn:
            if (node, False) not in self._copies or node in self._kept_by_the_agent:
                return
            self._kept_by_the_agent.add(node)
            await self._take_back([node])
        with contextlib.suppress(AgentUnavailableError):
            sent = await self._source.call(messages.GetOutstanding())
            run, _ = sent.next_generation
            await self._agents[node].call(messages.FramesPassed(run, sent.acknowledged))

    async def with_offloaded_frames(self, stats: Mapping[str, NodeStats]) -> dict[str, NodeStats]:
        """By node, as if each agent had done all of its work itself."""
        await self._read_counts({node for node, _ in self._copies})
        return {node: self._added(node, own) for node, own in stats.items()}

    def _added(self, node: str, stats: NodeStats) -> NodeStats:
        copies = [*self._copies.get((node, False), ()), *self._copies.get((node, True), ())]
        if not copies:
            return stats
        counters, dropped = Counter(stats.counters), Counter(stats.dropped)
        inputs = [self._network.edges[edge].id for edge in self._network.incoming[node]]
        arrived = list(stats.arrived) or [0] * len(inputs)
        for copy in copies:
            frames, refused = self._counts.get(copy, CopyCounts())
            prefix = "back_" if copy.is_reverse else ""
            counters[f"{prefix}frames_in"] += frames
            counters[f"{prefix}frames_out"] += frames * len(copy.leaves_on) - refused
            dropped[f"{prefix}link_refused"] += refused
            if not copy.is_reverse:
                arrived[inputs.index(copy.arrives_on)] += (
                    frames - self._at_the_last_start.get(copy, CopyCounts()).frames
                )
        return replace(stats, counters=dict(counters), dropped=dict(+dropped), arrived=arrived)

    async def _read_counts(self, nodes: Collection[str]) -> None:
        if self._offload:
            self._counts |= await self._offload.counts(nodes)

    def _may_be_offloaded(self, part: Part) -> bool:
        node, _ = part
        if node in self._kept_by_the_agent or not self._agents[node].running:
            return False
        return all(copy.is_all_that_is_needed(self._links.edges) for copy in self._copies[part])

    def _those_to_offload(self) -> list[Part]:
        return [part for part in self._copies if part not in self._offloaded and self._may_be_offloaded(part)]

    async def _take_back(self, nodes: Iterable[str]) -> None:
        parts = {(node, is_reverse) for node in nodes for is_reverse in (False, True)}
        await self._move(parts & self._offloaded, to_the_back_end=False)

    async def _move(self, parts: Collection[Part], to_the_back_end: bool) -> None:
        """A move that fails may be half done, so those parts count as offloaded, and will be taken back when needed."""
        if parts and self._offload:
            self._offloaded.update(parts)
            await self._offload.set_active([copy for part in parts for copy in self._copies[part]], to_the_back_end)
            if not to_the_back_end:
                self._offloaded.difference_update(parts)

    def _offload_when_silent(self) -> None:
        if (self._waiting_for_silence is None or self._waiting_for_silence.done()) and self._those_to_offload():
            self._waiting_for_silence = asyncio.create_task(self._keep_trying())

    async def _keep_trying(self) -> None:
        wait = _FIRST_WAIT
        while self._those_to_offload():
            await asyncio.sleep(wait)
            wait = min(2 * wait, _LONGEST_WAIT)
            with contextlib.suppress(EmulationError):  # the source is restarting, or a machine was lost
                if await self._is_silent() and await self._no_sink_is_answering():
                    await self._offload_with_the_source_held()

    async def _offload_with_the_source_held(self) -> None:
        source = self._source
        async with self._turn:
            try:
                await source.call(messages.HoldFrames([], list(range(len(self._network.outgoing[source.node])))))
                if await self._is_silent():
                    await self._move(self._those_to_offload(), to_the_back_end=True)
            finally:
                source.notify(messages.SetLinks(self._links.of_node(source.node)))

    async def _no_sink_is_answering(self) -> bool:
        """Nothing acknowledges the reverse path, so only a pause shows that it is empty."""
        _, before = await self._source.state_and_stats()
        await asyncio.sleep(_FIRST_WAIT)
        _, after = await self._source.state_and_stats()
        return before.counters.get("back_frames_in") == after.counters.get("back_frames_in")

    async def _is_silent(self) -> bool:
        return not any((await self._source.call(messages.GetOutstanding())).behind)
