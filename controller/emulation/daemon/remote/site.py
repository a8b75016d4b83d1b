"""One machine of a cluster. Its agents' lines all pass through the one connection to its deputy."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Callable, Sequence
from typing import Any

from .....node_agent.protocol.ledger import USED_BYTES
from ...cluster import orders
from ...cluster.clocks import Offset
from ...cluster.deputy_line import BEAT_SECONDS, LOST_SECONDS, DeputyLine, MachineLostError
from ...fabric.nursery import Seat
from ...fabric.processes import ProcessState
from ..site import Process, Site
from .files import RemoteFiles

_FIRST_READINGS = 8


class _PassedTransport(asyncio.Transport):
    def __init__(self, deputy: DeputyLine, number: int) -> None:
        self._deputy, self._order = deputy, orders.Pass(number)
        self.has_ended = False

    def write(self, data: Any) -> None:
        self._deputy.tell(self._order, data)

    def write_eof(self) -> None:
        self._deputy.tell(self._order)

    def is_closing(self) -> bool:
        return self.has_ended

    def get_write_buffer_size(self) -> int:
        return 0  # the deputy's line has the limit


class _RemoteProcess:
    """The `pid` means nothing on this machine, so signals go by the node's name."""

    def __init__(self, site: "RemoteSite", node: str, pid: int) -> None:
        self._site, self._node, self.pid = site, node, pid

    def signal(self, number: int) -> None:
        self._site.deputy.tell(orders.Signal(self._node, int(number)))

    def state(self) -> ProcessState:
        return self._site.processes.get(self._node, ProcessState())

    def forget(self) -> None:
        self._site.processes.pop(self._node, None)


class RemoteSite(Site):
    """`gone` is set when it is lost. `acknowledge` takes its sinks' acknowledgements to the source's machine."""

    lateness = LOST_SECONDS + 1
    files: RemoteFiles

    def __init__(self, deputy: DeputyLine, files: RemoteFiles) -> None:
        self.deputy, self.files = deputy, files
        self.name, self.login = deputy.login.machine, deputy.login
        self.processes: dict[str, ProcessState] = {}
        self.gone = asyncio.Event()
        self.acknowledge: Callable[[bytes], None] = lambda _: None
        self._ledgers: dict[str, bytearray] = {}
        self._numbers = itertools.count(1)
        self._lines: dict[int, tuple[asyncio.Protocol, _PassedTransport]] = {}
        deputy.on_news, deputy.on_loss = self._hear, self._on_loss

    @property
    def lost(self) -> str | None:
        return self.deputy.lost

    def ledger(self, node: str) -> bytearray:
        """A copy, as of the latest word from the machine."""
        return self._ledgers.setdefault(node, bytearray(USED_BYTES))

    async def spawn(self, seat: Seat, lines: Sequence[asyncio.Protocol]) -> Process:
        numbers = [next(self._numbers) for _ in lines]
        for number, line in zip(numbers, lines, strict=True):
            transport = _PassedTransport(self.deputy, number)
            line.connection_made(transport)
            self._lines[number] = line, transport
        return _RemoteProcess(self, seat.node, await self.deputy.order(orders.Spawn(seat, numbers)))

    async def learn_its_clock(self, readings: int = _FIRST_READINGS) -> None:
        for _ in range(readings):
            asked_at = time.monotonic()
            reading = await self.deputy.order(orders.ReadClock())
            measured = Offset.measured(asked_at, reading, time.monotonic())
            self.offset = self.offset.or_better(measured) if self.offset else measured

    async def keep_in_touch(self) -> None:
        with contextlib.suppress(MachineLostError):
            while True:
                await self.learn_its_clock(readings=2)  # the first wakes it up
                self.processes = await self.deputy.order(orders.GetProcessStates())
                await asyncio.sleep(BEAT_SECONDS)

    def _hear(self, news: orders.AgentNews, attachment: bytes) -> None:
        match news:
            case orders.Acknowledged():
                self.acknowledge(attachment)
            case orders.Ledgers():
                for node, counts in news.by_node.items():
                    self.ledger(node)[:] = counts
            case orders.Heard() if attachment:
                self._lines[news.line][0].data_received(attachment)
            case orders.Heard():
                self._end(news.line)

    def _end(self, number: int) -> None:
        line, transport = self._lines.pop(number)
        transport.has_ended = True
        line.connection_lost(None)

    def _on_loss(self) -> None:
        self.processes.clear()
        for number in list(self._lines):
            self._end(number)
        self.gone.set()
