"""The thin layer around the coding: one loop that waits on the orders, the ports and a timer.

Orders are JSON lines on standard input, {"id": 1, "op": "status", ...}, answered on standard output
with the same id. The agent ends when its input does.
"""

import json
import os
import select
import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from . import acceleration
from .code import CodeFormat
from .field import Field
from .ports import Sender
from .wire import Outgoing, Wire

Message = dict[str, Any]


def tell(message: Message) -> None:
    sys.stdout.write(json.dumps(message) + "\n")
    sys.stdout.flush()


def soonest(*waits: float | None) -> float | None:
    return min((max(wait, 0.0) for wait in waits if wait is not None), default=None)


class Service:
    """An order's `op` names the method `on_<op>`."""

    def __init__(self, config: Message) -> None:
        self.code = CodeFormat(Field(*config["field"]), config["stripes"], Wire(**config["wire"]), config["window"])
        self.dropped: Counter[str] = Counter()
        self.counters = Counter(frames_in=0)
        self.problem: str | None = None
        sender = Sender
        if config["ports"] == "scapy":
            from .scapy_ports import ScapySender

            sender = ScapySender
        self._senders = [sender(name, 2 * self.code.window, self.dropped) for name in config["outputs"]]
        self._port_order = config["farthest_first"]
        self.watched: list[int] = []
        self._unread = b""

    def step(self, now: float) -> float | None:
        """Do one batch of work, and return how long to wait for the next; None for as long as it takes."""
        raise NotImplementedError

    def finish(self) -> None:
        """Complete the files before the agent ends."""

    def farthest_first(self, batches: list[Outgoing]) -> list[Outgoing]:
        """The frames with the longest way to go decide when a sink can decode."""
        return sorted(batches, key=lambda batch: self._port_order.index(batch.port))

    def transmit(self, batch: Outgoing) -> None:
        self._senders[batch.port].send(batch.frames)

    def order_is_waiting(self) -> bool:
        return bool(select.select([0], [], [], 0)[0])

    def store(self, write: Callable[..., None], *arguments: object) -> None:
        """Write to disk. A failure is counted and reported, and the coding goes on."""
        try:
            write(*arguments)
        except OSError as error:
            self.dropped["disk_write"] += 1
            self.problem = f"cannot write its files: {error.strerror}"

    def run(self) -> None:
        wait: float | None = 0.0
        while True:
            held_up = [sender for sender in self._senders if sender.waiting]
            readable, writable, _ = select.select([0, *self.watched], held_up, [], wait)
            if 0 in readable and not self._take_orders():
                return
            for sender in writable:
                sender.flush()
            wait = self.step(time.monotonic())

    def on_status(self) -> Message:
        return {
            "counters": {**self.counters, "frames_out": sum(sender.sent for sender in self._senders)},
            "dropped": +self.dropped,
            "problem": self.problem,
            "arithmetic": acceleration.paths()[0] if self.code.symbols.are_plain_bytes else "numpy",
        }

    def _take_orders(self) -> bool:
        chunk = os.read(0, 2**16)
        *lines, self._unread = (self._unread + chunk).split(b"\n") if b"\n" in chunk else [self._unread + chunk]
        for order in map(json.loads, lines):
            number = order.pop("id", None)
            result = getattr(self, "on_" + order.pop("op"))(**order)
            if number is not None:
                tell({"id": number, "result": result})
        return bool(chunk)
