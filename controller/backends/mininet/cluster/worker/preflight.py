"""What this machine can do, and which frames cross between it and the others. Each answer comes from trying."""

import contextlib
import os
import socket
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import assert_never

from slnc.algebra import acceleration
from slnc.controller.backends.mininet import interfaces, preflight
from slnc.controller.backends.mininet.cluster import requests
from slnc.controller.backends.mininet.interfaces import Interface
from slnc.controller.backends.mininet.memory import free_memory
from slnc.controller.backends.mininet.processes import network_namespace, on_host
from slnc.controller.errors import EmulationError
from slnc.node_agent.protocol.wire import DESTINATION_MAC, ETHERTYPE, SOURCE_MAC

_MAC = "02:00:00:00:00:ff"  # VXLAN drops a frame that comes from its own device's address
_ETHERNET_HEADER = bytes.fromhex(f"{DESTINATION_MAC}{SOURCE_MAC}".replace(":", "")) + ETHERTYPE.to_bytes(2)
_LARGEST_MTU = 65535


class Preflight:
    def __init__(self) -> None:
        self._cleanup = contextlib.ExitStack()
        self._sockets: dict[str, socket.socket] = {}
        self._largest: dict[str, int] = {}

    def handle(self, request: requests.PreflightRequest) -> object:
        match request:
            case requests.Describe():
                return _facts()
            case requests.OpenTunnels():
                self._open(request.tunnels)
            case requests.SendTestFrames():
                self._send(request.mtus)
            case requests.ReadTestFrames():
                return self._read()
            case _:
                assert_never(request)
        return None

    def close(self) -> None:
        self._cleanup.close()

    def _open(self, tunnels: dict[str, requests.Tunnel]) -> None:
        pid = self._start_a_host()
        for number, (peer, tunnel) in enumerate(tunnels.items(), 1):
            end = Interface(pid, f"test{number}", _MAC)
            command = interfaces.vxlan_command(end, number, _LARGEST_MTU, tunnel.identifier, tunnel.address)
            interfaces.make_devices([command])
            interfaces.bring_up([end])
            self._sockets[peer] = self._cleanup.enter_context(_packet_socket(end))
            self._largest[peer] = 0

    def _start_a_host(self) -> int:
        """Just a namespace, which goes with the worker and takes its devices along."""
        holder = subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self._cleanup.enter_context(holder)
        assert holder.stdin and holder.stdout
        holder.stdin.write(b"\n")
        if not holder.stdout.read(1):
            raise EmulationError("cannot make a namespace")
        interfaces.prepare_hosts([holder.pid])
        return holder.pid

    def _send(self, mtus: list[int]) -> None:
        for port in self._sockets.values():
            for mtu in mtus:
                with contextlib.suppress(OSError):  # too large, which the other end then reports
                    port.send(_ETHERNET_HEADER + bytes(mtu))

    def _read(self) -> dict[str, int]:
        for peer, port in self._sockets.items():
            with contextlib.suppress(BlockingIOError):
                while frame := port.recv(len(_ETHERNET_HEADER) + _LARGEST_MTU):
                    self._largest[peer] = max(self._largest[peer], len(frame) - len(_ETHERNET_HEADER))
        return self._largest


def _packet_socket(end: Interface) -> socket.socket:
    port = on_host(end.host_pid, lambda: socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0))
    port.bind((end.name, ETHERTYPE))
    return port


def _facts() -> requests.Facts:
    boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return requests.Facts(
        identity=f"{boot} {network_namespace(os.getpid())}",
        free_bytes=free_memory(),
        programs_failure=_failure(preflight.require_programs),
        namespaces_failure=_failure(preflight.require_namespaces),
        shaping_failure=preflight.shaping_failure(),
        tun_failure=preflight.tun_failure(),
        has_fast_path=acceleration.AVAILABLE,
    )


def _failure(requirement: Callable[[], None]) -> str | None:
    try:
        requirement()
    except EmulationError as error:
        return str(error)
    return None
