"""The emulation's hosts and agents on this machine. The worker forwards the agents' connections unread."""

import asyncio
import contextlib
import os
from collections.abc import Callable, Iterable
from typing import Any, assert_never

from slnc.controller.backends.mininet import hosts
from slnc.controller.backends.mininet.cluster import requests
from slnc.controller.backends.mininet.cluster.worker.connection import ControllerConnection
from slnc.controller.backends.mininet.cluster.worker.reaper import Reaper
from slnc.controller.backends.mininet.machine import LocalMachine, LocalProcess
from slnc.controller.backends.mininet.processes import network_namespace
from slnc.controller.errors import EmulationError
from slnc.node_agent.protocol import acknowledgements
from slnc.node_agent.protocol.ledger import USED_BYTES
from slnc.node_agent.protocol.rpc import write_or_drop


class Hosts:
    """Mininet starts them, the worker wires them, and the reaper ends them."""

    def __init__(self, reaper: Reaper) -> None:
        self._reaper = reaper
        self._namespaces: dict[int, str | None] = {}

    def handle(self, request: hosts.HostRequest) -> object:
        match request:
            case hosts.Adopt():
                for pid in request.host_pids:
                    self._adopt(pid)
            case hosts.ChangeInterfaces():
                for change in request.changes:
                    self.require(change.host_pid)
            case hosts.InstallMirrors() | hosts.CountMirrored():
                for host in request.hosts:
                    self.require(host.host_pid)
            case hosts.BypassMirrors():
                for pid, _ in request.interfaces:
                    self.require(pid)
            case hosts.Run():
                self.require(request.host_pid)
        return hosts.perform(request)

    def require(self, pid: int) -> None:
        """If a host's shell has ended, its process id may be a stranger's by now."""
        if pid not in self._namespaces or network_namespace(pid) != self._namespaces[pid]:
            raise EmulationError("the host's shell has ended; start the emulation again")

    def _adopt(self, pid: int) -> None:
        namespace = network_namespace(pid)
        if namespace in (None, network_namespace("self")):
            raise EmulationError(f"process {pid} is no host; check that its name leads to one machine, every time")
        self._reaper.look_after(pid)
        self._namespaces[pid] = namespace


class _ForwardedConnection(asyncio.Protocol):
    """`on_data` gets no bytes when the agent has ended."""

    def __init__(self, on_data: Callable[[bytes], None]) -> None:
        self._on_data = on_data

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport

    def data_received(self, data: bytes) -> None:
        self._on_data(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._on_data(b"")

    def forward(self, data: bytes) -> None:
        if data:
            write_or_drop(self._transport, data)
        elif not self._transport.is_closing():
            self._transport.write_eof()


class Agents:
    def __init__(
        self, machine: LocalMachine, own_hosts: Hosts, controller: ControllerConnection, has_the_source: bool
    ) -> None:
        self._machine, self._hosts, self._controller = machine, own_hosts, controller
        self._connections: dict[int, _ForwardedConnection] = {}
        self._processes: dict[str, LocalProcess] = {}
        if not has_the_source:
            asyncio.get_running_loop().add_reader(machine.acknowledgements_out, self._pass_acknowledgements)

    def handle(self, request: requests.AgentRequest, attachment: bytes) -> object:
        match request:
            case requests.Forward():
                if connection := self._connections.get(request.connection):
                    connection.forward(attachment)
            case requests.Acknowledge():
                self._acknowledge(attachment)
            case requests.Spawn():
                return self._spawn(request)
            case requests.Signal():
                self._processes[request.node].signal(request.number)
            case requests.GetProcessStates():
                self._send_ledgers(self._machine.ledgers)
                return {node: process.state() for node, process in self._processes.items()}
            case _:
                assert_never(request)
        return None

    async def _spawn(self, request: requests.Spawn) -> int:
        node = request.spec.node
        self._hosts.require(request.spec.host_pid)
        process = await self._machine.start_agent(
            request.spec, [self._new_connection(node, number) for number in request.connections]
        )
        if node in self._processes:
            self._processes[node].forget()
        self._processes[node] = process
        return process.pid

    def _new_connection(self, node: str, number: int) -> _ForwardedConnection:
        def on_data(data: bytes) -> None:
            if node in self._machine.ledgers:
                self._send_ledgers([node])
            self._controller.notify(requests.FromAgent(number), data)
            if not data:
                del self._connections[number]

        self._connections[number] = _ForwardedConnection(on_data)
        return self._connections[number]

    def _send_ledgers(self, nodes: Iterable[str]) -> None:
        self._controller.notify(requests.Ledgers({node: self._machine.ledgers[node][:USED_BYTES] for node in nodes}))

    def _pass_acknowledgements(self) -> None:
        records = os.read(self._machine.acknowledgements_out, acknowledgements.PASSED_BYTES)
        self._controller.notify(requests.Acknowledged(), records)

    def _acknowledge(self, records: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # the source is stopped; it asks its sinks again when it resumes
            os.write(self._machine.acknowledgements_in, records)
