"""Looks after the remote machines of a running emulation: their clocks, their files, and the loss of one."""

import asyncio
import contextlib

from slnc.controller.emulation.backend import Machine
from slnc.controller.emulation.daemon.supervisor import Supervisor
from slnc.controller.progress import Progress
from slnc.node_agent.protocol import messages
from slnc.node_agent.storage.pcap import cut_after_whole_records

_CLOCK_SECONDS = 1.0


class MachineMonitor:
    """On one machine it has nothing to do."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self._network = supervisor, supervisor.network
        self._machines = [machine for machine in supervisor.machines if machine.is_remote]
        self._on_loss = {
            machine: asyncio.create_task(self._account_for_its_loss(machine)) for machine in self._machines
        }
        self._timekeeping = asyncio.create_task(self._keep_time())

    async def collect(self, progress: Progress) -> None:
        await asyncio.gather(*(machine.files.collect(progress) for machine in self._machines))

    async def finish(self) -> None:
        """Once the agents have stopped: bring the last of their files home, and count what did not get there."""
        self._timekeeping.cancel()
        await asyncio.gather(*(machine.files.finish() for machine in self._machines))
        for machine, on_loss in self._on_loss.items():
            if machine.lost:
                await on_loss
                continue
            on_loss.cancel()
            if machine.files.problem:
                await self._count_only_what_is_at_home(machine)

    async def _keep_time(self) -> None:
        """Only sinks and captures write the time down."""
        supervisor = self._supervisor
        writers = self._network.nodes if supervisor.settings.pcap_dir else self._network.sinks
        while self._machines:
            await asyncio.sleep(_CLOCK_SECONDS)
            for agent in map(supervisor.agents.__getitem__, writers):
                if clocks := agent.machine.clocks(supervisor.source.machine):
                    agent.notify(messages.SetClocks(clocks))

    async def _account_for_its_loss(self, machine: Machine) -> None:
        assert machine.gone
        await machine.gone.wait()
        supervisor = self._supervisor
        nodes = [node for node, agent in supervisor.agents.items() if agent.machine is machine]
        supervisor.events.add("machine_lost", machine=machine.name, reason=machine.lost, nodes=nodes)
        supervisor.accounts.lost(nodes)
        supervisor.links.mark_as_down(supervisor.lost_edges())
        supervisor.announce_links()
        await self._count_only_what_is_at_home(machine)

    async def _count_only_what_is_at_home(self, machine: Machine) -> None:
        for sink in self._network.sinks:
            if self._supervisor.agents[sink].machine is machine:
                self._supervisor.accounts.only_at_home(sink, await self._stored_at_home(sink))

    async def _stored_at_home(self, sink: str) -> int:
        """This also cuts off a packet of which only a part has come."""
        paths = self._supervisor.settings.sink_folder(sink).glob("packets*.pcap")
        with contextlib.suppress(OSError):
            return await asyncio.to_thread(sum, map(cut_after_whole_records, paths))
        return 0
