"""Keeps one agent running on every host, and holds the mode.

Relays and sinks are configured when they start and at no other time: `switch` speaks to the source alone.
"""

import asyncio
import contextlib
import functools
import ipaddress
import json
import os
import time
from pathlib import Path
from typing import Any

from ...node_agent.mode import Mode
from ...node_agent.recording import open_lines
from ..core.observations import leak, surviving_edges
from ..core.plan import Plan
from ..errors import EmulationError
from ..progress import Progress
from .agent import Agent, AgentUnavailableError, Message
from .fabric import Fabric
from .links import Links
from .machine import tun_failure
from .settings import Settings, code_format, fixed_config, precoder_order

EVENTS_VERSION = 1
_FIRST_ADDRESS = ipaddress.ip_address("10.211.0.1")


class Supervisor:
    def __init__(self, plan: Plan, settings: Settings, fabric: Fabric) -> None:
        self.plan, self.settings, self.fabric = plan, settings, fabric
        self.network = network = plan.code.network
        self.mode = Mode(settings.rate, settings.level)
        self.code = code_format(plan, settings.mtu, settings.ports)
        self.links = Links(fabric, network, self.code.wire.frame_bytes)
        self.agents = {node: Agent(node, fabric, functools.partial(self._on_event, node)) for node in network.nodes}
        self.source = self.agents[network.source]
        self.traffic = {"mbit": 0.0, "size": 1}
        self.precoder = functools.lru_cache(maxsize=64)(functools.partial(precoder_order, plan))
        self._problem: str | None = None
        self._tun_failure = tun_failure()
        ends = [] if self._tun_failure else [network.source, *network.sinks]
        self._addresses = {node: str(_FIRST_ADDRESS + number) for number, node in enumerate(ends)}
        self._events = open_lines(Path(settings.log_dir, "events.jsonl"))
        self._run = 0
        self._left_at: dict[Mode, float] = {}
        self._source_lock = asyncio.Lock()
        self._keepers: list[asyncio.Task[None]] = []

    async def start(self, progress: Progress) -> None:
        for edge in () if self.settings.ideal_links else self.network.edges:
            self.links.change(edge.id, bw=edge.bw, loss=edge.loss, delay=edge.delay)
        for node, address in self._addresses.items():
            self.fabric.add_tun(node, address)
        at_once = asyncio.Semaphore(4 * (os.cpu_count() or 1))

        async def start_one(agent: Agent) -> None:
            async with at_once:
                await agent.start(self._config(agent.node))
            progress("agents", sum(other.running for other in self.agents.values()), len(self.agents))

        try:
            async with asyncio.TaskGroup() as group:
                for agent in self.agents.values():
                    group.create_task(start_one(agent))
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        self._keepers = [asyncio.create_task(self._keep_running(agent)) for agent in self.agents.values()]
        self.log("up", status=await self.status())

    async def stop(self) -> None:
        if self._keepers:
            self.log("down", status=await self.status())
        for keeper in self._keepers:
            keeper.cancel()
        await asyncio.gather(*(agent.stop() for agent in self.agents.values()))
        if self.settings.borrowed:
            with contextlib.suppress(EmulationError):  # the user's hosts may be gone already
                self.links.restore()
            for node in self._addresses:
                self.fabric.remove_tun(node)

    async def switch(self, mode: Mode) -> None:
        async with self._source_lock:
            if not await self.source.order("switch", precoder=self.precoder(mode), paused=mode.rate == 0):
                raise EmulationError(f"the source was too slow to switch, so the mode stays {self.mode}; try again")
            self._left_at[self.mode], self.mode = time.monotonic(), mode
            self.source.configurations += 1
        details = {**mode._asdict(), "configurations": self.source.configurations}
        asyncio.get_running_loop().call_soon(functools.partial(self.log, "switch", **details))  # answer first

    async def source_is_back(self) -> None:
        async with self._source_lock:
            return

    def strongest_mode_since(self, moment: float) -> Mode:
        modes = [self.mode, *(mode for mode, left_at in self._left_at.items() if left_at >= moment)]
        return max((mode for mode in modes if mode.rate), key=lambda mode: mode.level, default=Mode(1, 0))

    def announce_links(self) -> None:
        """Spare the sinks the wait for frames that cannot come, and have the source look again. No code changes."""
        self.source.tell("network_changed")
        for sink in self.network.sinks:
            self.agents[sink].tell("cut_off", ports=self._cut_off(sink))

    async def status(self) -> Message:
        reports = await asyncio.gather(*(agent.status() for agent in self.agents.values()))
        nodes = {}
        for node, report in zip(self.agents, reports, strict=True):
            nodes[node] = {"role": self.network.role(node), **report, "host_pid": self.fabric.pids[node]}
            if node in self._addresses:
                nodes[node]["address"] = self._addresses[node]
        alive = self._surviving_edges()
        for sink in self.network.sinks:
            nodes[sink]["folder"] = str(self.settings.sink_folder(sink))
            nodes[sink]["modes"] = [mode._asdict() for mode in self._decodable_modes(sink, alive)]
        return {
            "name": self.settings.name,
            "pid": os.getpid(),
            **self.mode._asdict(),
            "capacity": self.plan.capacity,
            "construction": self.plan.construction,
            "field": self.code.field.order,
            "mtu": self.settings.mtu,
            "log_dir": self.settings.log_dir,
            "no_tun": self._tun_failure,
            "problem": self._problem,
            "nodes": nodes,
            "edges": {edge_id: self.links.describe(edge_id) for edge_id in self.links.edges},
        }

    def log(self, event: str, **details: Any) -> None:
        line = {"version": EVENTS_VERSION, "time": time.time(), "event": event, **details}
        try:
            self._events.write(json.dumps(line).encode() + b"\n")
        except OSError as error:
            self._problem = f"cannot write events.jsonl: {error.strerror}"

    def _config(self, node: str) -> Message:
        config = fixed_config(self.plan, self.settings, self.code, self.fabric.interfaces, node)
        config |= {"run": self._run, "tun": node in self._addresses}
        if node == self.network.source:
            config |= {"precoder": self.precoder(self.mode), "paused": self.mode.rate == 0, "traffic": self.traffic}
        elif node in self.network.sinks:
            config |= {"rejoins": self.agents[node].life > 0, "cut_off": self._cut_off(node)}
        return config

    def _on_event(self, node: str, event: Message) -> None:
        self.source.tell("acknowledge", sink=self.network.sinks.index(node), **event["acknowledge"])

    async def _keep_running(self, agent: Agent) -> None:
        is_source, pause = agent is self.source, 0.0
        while True:
            started = time.monotonic()
            await agent.ended.wait()
            pause = min(2 * pause + 0.01, 2) if time.monotonic() - started < 1 else 0
            # Holding the lock makes a switch wait, so the source comes back in the mode that was last set.
            async with self._source_lock if is_source else contextlib.nullcontext():
                self.log("agent_ended", node=agent.node, pid=agent.pid)
                await agent.stop()
                await asyncio.sleep(pause)
                self._run += is_source
                try:
                    await agent.start(self._config(agent.node))
                except (AgentUnavailableError, OSError) as error:
                    self.log("restart_failed", node=agent.node, error=str(error))
                    await agent.stop()
                    agent.ended.set()
                else:
                    self.log("restart", node=agent.node, pid=agent.pid, configurations=agent.configurations)
                    self.announce_links()

    def _surviving_edges(self) -> set[int]:
        dead = self.links.down | {edge.id for edge in self.links.edges.values() if edge.loss == 100}
        return surviving_edges(self.plan.code, {self.network.edge_index[edge_id] for edge_id in dead})

    def _cut_off(self, sink: str) -> list[bool]:
        alive = self._surviving_edges()
        return [edge not in alive for edge in self.network.incoming[sink]]

    def _decodable_modes(self, sink: str, alive: set[int]) -> list[Mode]:
        edges = [edge for edge in self.network.incoming[sink] if edge in alive]
        if len(edges) == len(self.network.incoming[sink]):
            return self.plan.modes
        code, family = self.plan.code, self.plan.family
        return [mode for mode in self.plan.modes if edges and leak(code, family, mode, edges) == mode.rate]
