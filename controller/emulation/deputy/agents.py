"""This machine's agents. The deputy starts them, and passes their lines on without reading them."""

import asyncio
import contextlib
import os
from collections.abc import Callable, Iterable
from typing import Any, assert_never

from ....node_agent.protocol import acknowledgements
from ....node_agent.protocol.ledger import USED_BYTES
from ..cluster import orders
from ..fabric.line import write_or_drop
from ..fabric.nursery import LocalProcess, Nursery
from .hosts import Hosts
from .uplink import Uplink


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

    def obey(self, order: orders.AgentOrder, attachment: bytes) -> object:
        match order:
            case orders.Pass():
                if line := self._lines.get(order.line):
                    line.pass_on(attachment)
            case orders.Acknowledge():
                self._acknowledge(attachment)
            case orders.Spawn():
                return self._spawn(order)
            case orders.Signal():
                self._processes[order.node].signal(order.number)
            case orders.GetProcessStates():
                self._tell_ledgers(self._nursery.ledgers)
                return {node: process.state() for node, process in self._processes.items()}
            case _:
                assert_never(order)
        return None

    async def _spawn(self, order: orders.Spawn) -> int:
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
            self._uplink.tell(orders.Heard(number), data)
            if not data:
                del self._lines[number]

        self._lines[number] = _PassedLine(on_data)
        return self._lines[number]

    def _tell_ledgers(self, nodes: Iterable[str]) -> None:
        self._uplink.tell(orders.Ledgers({node: self._nursery.ledgers[node][:USED_BYTES] for node in nodes}))

    def _pass_acknowledgements(self) -> None:
        records = os.read(self._nursery.acknowledgements_out, acknowledgements.PASSED_BYTES)
        self._uplink.tell(orders.Acknowledged(), records)

    def _acknowledge(self, records: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # the source is stopped; it asks its sinks again when it resumes
            os.write(self._nursery.acknowledgements_in, records)
