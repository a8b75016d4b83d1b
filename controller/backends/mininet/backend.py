"""The hosts and veth pairs under an emulation: a Mininet of its own, or one borrowed from the user.

Builds a network out of real Mininet hosts and links, on this machine.

Mininet runs three commands for a link. Here it only keeps the books, and all devices are then made at once.
"""

import ipaddress
import re
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mininet.link import Link
from mininet.log import setLogLevel
from mininet.net import Mininet

from slnc.controller.backends.mininet import interfaces, preflight, traffic_control
from slnc.controller.backends.mininet.interfaces import LINKS_A_BATCH, Interface
from slnc.controller.backends.mininet.preflight import COMMAND_SECONDS
from slnc.controller.backends.mininet.processes import kill_all_in, network_namespace
from slnc.controller.emulation.settings import Borrowed, BorrowedLink
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.progress import Progress
from slnc.node_agent.linux import tun
from slnc.topologies import Network

TUN_NETWORK = ipaddress.ip_network("10.211.0.0/16")


class Ends(NamedTuple):
    """An edge's two interfaces."""

    tail: str
    head: str


class Outcome(NamedTuple):
    """Of a command. The status is None if it took too long."""

    status: int | None
    printed: str


def run_on_host(host_pid: int, command: Sequence[str], text: str) -> Outcome:
    """`text` is its input."""
    with _popen(host_pid, command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        try:
            output, _ = process.communicate(text.encode(), COMMAND_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            return Outcome(None, "")
    return Outcome(process.returncode, output.decode(errors="replace"))


def _popen(host_pid: int, command: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
    """As Mininet's `host.popen`, but in the controller's session, where priorities count among agents."""
    return subprocess.Popen(["mnexec", "-a", str(host_pid), *command], **options)


def host_names(network: Network) -> dict[str, str]:
    """Host names reach a shell and interface names, so only short, plain labels serve as their own."""
    plain = re.compile(r"(?!n\d+$)[A-Za-z][A-Za-z0-9_]{0,6}")
    return {name: name if plain.fullmatch(name) else f"n{number}" for number, name in enumerate(network.nodes, 1)}


@dataclass
class Fabric:
    """`pids` has each node's host. On the user's own Mininet, `net` is None and `borrowed` has each edge's link."""

    pids: dict[str, int]
    interfaces: dict[str, Ends]
    net: Any = None
    borrowed: dict[str, BorrowedLink] = field(default_factory=dict)

    @classmethod
    def borrow(cls, network: Network, described: Borrowed) -> "Fabric":
        hosts = {name: name for name in network.nodes}
        if not hosts.keys() <= described.hosts.keys():
            hosts = host_names(network)
        unused, fabric = list(described.links), cls({node: described.hosts[host] for node, host in hosts.items()}, {})
        for edge in network.edges:
            tail, head = hosts[edge.tail], hosts[edge.head]
            link = next((link for link in unused if {end.host for end in link.ends} == {tail, head}), None)
            if link is None:
                raise InputError(f'edge {edge.id} needs a link between hosts "{edge.tail}" and "{edge.head}"; add one')
            unused.remove(link)
            at_tail, at_head = link.ends if link.ends[0].host == tail else reversed(link.ends)
            fabric.interfaces[edge.id] = Ends(at_tail.interface, at_head.interface)
            fabric.borrowed[edge.id] = BorrowedLink((at_tail, at_head), link.settings)
        return fabric

    def change_interfaces(self, by_node: Mapping[str, list[traffic_control.Change]], frame_bytes: int) -> None:
        try:
            traffic_control.apply([change for changes in by_node.values() for change in changes], frame_bytes)
        except OSError as error:
            raise EmulationError(f"cannot change a link: {error.strerror or error}; see `slnc doctor`") from None

    def tun_failure(self) -> str | None:
        return preflight.tun_failure()

    def popen(self, node: str, command: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
        return _popen(self.pids[node], command, **options)

    def run(self, node: str, command: Sequence[str], text: str = "", check: bool = True) -> str:
        """Returns what it printed."""
        status, printed = self._outcome(node, command, text)
        what = f'`{" ".join(command)}` on "{node}"'
        if status is None:
            raise EmulationError(f"{what} gave no answer in {COMMAND_SECONDS} s; try again")
        if check and status:
            raise EmulationError(f"{what} failed: {' '.join(printed.split())}")
        return printed

    def ip(self, node: str, commands: Sequence[str], check: bool = True) -> None:
        self.run(node, ["ip", "-batch", "-"], "\n".join(commands) + "\n", check)

    def add_tun(self, node: str, address: str, largest_segment: int) -> None:
        """It outlives an agent, so programs keep their multicast groups when one is restarted."""
        self.remove_tun(node)
        self.ip(
            node,
            [
                f"tuntap add dev {tun.NAME} mode tun",
                f"link set dev {tun.NAME} mtu 65535 txqueuelen {tun.QUEUE_PACKETS} up",
                f"address add {address}/16 dev {tun.NAME} noprefixroute",
                f"route add {TUN_NETWORK} dev {tun.NAME} src {address} advmss {largest_segment}",
                f"route prepend 224.0.0.0/4 dev {tun.NAME}",  # a borrowed host may have one of its own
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

    def _outcome(self, node: str, command: Sequence[str], text: str) -> Outcome:
        return run_on_host(self.pids[node], command, text)


class _LinkOnPaper(Link):  # type: ignore[misc]
    @classmethod
    def makeIntfPair(cls, *arguments: Any, **options: Any) -> None:
        """The devices come later, for all links at once."""


def empty_mininet() -> Any:
    setLogLevel("error")
    Mininet.inited = True  # or it would rewrite the machine's sysctls
    return Mininet(controller=None, build=False)


def book_links(fabric: Fabric, network: Network, link_class: type) -> list[tuple[Interface, Interface]]:
    """Enter the edges in Mininet's books and the fabric's. Returns each one's head and tail, still to be made."""
    names, pairs = host_names(network), []
    for edge in network.edges:
        link = fabric.net.addLink(names[edge.head], names[edge.tail], cls=link_class, up=None)
        head, tail = (Interface(end.node.pid, end.name, end.mac) for end in (link.intf1, link.intf2))
        fabric.interfaces[edge.id] = Ends(tail=tail.name, head=head.name)
        pairs.append((head, tail))
    return pairs


def build(network: Network, mtu: int, progress: Progress) -> Fabric:
    fabric, names = Fabric({}, {}, empty_mininet()), host_names(network)
    try:
        for node, name in names.items():
            progress("starting hosts", len(fabric.pids), len(names))
            fabric.pids[node] = fabric.net.addHost(name, ip=None).pid
            interfaces.prepare_host(fabric.pids[node])
        pairs = book_links(fabric, network, _LinkOnPaper)
        commands = [interfaces.veth_command(*pair, number, mtu) for number, pair in enumerate(pairs, 1)]
        for done in range(0, len(commands), LINKS_A_BATCH):
            progress("making links", done, len(commands))
            interfaces.make_devices(commands[done : done + LINKS_A_BATCH])
        # The end that comes up second can send at once; the first waits for a carrier event.
        interfaces.bring_up(head for head, _ in pairs)
        interfaces.bring_up(tail for _, tail in pairs)
    except BaseException:
        fabric.close()
        raise
    return fabric
