"""One life of a simulated node. It is the `Host` that the node sees, and the `Process` that the controller sees.

Requests come in the same encoding as on Mininet, and are carried out at once. A node's work takes no virtual time.
"""

import asyncio
import functools
import math
import os
import traceback
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NoReturn, cast

from slnc.algebra.field import Array
from slnc.controller.backends.sim.clock import Clock
from slnc.controller.backends.sim.link import SimulatedInput, SimulatedLink, SimulatedOutput
from slnc.controller.emulation.backend import ProcessState
from slnc.node_agent.nodes.host import Input, Ledger, Output
from slnc.node_agent.nodes.node import Node, make_node
from slnc.node_agent.protocol import rpc
from slnc.node_agent.protocol.acknowledgements import Acknowledgement
from slnc.node_agent.protocol.messages import ERRORS, Clocks, Configure, GetExtents, GetOutstanding, GetStats, Notice

_ONLY_LOOK = (GetStats, GetOutstanding, GetExtents)  # no step follows these, so that looking changes no result
_LATE_BY = 1e-9  # or rounding may leave a node's timer just short


@dataclass
class SharedState:
    """What all nodes share. `epoch` is the date at time 0, and `to_the_source` takes acknowledgements."""

    clock: Clock
    epoch: int
    links: dict[str, SimulatedLink]  # by the names of their interfaces
    ledgers: dict[str, bytearray] = field(default_factory=dict)
    to_the_source: Callable[[Acknowledgement], None] = lambda _: None


class SimulatedAgent:
    gathers_batches = False
    is_sending = False
    clocks: Clocks | None = None

    def __init__(self, name: str, shared: SharedState, connections: Sequence[rpc.AsyncClient]) -> None:
        self._name, self._shared, self._clock = name, shared, shared.clock
        self.pid = os.getpid()
        self._node: Node | None = None
        self._next_step = math.inf
        self._heads: list[SimulatedLink] = []
        self._connections = [_Connection(self, client) for client in connections]

    # As the controller sees it

    def kill(self) -> None:
        """Its files stay as they are, and frames on their way to it are lost."""
        node, self._node = self._node, None
        if node:
            node.close()
        for link in self._heads:
            link.head = None
        self._heads.clear()
        for connection in self._connections:
            connection.close()
        self._clock.interrupt()

    def resume(self) -> None:
        """Nothing can stop it."""

    def state(self) -> ProcessState:
        return ProcessState()

    def forget(self) -> None:
        self._connections.clear()

    def finish(self) -> None:
        """When the controller hangs up."""
        if self._node:
            self._node.finish()
        self.kill()

    @property
    def requests(self) -> object:
        return self._node.requests if self._node else Configure

    def handle(self, request: object, call: rpc.Call) -> object:
        if not isinstance(request, _ONLY_LOOK):
            self._step_at(self._clock.now)
        if self._node:
            return self._node.handle(request, call.attachment)
        assert isinstance(request, Configure)
        self._ports = request.ports
        self._node = make_node(request, self)
        return None

    # As the node sees it

    def now(self) -> float:
        return self._clock.now

    def date(self) -> float:
        return self._shared.epoch + self._clock.now

    def busy_seconds(self) -> float:
        return 0.0

    def ledger(self, kind: type[Ledger]) -> Ledger:
        return kind.from_buffer(self._shared.ledgers[self._name])

    def open_input(self, port: int, frame_bytes: int, kept: int) -> Input:
        link = self._shared.links[self._ports.inputs[port]]
        link.head = SimulatedInput(frame_bytes, kept, self._clock, self._step_at)
        self._heads.append(link)
        return link.head

    def wake_on_frames(self, is_on: bool) -> None:
        """Always on, since no node gathers batches here."""

    def open_output(self, port: int, most: int, dropped: Counter[str]) -> Output:
        return SimulatedOutput(self._shared.links[self._ports.outputs[port]], most, dropped)

    def begin_sending(self, sends: Sequence[tuple[Output, Array]]) -> None:
        for output, frames in sends:
            output.send(frames)

    def open_steady_loop(self, *_: object) -> None:
        return None

    def open_tun(self, dropped: Counter[str]) -> None:
        return None

    def open_reverse_input(self, *_: object) -> NoReturn:
        raise AssertionError("only programs answer, so a simulated node has no reverse routes")

    open_reverse_output = open_reverse_input

    def notify(self, notice: Notice) -> None:
        self._connections[0].notify(notice)
        self._clock.interrupt()

    def send_acknowledgement(self, acknowledgement: Acknowledgement) -> bool:
        self._clock.at(self._clock.now, lambda: self._shared.to_the_source(acknowledgement))
        return True

    def watch_acknowledgements(self, on_arrival: Callable[[list[Acknowledgement]], None]) -> None:
        def arrive(acknowledgement: Acknowledgement) -> None:
            on_arrival([acknowledgement])
            self._step_at(self._clock.now)

        self._shared.to_the_source = arrive

    # Steps

    def _step_at(self, moment: float) -> None:
        """Or earlier. Each step says when the next is due."""
        if moment < self._next_step:
            self._next_step = moment
            self._clock.at(moment, self._step)

    def _step(self) -> None:
        now = self._clock.now
        if now != self._next_step:  # an earlier step has taken its place
            return
        self._next_step = math.inf
        try:
            wait = self._node.step(now) if self._node else None
        except Exception:  # as an agent's process would, it leaves a traceback in controller.log and is restarted
            traceback.print_exc()
            self.kill()
            return
        if wait is not None:
            self._step_at(math.nextafter(now + wait + _LATE_BY, math.inf))


class _Connection:
    """What the controller's `AsyncClient` takes for its transport."""

    def __init__(self, agent: SimulatedAgent, client: rpc.AsyncClient) -> None:
        self._agent, self._client = agent, client
        self._server_for = functools.cache(
            lambda requests: rpc.Server(requests, agent.handle, client.data_received, ERRORS)
        )
        self._is_closed = False
        client.connection_made(cast(asyncio.Transport, self))

    def write(self, data: bytes) -> None:
        self._server_for(self._agent.requests).feed(data)

    def notify(self, notice: Notice) -> None:
        self._server_for(self._agent.requests).notify(notice)

    def write_eof(self) -> None:
        self._agent.finish()

    def get_write_buffer_size(self) -> int:
        return 0

    def is_closing(self) -> bool:
        return self._is_closed

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            self._client.connection_lost(None)
