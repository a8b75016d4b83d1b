"""Builds a network out of real Mininet hosts and links, or finds it in the user's own Mininet.

An edge inside a machine is a veth pair, and one that crosses to another is VXLAN. Mininet runs three commands for a
link. Here it only keeps the books, and each machine then makes all its devices at once.
"""

import ipaddress
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mininet.link import Link
from mininet.log import setLogLevel
from mininet.net import Mininet

from slnc.controller.backends.mininet import host_file, hosts
from slnc.controller.backends.mininet.interfaces import (
    LINKS_A_BATCH,
    Interface,
    fresh_identifiers,
    host_names,
    veth_command,
    vxlan_command,
)
from slnc.controller.backends.mininet.machine import MininetMachine
from slnc.controller.backends.mininet.setup import Borrowed, BorrowedLink
from slnc.controller.emulation.backend import Ends
from slnc.controller.emulation.tasks import together
from slnc.controller.errors import InputError
from slnc.controller.progress import Progress
from slnc.topologies import Network

TUN_NETWORK = ipaddress.ip_network("10.211.0.0/16")

Addresses = Mapping[str, Mapping[str, str]]  # [one][other] is where one machine reaches the other


@dataclass
class Layout:
    """`pids` has each node's host. On the user's own Mininet, `borrowed` has each edge's link, with its tail first."""

    pids: dict[str, int] = field(default_factory=dict)
    interfaces: dict[str, Ends] = field(default_factory=dict)
    borrowed: dict[str, BorrowedLink] = field(default_factory=dict)


@dataclass
class _Devices:
    """One machine's."""

    commands: list[str] = field(default_factory=list)
    heads: list[Interface] = field(default_factory=list)
    tails: list[Interface] = field(default_factory=list)


class _LinkWithoutDevices(Link):  # type: ignore[misc]
    @classmethod
    def makeIntfPair(cls, *arguments: Any, **options: Any) -> None:
        """The devices come later, for all links at once."""


def tun_addresses(network: Network) -> dict[str, str]:
    """Of the source and the sinks."""
    return {node: str(TUN_NETWORK[number]) for number, node in enumerate([network.source, *network.sinks], 1)}


async def build(
    network: Network, machines: Mapping[str, MininetMachine], addresses: Addresses, mtu: int, progress: Progress
) -> Layout:
    """`machines` are by node. Each ends its own hosts when it is closed."""
    setLogLevel("error")
    Mininet.inited = True  # or it would rewrite the machine's sysctls
    net, layout, names = Mininet(controller=None, build=False), Layout(), host_names(network)
    nodes = {name: node for node, name in names.items()}
    by_name = host_file.by_host_name(tun_addresses(network))
    placed = defaultdict(list)
    for node, machine in machines.items():
        placed[machine].append(node)

    def on_start(host: Any) -> None:
        layout.pids[nodes[host.name]] = host.pid
        progress("starting hosts", len(layout.pids), len(names))

    async def wire(machine: MininetMachine, devices: _Devices) -> None:
        await machine.perform(hosts.Adopt([layout.pids[node] for node in placed[machine]], by_name))
        for done in range(0, len(devices.commands), LINKS_A_BATCH):
            progress(
                f"making links on {machine.name}" if machine.login else "making links", done, len(devices.commands)
            )
            await machine.perform(hosts.MakeDevices(devices.commands[done : done + LINKS_A_BATCH]))
        # The end that comes up second can send at once; the first waits for a carrier event.
        await machine.perform(hosts.BringUp([*devices.heads, *devices.tails]))

    await together(machine.start_hosts(net, [names[node] for node in own], on_start) for machine, own in placed.items())
    devices = {machine: _Devices() for machine in placed}
    for number, (edge, identifier) in enumerate(
        zip(network.edges, fresh_identifiers(len(network.edges)), strict=True), 1
    ):
        link = net.addLink(names[edge.head], names[edge.tail], cls=_LinkWithoutDevices, up=None)
        head, tail = (Interface(end.node.pid, end.name, end.mac) for end in (link.intf1, link.intf2))
        layout.interfaces[edge.id] = Ends(tail.name, head.name)
        at_head, at_tail = machines[edge.head], machines[edge.tail]
        devices[at_head].heads.append(head)
        devices[at_tail].tails.append(tail)
        if at_head is at_tail:
            devices[at_head].commands.append(veth_command(head, tail, number, mtu))
            continue
        for end, here, there in ((head, at_head, at_tail), (tail, at_tail, at_head)):
            devices[here].commands.append(vxlan_command(end, number, mtu, identifier, addresses[here.name][there.name]))
    await together(wire(*each) for each in devices.items())
    return layout


def find(network: Network, borrowed: Borrowed) -> Layout:
    names = {node: node for node in network.nodes}
    if not names.keys() <= borrowed.hosts.keys():
        names = host_names(network)
    unused, layout = list(borrowed.links), Layout()
    for edge in network.edges:
        tail, head = names[edge.tail], names[edge.head]
        link = next((link for link in unused if {end.host for end in link.ends} == {tail, head}), None)
        if link is None:
            raise InputError(f'edge {edge.id} needs a link between hosts "{edge.tail}" and "{edge.head}"; add one')
        unused.remove(link)
        at_tail, at_head = link.ends if link.ends[0].host == tail else reversed(link.ends)
        layout.interfaces[edge.id] = Ends(at_tail.interface, at_head.interface)
        layout.borrowed[edge.id] = BorrowedLink((at_tail, at_head), link.settings)
    layout.pids = {node: borrowed.hosts[name] for node, name in names.items()}
    return layout
