"""Builds a network out of real Mininet hosts and links, without a shell command for each step.

Mininet runs three commands for a link. Here it only keeps the books; one `ip -batch` then makes all veth
pairs, and system calls bring them up.
"""

import contextlib
import fcntl
import functools
import socket
import struct
import subprocess
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mininet.link import Link
from mininet.log import setLogLevel
from mininet.net import Mininet

from ....topologies import Network
from ...errors import EmulationError
from ...progress import Progress
from .hosts import Ends, Fabric, host_names
from .machine import COMMAND_SECONDS
from .processes import on_host

_LINKS_A_BATCH = 200
_SET_FLAGS, _GET_FLAGS, _UP = 0x8914, 0x8913, 1
_NAME_AND_FLAGS = struct.Struct("16sH22x")  # the kernel's ifreq


class _LinkOnPaper(Link):  # type: ignore[misc]
    @classmethod
    def makeIntfPair(cls, *arguments: Any, **options: Any) -> None:
        """`_make_pairs` does it, for all links at once."""


def build(network: Network, mtu: int, progress: Progress) -> Fabric:
    setLogLevel("error")
    Mininet.inited = True  # or it would rewrite the machine's sysctls
    net, names = Mininet(controller=None, build=False), host_names(network)
    fabric = Fabric({}, {}, net)
    try:
        for node, name in names.items():
            progress("starting hosts", len(fabric.pids), len(names))
            fabric.pids[node] = net.addHost(name, ip=None).pid
            on_host(fabric.pids[node], _prepare_host)
        for edge in network.edges:
            link = net.addLink(names[edge.head], names[edge.tail], cls=_LinkOnPaper, up=None)
            fabric.interfaces[edge.id] = Ends(tail=link.intf2.name, head=link.intf1.name)
        _make_pairs(net.links, mtu, progress)
        # The end that comes up second can send at once; the first waits for a carrier event.
        _bring_up_everywhere(link.intf1 for link in net.links)
        _bring_up_everywhere(link.intf2 for link in net.links)
    except BaseException:
        fabric.close()
        raise
    return fabric


def _prepare_host() -> None:
    with contextlib.suppress(OSError):  # a kernel may have no IPv6
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    _bring_up(["lo"])


def _make_pairs(links: list[Any], mtu: int, progress: Progress) -> None:
    def end(interface: Any, index: int) -> str:
        return f"name {interface.name} address {interface.mac} index {index} mtu {mtu} netns {interface.node.pid}"

    # Where a pair's two ends have one index, the kernel takes up to a second to notice its carrier.
    commands = [
        f"link add {end(link.intf1, 2 * number)} type veth peer {end(link.intf2, 2 * number + 1)}\n"
        for number, link in enumerate(links, 1)
    ]
    for done in range(0, len(commands), _LINKS_A_BATCH):
        progress("making links", done, len(commands))
        batch = "".join(commands[done : done + _LINKS_A_BATCH])
        ip = subprocess.run(["ip", "-batch", "-"], input=batch, capture_output=True, text=True, timeout=COMMAND_SECONDS)
        if ip.returncode:
            raise EmulationError(f"cannot make the links ({' '.join(ip.stderr.split())}); `slnc doctor` may say why")


def _bring_up_everywhere(interfaces: Iterable[Any]) -> None:
    by_host = defaultdict(list)
    for interface in interfaces:
        by_host[interface.node.pid].append(interface.name)
    for pid, names in by_host.items():
        on_host(pid, functools.partial(_bring_up, names))


def _bring_up(names: list[str]) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for name in map(str.encode, names):
            _, flags = _NAME_AND_FLAGS.unpack(fcntl.ioctl(handle, _GET_FLAGS, _NAME_AND_FLAGS.pack(name, 0)))
            fcntl.ioctl(handle, _SET_FLAGS, _NAME_AND_FLAGS.pack(name, flags | _UP))
