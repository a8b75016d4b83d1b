"""An agent's life: one loop that waits on its orders, its ports and a timer. It ends when its orders do."""

import os
import socket
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, Protocol

from slnc.algebra import acceleration
from slnc.node_agent.linux.poller import Poller
from slnc.node_agent.linux.process import processor_seconds
from slnc.node_agent.protocol import rpc
from slnc.node_agent.protocol.messages import NodeStats
from slnc.node_agent.protocol.wire import CodeFormat
from slnc.node_agent.storage.pcap import EdgeCapture


class Service(Protocol):
    """`orders` is the union of the orders that `obey` takes."""

    orders: Any

    def step(self, now: float) -> float | None:
        """Do one batch of work, and return how long to wait for the next; None for as long as it takes."""

    def obey(self, order: Any, attachment: bytes) -> object:
        """Returns the reply."""

    def finish(self) -> None:
        """Complete the files before the agent ends."""


class Stats:
    """What an agent has counted, for `status`."""

    def __init__(self, code: CodeFormat) -> None:
        self.counters: Counter[str] = Counter(frames_in=0)
        self.dropped: Counter[str] = Counter()
        self.arrived: list[int] = []
        self.captures: list[EdgeCapture] = []
        self._problem: str | None = None
        self._arithmetic = acceleration.paths()[0] if code.symbols.are_plain_bytes else "numpy"

    def store(self, write: Callable[..., None], *arguments: object) -> bool:
        """Write to disk. A failure is counted and reported, and the coding goes on."""
        try:
            write(*arguments)
        except OSError as error:
            self.dropped["disk_write"] += 1
            self._problem = f"cannot write its files: {error.strerror}"
            return False
        return True

    def figures(self, **gauges: int) -> NodeStats:
        self.counters["busy_ms"] = round(1000 * sum(processor_seconds(os.getpid())))
        return NodeStats(
            counters=dict(self.counters),
            dropped=dict(+self.dropped),
            gauges=gauges,
            problem=self._problem,
            arithmetic=self._arithmetic,
            arrived=self.arrived,
            captures_with_gaps=[str(capture.path) for capture in self.captures if not capture.is_complete],
        )


class Line:
    """One connection to the controller."""

    def __init__(self, fd: int, read_bytes: int = 2**14) -> None:
        self._socket = socket.socket(fileno=fd)
        self._reader = rpc.ParcelReader()
        self._buffer = memoryview(bytearray(read_bytes))

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> list[rpc.Parcel]:
        size = self._socket.recv_into(self._buffer)
        if not size:
            raise EOFError
        return list(self._reader.feed(self._buffer[:size]))

    def reply(self, parcel: rpc.Parcel, value: object) -> None:
        if parcel.number != rpc.NO_REPLY:
            self._socket.sendall(rpc.encode(parcel.number, value))

    def serve(self, service: Service, waiter: Poller) -> None:
        def take_orders() -> None:
            for parcel in self.read():
                self.reply(parcel, service.obey(parcel.value(service.orders), parcel.attachment))

        waiter.watch(self.fileno(), take_orders)


def run(service: Service, waiter: Poller) -> None:
    try:
        while True:
            waiter.wait(service.step(time.monotonic()))
    finally:
        service.finish()
