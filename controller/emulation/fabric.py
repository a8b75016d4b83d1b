"""The hosts and veth pairs under an emulation: a Mininet of its own, or one borrowed from the user."""

import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...node_agent import tun
from ...topologies import Network
from ..errors import EmulationError, InputError
from ..progress import Progress
from .processes import kill_all_in, network_namespace


def host_names(network: Network) -> dict[str, str]:
    """Host names reach a shell and interface names, so only short, plain labels serve as their own."""
    plain = re.compile(r"(?!n\d+$)[A-Za-z][A-Za-z0-9_]{0,6}")
    return {name: name if plain.fullmatch(name) else f"n{number}" for number, name in enumerate(network.nodes, 1)}


def describe(net: Any) -> dict[str, Any]:
    """A `Mininet` object's hosts, and the links between them, as plain data."""
    hosts = {host.name: host.pid for host in net.hosts}
    ends = [[(intf.node.name, intf.name) for intf in (link.intf1, link.intf2)] for link in net.links]
    return {"hosts": hosts, "links": [pair for pair in ends if all(host in hosts for host, _ in pair)]}


@dataclass
class Fabric:
    """`interfaces` has each edge's two ends, the tail's first. `net` is None when borrowed."""

    pids: dict[str, int]
    interfaces: dict[str, tuple[str, str]]
    net: Any = None

    @classmethod
    def build(cls, network: Network, mtu: int, progress: Progress) -> "Fabric":
        from mininet.log import setLogLevel
        from mininet.net import Mininet

        setLogLevel("error")
        Mininet.inited = True  # or it would rewrite the machine's sysctls
        net, names = Mininet(controller=None, build=False), host_names(network)
        fabric, steps = cls({}, {}, net), len(names) + len(network.edges)
        try:
            for name, host_name in names.items():
                progress("hosts and links", len(fabric.pids), steps)
                host = net.addHost(host_name, ip=None)
                fabric.pids[name] = host.pid
                host.cmd("echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6; ip link set lo up")
            for edge in network.edges:
                progress("hosts and links", len(names) + len(fabric.interfaces), steps)
                # The end that comes up second can send at once; the first waits for a carrier event.
                link = net.addLink(names[edge.head], names[edge.tail])
                fabric.interfaces[edge.id] = link.intf2.name, link.intf1.name
            if mtu != 1500:
                for name, host_name in names.items():
                    fabric.ip(name, [f"link set dev {intf} mtu {mtu}" for intf in net[host_name].intfNames()])
        except BaseException:
            fabric.close()
            raise
        return fabric

    @classmethod
    def borrow(cls, network: Network, described: dict[str, Any]) -> "Fabric":
        hosts = {name: name for name in network.nodes}
        if not hosts.keys() <= described["hosts"].keys():
            hosts = host_names(network)
        links, interfaces = [dict(ends) for ends in described["links"]], {}
        for edge in network.edges:
            tail, head = hosts[edge.tail], hosts[edge.head]
            link = next((link for link in links if link.keys() == {tail, head}), None)
            if link is None:
                raise InputError(f'edge {edge.id} needs a link between hosts "{edge.tail}" and "{edge.head}"; add one')
            links.remove(link)
            interfaces[edge.id] = link[tail], link[head]
        return cls({name: described["hosts"][host] for name, host in hosts.items()}, interfaces)

    def popen(self, node: str, command: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
        """As Mininet's `host.popen`, but in the controller's session, where priorities count among agents."""
        return subprocess.Popen(["mnexec", "-a", str(self.pids[node]), *command], **options)

    def run(self, node: str, command: Sequence[str], text: str = "", check: bool = True) -> None:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        process = self.popen(node, command, **pipes)
        output = process.communicate(text.encode())[0].decode(errors="replace")
        if check and process.returncode:
            raise EmulationError(f'`{" ".join(command)}` failed on "{node}": {" ".join(output.split())}')

    def ip(self, node: str, commands: Sequence[str], check: bool = True) -> None:
        self.run(node, ["ip", "-batch", "-"], "\n".join(commands) + "\n", check)

    def add_tun(self, node: str, address: str) -> None:
        """It outlives an agent, so programs keep their multicast groups when one is restarted."""
        self.remove_tun(node)
        self.ip(
            node,
            [
                f"tuntap add dev {tun.NAME} mode tun",
                f"link set dev {tun.NAME} mtu 65535 txqueuelen {tun.QUEUE_PACKETS} up",
                f"address add {address}/16 dev {tun.NAME}",
                f"route add 239.0.0.0/8 dev {tun.NAME}",
            ],
        )

    def remove_tun(self, node: str) -> None:
        if self.net is None:
            self.ip(node, [f"link delete {tun.NAME}"], check=False)

    def close(self) -> None:
        """The links go with the hosts' namespaces, far faster than Mininet deletes them one by one."""
        if self.net is not None:
            kill_all_in([network_namespace(host.pid) for host in self.net.hosts])
            for host in self.net.hosts:
                host.cleanup()
