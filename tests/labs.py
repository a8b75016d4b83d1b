"""What the tests of clusters share. They look at the mock machines from outside, without slnc."""

import contextlib
import os
import socket
import struct
from pathlib import Path

import pytest
from helpers import eventually, is_running, unavailable
from mock_machines import mock_machines, why_not

from slnc.controller import Emulation

MACHINES = "lab1,lab2,lab3"
# The source and each sink on a machine of their own.
PINS = {"s": "lab1", "v1": "lab1", "t1": "lab2", "v2": "lab1", "v3": "lab2", "v4": "lab2", "t2": "lab3"}


@pytest.fixture(scope="module")
def lab():
    if reason := why_not():
        unavailable(reason)
    with mock_machines(3) as made:
        yield made


def spread(lab, topology="paper", machines=MACHINES, pins=PINS, **options):
    return Emulation(topology, machines=machines, ssh_config=lab.ssh_config, pins=pins, **options)


def flags(lab, machines=MACHINES):
    return ["--machines", machines, "--ssh-config", lab.ssh_config]


def processes_on(machine):
    """Their command lines by this computer's process ids, without the machine's own sshd."""
    namespace, found = os.readlink(f"/proc/{machine.pid}/ns/pid"), {}
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
        with contextlib.suppress(OSError):
            if pid != machine.pid and os.readlink(f"/proc/{pid}/ns/pid") == namespace and is_running(pid):
                found[pid] = Path(f"/proc/{pid}/cmdline").read_text().replace("\0", " ")
    return found


def process_called(name, machine):
    (pid,) = (pid for pid in processes_on(machine) if Path(f"/proc/{pid}/comm").read_text() == f"{name}\n")
    return pid


def ports_of(machine):
    """What listens there. A VXLAN device keeps its port open, in whichever namespace it is."""
    rows = {kind: Path(f"/proc/{machine.pid}/net/{kind}").read_text().splitlines()[1:] for kind in ("tcp", "udp")}
    columns = [(kind, *row.split()) for kind in rows for row in rows[kind]]
    return {(kind, int(local[-4:], 16)) for kind, _, local, remote, *_ in columns if remote.endswith(":0000")}


def leftovers(machine):
    temporary = [path.name for path in Path(f"/proc/{machine.pid}/root/tmp").glob("slnc-worker-*")]
    devices = [line.split()[1] for line in machine.run("ip", "-o", "link").splitlines()]
    strange_devices = [name for name in devices if not name.startswith(("lo:", "eth0@"))]
    return [*processes_on(machine).values(), *temporary, *strange_devices, *ports_of(machine) - {("tcp", 22)}]


def ssh_clients(lab):
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with contextlib.suppress(OSError):
            words = path.read_text().split("\0")
            found += [words] if words[0] == "ssh" and str(lab.ssh_config) in words else []
    return found


def assert_nothing_is_left(lab, seconds=10, but=()):
    def everything():
        machines = [machine for name, machine in lab.machines.items() if name not in but]
        return [*ssh_clients(lab), *(thing for machine in machines for thing in leftovers(machine))]

    with contextlib.suppress(AssertionError):
        eventually(lambda: not everything(), seconds)
    assert not (left := everything()), left


@contextlib.contextmanager
def wiretap(*ports):
    """Gives a list, which at the end holds every IPv4 packet that passed these ports of the bridge."""
    packets, all_protocols, force_buffer = [], 3, 33
    with contextlib.ExitStack() as sockets:
        taps = [sockets.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)) for _ in ports]
        for tap, port in zip(taps, ports, strict=True):
            tap.setsockopt(socket.SOL_SOCKET, force_buffer, 2**26)
            tap.bind((port, all_protocols))
            tap.setblocking(False)
        yield packets
        for tap in taps:
            with contextlib.suppress(BlockingIOError):
                while frame := tap.recv(2**17):
                    packets += [frame[14:]] if frame[12:14] == b"\x08\x00" else []


def service_of(packet):
    """Such as ("udp", 4789). Of the two ports, the service has the lower."""
    return {6: "tcp", 17: "udp"}.get(packet[9], packet[9]), min(struct.unpack_from(">HH", packet, 20))
