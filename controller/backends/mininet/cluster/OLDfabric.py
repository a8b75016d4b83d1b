"""The hosts and links of a cluster. An edge inside a machine is a veth pair, and one that crosses is VXLAN."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Mapping, Sequence

from slnc.controller.backends.mininet.backend import Fabric, Outcome, book_links, empty_mininet, host_names
from slnc.controller.backends.mininet.cluster import requests
from slnc.controller.backends.mininet.cluster.connection import WorkerConnection
from slnc.controller.backends.mininet.cluster.hosts import Host, HostStarter, LinkOnPaper
from slnc.controller.backends.mininet.cluster.placement import nodes_by_machine
from slnc.controller.backends.mininet.cluster.preflight import fresh_identifiers
from slnc.controller.backends.mininet.interfaces import LINKS_A_BATCH, Interface, veth_command, vxlan_command
from slnc.controller.backends.mininet.traffic_control import Change
from slnc.controller.emulation.settings import Cluster
from slnc.controller.emulation.tasks import together
from slnc.controller.progress import Progress
from slnc.topologies import Network


class ClusterFabric(Fabric):
    """`run` waits for the daemon's loop, so call it from another thread."""

    def __init__(self, cluster: Cluster, workers: Mapping[str, WorkerConnection]) -> None:
        super().__init__({}, {}, empty_mininet())
        self._cluster, self._deputies = cluster, workers
        self._loop = asyncio.get_running_loop()
        self._starters = {name: HostStarter(self.net, worker.login) for name, worker in workers.items()}

    async def start_hosts(self, network: Network, progress: Progress) -> None:
        names = host_names(network)
        nodes = {name: node for node, name in names.items()}

        def on_start(host: Host) -> None:
            self.pids[nodes[host.name]] = host.pid
            progress("starting hosts", len(self.pids), len(names))

        placed = nodes_by_machine(self._cluster.placement)
        await together(
            self._starters[machine].start([names[node] for node in its_nodes], on_start)
            for machine, its_nodes in placed.items()
        )

    async def make_links(self, network: Network, mtu: int, progress: Progress) -> None:
        placement = self._cluster.placement
        commands: defaultdict[str, list[str]] = defaultdict(list)
        heads: defaultdict[str, list[Interface]] = defaultdict(list)
        tails: defaultdict[str, list[Interface]] = defaultdict(list)
        pairs, identifiers = book_links(self, network, LinkOnPaper), fresh_identifiers(len(network.edges))
        for number, (edge, (head, tail), identifier) in enumerate(
            zip(network.edges, pairs, identifiers, strict=True), 1
        ):
            at_head, at_tail = placement[edge.head], placement[edge.tail]
            heads[at_head].append(head)
            tails[at_tail].append(tail)
            if at_head == at_tail:
                commands[at_head].append(veth_command(head, tail, number, mtu))
                continue
            for end, here, there in ((head, at_head, at_tail), (tail, at_tail, at_head)):
                commands[here].append(vxlan_command(end, number, mtu, identifier, self._cluster.addresses[here][there]))

        async def wire(machine: str, its_nodes: list[str]) -> None:
            worker, its_commands = self._deputies[machine], commands[machine]
            await worker.order(requests.Adopt([self.pids[node] for node in its_nodes]))
            for done in range(0, len(its_commands), LINKS_A_BATCH):
                progress(f"making links on {machine}", done, len(its_commands))
                await worker.order(requests.MakeDevices(its_commands[done : done + LINKS_A_BATCH]))
            await worker.order(requests.BringUp(heads[machine]))
            await worker.order(requests.BringUp(tails[machine]))

        await together(wire(*each) for each in nodes_by_machine(placement).items())

    def change_interfaces(self, by_node: Mapping[str, list[Change]], frame_bytes: int) -> None:
        by_machine: defaultdict[str, list[Change]] = defaultdict(list)
        for node, changes in by_node.items():
            by_machine[self._cluster.placement[node]] += changes
        answers = [
            self._deputies[machine].order(requests.ChangeInterfaces(changes, frame_bytes))
            for machine, changes in by_machine.items()
        ]
        asyncio.run_coroutine_threadsafe(together(answers), self._loop).result()

    def tun_failure(self) -> str | None:
        return self._cluster.tun_failure

    def close(self) -> None:
        with contextlib.ExitStack() as each:
            for starter in self._starters.values():
                each.callback(starter.close)

    def _outcome(self, node: str, command: Sequence[str], text: str) -> Outcome:
        order = requests.Run(self.pids[node], list(command), text)
        answer = self._deputies[self._cluster.placement[node]].order(order)
        return asyncio.run_coroutine_threadsafe(answer, self._loop).result()
