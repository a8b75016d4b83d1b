"""Makes the hosts' interfaces, without a shell command for each step.

One `ip -batch` makes many devices, each inside its host, and system calls bring them up. They go with their hosts.
"""

import contextlib
import fcntl
import functools
import re
import secrets
import socket
import struct
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from slnc.controller.backends.mininet.preflight import COMMAND_SECONDS
from slnc.controller.backends.mininet.processes import on_hosts
from slnc.controller.errors import EmulationError
from slnc.topologies import Network

LINKS_A_BATCH = 200
VXLAN_PORT = 4789
_IDENTIFIERS = 2**24
_SET_FLAGS, _GET_FLAGS, _UP = 0x8914, 0x8913, 1
_NAME_AND_FLAGS = struct.Struct("16sH22x")  # the kernel's ifreq


class Interface(NamedTuple):
    host_pid: int
    name: str
    mac: str

    def words(self, index: int, mtu: int) -> str:
        return f"name {self.name} address {self.mac} index {index} mtu {mtu} netns {self.host_pid}"


def veth_command(one: Interface, other: Interface, number: int, mtu: int) -> str:
    """`number` counts the links from 1."""
    # Where a pair's two ends have one index, the kernel takes up to a second to notice its carrier.
    return f"link add {one.words(2 * number, mtu)} type veth peer {other.words(2 * number + 1, mtu)}"


def vxlan_command(end: Interface, number: int, mtu: int, identifier: int, peer: str) -> str:
    """One end of a link to another machine. Its datagrams leave by this machine's own network."""
    whole = "" if ":" in peer else " df set"  # IPv6 routers never fragment
    tunnel = f"id {identifier} remote {peer} dstport {VXLAN_PORT} nolearning{whole}"
    return f"link add {end.words(2 * number, mtu)} type vxlan {tunnel}"


def fresh_identifiers(count: int) -> range:
    """For VXLAN. They are random, so that emulations which share machines need no agreement."""
    first = 1 + secrets.randbelow(_IDENTIFIERS - count - 1)
    return range(first, first + count)


def host_names(network: Network) -> dict[str, str]:
    """Host names reach a shell and interface names, so only short, plain labels serve as their own."""
    plain = re.compile(r"(?!n\d+$)[A-Za-z][A-Za-z0-9_]{0,6}")
    return {name: name if plain.fullmatch(name) else f"n{number}" for number, name in enumerate(network.nodes, 1)}


def make_devices(commands: Sequence[str]) -> None:
    batch = "".join(f"{command}\n" for command in commands)
    try:
        ip = subprocess.run(["ip", "-batch", "-"], input=batch, capture_output=True, text=True, timeout=COMMAND_SECONDS)
    except subprocess.TimeoutExpired:
        raise EmulationError(f"`ip` gave no answer in {COMMAND_SECONDS} s; try again") from None
    if ip.returncode:
        raise EmulationError(f"cannot make the links ({' '.join(ip.stderr.split())}); `slnc doctor` may say why")


def prepare_hosts(pids: Iterable[int]) -> None:
    def silence_and_start() -> None:
        with contextlib.suppress(OSError):  # a kernel may have no IPv6
            Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
        set_up("lo", True)

    on_hosts((pid, silence_and_start) for pid in pids)


def bring_up(interfaces: Iterable[Interface]) -> None:
    on_hosts((interface.host_pid, functools.partial(set_up, interface.name, True)) for interface in interfaces)


def is_up(name: str) -> bool:
    """Of an interface on the calling thread's host."""
    return bool(_flags(_GET_FLAGS, name) & _UP)


def set_up(name: str, up: bool) -> None:
    others = _flags(_GET_FLAGS, name) & ~_UP
    _flags(_SET_FLAGS, name, others | _UP if up else others)


def _flags(request: int, name: str, flags: int = 0) -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        _, flags = _NAME_AND_FLAGS.unpack(fcntl.ioctl(handle, request, _NAME_AND_FLAGS.pack(name.encode(), flags)))
    return flags
