"""What a client may ask of the controller. Arguments are checked here, so no request can hurt an agent."""

import asyncio
import base64
import itertools
import math
import os
import signal
import stat
import time
from typing import Any

from ...node_agent.blocks import FROM_TUN, MAX_PACKET_BYTES
from ...topologies.network import find_node
from ..errors import EmulationError, InputError
from ..modes import resolve_mode
from ..plan_file import to_document
from ..progress import Progress
from .agent import Message
from .links import find_edge
from .settings import MAX_MBIT, MIN_MBIT
from .supervisor import Supervisor
from .transfer import STALL_SECONDS, Transfer


class Requests:
    """A request's `op` names the method `on_<op>`."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self._network = supervisor, supervisor.network
        self._streams = itertools.count(1)
        self._link_lock = asyncio.Lock()
        self.stopping = asyncio.Event()

    async def on_status(self, progress: Progress) -> Message:
        return await self._supervisor.status()

    async def on_switch(self, progress: Progress, rate: int | None, level: int | None) -> Any:
        mode = resolve_mode(self._supervisor.plan.capacity, rate, level)
        await self._supervisor.switch(mode)
        return mode

    async def on_send(self, progress: Progress, link_type: int, packets: list[str]) -> None:
        sizes = [len(base64.b64decode(packet, validate=True)) for packet in packets]
        if type(link_type) is not int or not 0 <= link_type < FROM_TUN or not isinstance(packets, list):
            raise InputError(f"packets of link type {link_type!r} cannot be sent")
        if not all(1 <= size <= MAX_PACKET_BYTES for size in sizes):
            raise InputError(f"a packet must be from 1 to {MAX_PACKET_BYTES} bytes; send more than that as a file")
        deadline = time.monotonic() + STALL_SECONDS
        await self._supervisor.source_is_back()
        while not await self._supervisor.source.order("send", link_type=link_type, packets=packets):
            if time.monotonic() > deadline:
                raise EmulationError(f"the source's backlog is full; {self._why_stuck()}")
            await asyncio.sleep(0.005)

    async def on_send_file(self, progress: Progress, path: str) -> dict[str, str]:
        try:
            status = os.stat(path := os.path.abspath(path))
            if not stat.S_ISREG(status.st_mode):
                raise InputError(f"{path} is not a regular file; pack a folder first, or save a stream to a file")
            with open(path, "rb") as content:
                if os.pread(content.fileno(), 1, status.st_size):
                    raise InputError(f"{path} is growing, or has no fixed size; send a copy of it")
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
        file = {"path": path, "name": os.path.basename(path), "size": status.st_size, "modified_ns": status.st_mtime_ns}
        return await Transfer(self._supervisor, next(self._streams), file).run(progress)

    async def on_generate(self, progress: Progress, mbit: float, size: int) -> None:
        if not ((mbit == 0 or MIN_MBIT <= mbit <= MAX_MBIT) and type(size) is int and 1 <= size <= MAX_PACKET_BYTES):
            raise InputError(
                f"traffic needs 0, or {MIN_MBIT:g} to {MAX_MBIT:g} Mbit/s, in packets of 1 to {MAX_PACKET_BYTES}"
            )
        await self._supervisor.source_is_back()
        await self._supervisor.source.ask("generate", mbit=mbit, size=size)
        self._supervisor.traffic = {"mbit": mbit, "size": size}
        self._supervisor.log("traffic", mbit=mbit, size=size)

    async def on_flush(self, progress: Progress, patience: float) -> bool:
        """Wait until the sinks have dealt with all accepted packets, for as long as that goes forward."""
        first: int | None = None
        least, deadline = (math.inf, math.inf), time.monotonic() + patience
        while time.monotonic() < deadline:
            source = await self._supervisor.source.status()
            if source["state"] == "running":
                left = source["backlog_bytes"], source["in_flight"]
                first = left[0] if first is None else first
                if left == (0, 0) or self._supervisor.mode.rate == 0 == left[1]:
                    return not left[0]
                if left < least:
                    least, deadline = left, time.monotonic() + patience
            progress("delivering", max((first or 0) - source.get("backlog_bytes", 0), 0), first or 1)
            await asyncio.sleep(0.005)
        return False

    async def on_packets(self, progress: Progress, sink: str) -> Any:
        node = self._node(sink)
        if node not in self._network.sinks:
            raise InputError(f'"{node}" is not a sink; the sinks are {", ".join(self._network.sinks)}')
        return await self._supervisor.agents[node].ask("packets")

    async def on_link(self, progress: Progress, edge: str, up: bool | None, settings: Message) -> Message:
        supervisor, edge_id = self._supervisor, self._edge_id(edge)
        async with self._link_lock:
            if up is not None or any(value is not None for value in settings.values()):
                await asyncio.to_thread(supervisor.links.change, edge_id, up, **settings)
                supervisor.announce_links()
                supervisor.log("link", **supervisor.links.describe(edge_id))
        return supervisor.links.describe(edge_id)

    async def on_kill(self, progress: Progress, node: str) -> None:
        agent = self._supervisor.agents[self._node(node)]
        await agent.status()  # keeps its counts
        self._supervisor.log("kill", node=agent.node)
        if agent.running:
            os.kill(agent.pid, signal.SIGKILL)
            await agent.ended.wait()

    async def on_host(self, progress: Progress, node: str) -> Message:
        fabric = self._supervisor.fabric
        return {"pid": fabric.pids[self._node(node)], "borrowed": fabric.net is None}

    async def on_edges(self, progress: Progress, edges: list[str]) -> Message:
        """What an eavesdropper needs in order to listen on these edges."""
        supervisor = self._supervisor
        return {
            "edges": [supervisor.links.describe(edge) for edge in dict.fromkeys(map(self._edge_id, edges))],
            "frame_bytes": supervisor.code.wire.frame_bytes,
            "mode": supervisor.mode,
        }

    async def on_plan(self, progress: Progress) -> Message:
        return to_document(self._supervisor.plan)

    async def on_wait(self, progress: Progress) -> None:
        """Never answers: the connection closes when the emulation ends."""
        await asyncio.Event().wait()

    async def on_down(self, progress: Progress) -> Message:
        try:
            self._supervisor.source.tell("generate", mbit=0, size=1)
            await self.on_flush(progress, 1.0)
            unsent = (await self._supervisor.source.status()).get("backlog_bytes", 0)
        finally:
            self.stopping.set()
        return {"pid": os.getpid(), "log_dir": self._supervisor.settings.log_dir, "unsent_bytes": unsent}

    def _node(self, wanted: str) -> str:
        node = find_node(self._supervisor.plan.topology.nodes, wanted)
        if node not in self._network.nodes:
            raise InputError(f'the code does not use "{node}", so it has no host; `slnc status` lists the hosts')
        return node

    def _edge_id(self, wanted: str) -> str:
        return find_edge(self._network, self._supervisor.plan.topology, str(wanted)).id

    def _why_stuck(self) -> str:
        if self._supervisor.mode.rate == 0:
            return "the rate is 0, so switch to a rate from 1"
        return "no sink is taking frames, and `slnc status` shows why"
