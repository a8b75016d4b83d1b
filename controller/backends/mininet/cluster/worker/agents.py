"""The emulation's hosts on this machine. Mininet starts them; the worker wires them, and the reaper ends them.

This machine's agents. The worker starts them, and passes their lines on without reading them.
"""

import asyncio
import contextlib
import os
from collections.abc import Callable, Iterable
from typing import Any, assert_never

from slnc.controller.backends.mininet import interfaces, traffic_control
from slnc.controller.backends.mininet.backend import run_on_host
from slnc.controller.backends.mininet.cluster import requests
from slnc.controller.backends.mininet.cluster.worker.connection import Uplink
from slnc.controller.backends.mininet.cluster.worker.reaper import Reaper
from slnc.controller.backends.mininet.machine import LocalProcess, Nursery
from slnc.controller.backends.mininet.processes import network_namespace
from slnc.controller.emulation.line import write_or_drop
from slnc.controller.errors import EmulationError
from slnc.node_agent.protocol import acknowledgements
from slnc.node_agent.protocol.ledger import USED_BYTES


class Hosts:
    def __init__(self, reaper: Reaper) -> None:
        self._reaper = reaper
        self._namespaces: dict[int, str | None] = {}

    def obey(self, order: requests.HostRequest) -> object:
        match order:
            case requests.Adopt():
                for pid in order.host_pids:
                    self._adopt(pid)
            case requests.MakeDevices():
                interfaces.make_devices(order.commands)
            case requests.BringUp():
                interfaces.bring_up(order.interfaces)
            case requests.ChangeInterfaces():
                for change in order.changes:
                    self.require(change.host_pid)
                traffic_control.apply(order.changes, order.frame_bytes)
            case requests.Run():
                self.require(order.host_pid)
                return run_on_host(order.host_pid, order.command, order.text)
            case _:
                assert_never(order)
        return None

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
        interfaces.prepare_host(pid)


class _PassedLine(asyncio.Protocol):
    """`on_data` gets no bytes when the agent has ended."""

    def __init__(self, on_data: Callable[[bytes], None]) -> None:
        self._on_data = on_data

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.Transport = transport

    def data_received(self, data: bytes) -> None:
        self._on_data(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._on_data(b"")

    def pass_on(self, data: bytes) -> None:
        if data:
            write_or_drop(self._transport, data)
        elif not self._transport.is_closing():
            self._transport.write_eof()


class Agents:
    def __init__(self, nursery: Nursery, hosts: Hosts, uplink: Uplink, has_the_source: bool) -> None:
        self._nursery, self._hosts, self._uplink = nursery, hosts, uplink
        self._lines: dict[int, _PassedLine] = {}
        self._processes: dict[str, LocalProcess] = {}
        if not has_the_source:
            asyncio.get_running_loop().add_reader(nursery.acknowledgements_out, self._pass_acknowledgements)

    def obey(self, order: requests.AgentRequest, attachment: bytes) -> object:
        match order:
            case requests.Pass():
                if line := self._lines.get(order.line):
                    line.pass_on(attachment)
            case requests.Acknowledge():
                self._acknowledge(attachment)
            case requests.Spawn():
                return self._spawn(order)
            case requests.Signal():
                self._processes[order.node].signal(order.number)
            case requests.GetProcessStates():
                self._tell_ledgers(self._nursery.ledgers)
                return {node: process.state() for node, process in self._processes.items()}
            case _:
                assert_never(order)
        return None

    async def _spawn(self, order: requests.Spawn) -> int:
        node = order.seat.node
        self._hosts.require(order.seat.host_pid)
        process = await self._nursery.spawn(order.seat, [self._new_line(node, number) for number in order.lines])
        if node in self._processes:
            self._processes[node].forget()
        self._processes[node] = process
        return process.pid

    def _new_line(self, node: str, number: int) -> _PassedLine:
        def on_data(data: bytes) -> None:
            if node in self._nursery.ledgers:
                self._tell_ledgers([node])
            self._uplink.tell(requests.Heard(number), data)
            if not data:
                del self._lines[number]

        self._lines[number] = _PassedLine(on_data)
        return self._lines[number]

    def _tell_ledgers(self, nodes: Iterable[str]) -> None:
        self._uplink.tell(requests.Ledgers({node: self._nursery.ledgers[node][:USED_BYTES] for node in nodes}))

    def _pass_acknowledgements(self) -> None:
        records = os.read(self._nursery.acknowledgements_out, acknowledgements.PASSED_BYTES)
        self._uplink.tell(requests.Acknowledged(), records)

    def _acknowledge(self, records: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # the source is stopped; it asks its sinks again when it resumes
            os.write(self._nursery.acknowledgements_in, records)
