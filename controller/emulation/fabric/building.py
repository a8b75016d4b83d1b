"""Builds a network out of real Mininet hosts and links, on this machine.

Mininet runs three commands for a link. Here it only keeps the books, and all devices are then made at once.
"""

from typing import Any

from mininet.link import Link
from mininet.log import setLogLevel
from mininet.net import Mininet

from ....topologies import Network
from ...progress import Progress
from . import interfaces
from .hosts import Ends, Fabric, host_names
from .interfaces import LINKS_A_BATCH, Interface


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
