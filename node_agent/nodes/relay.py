"""The part that relays and sinks share: frames come in, and go on by the node's kernel if it has one.

A relay on a host. None of its orders can change its kernel.
"""

from typing import assert_never

import numpy as np

from slnc.node_agent.linux import clock
from slnc.node_agent.linux.poller import Poller, soonest
from slnc.node_agent.nodes.inputs import Inputs
from slnc.node_agent.nodes.loop import Stats
from slnc.node_agent.nodes.outputs import Outputs
from slnc.node_agent.nodes.reverse_path import ReversePath
from slnc.node_agent.protocol.messages import (
    Configure,
    GetStats,
    HoldFrames,
    Matrix,
    NodeStats,
    RelayRequest,
    RelayRole,
    SetClocks,
    SetLinks,
)
from slnc.node_agent.protocol.wire import CodeFormat, FrameBatch
from slnc.node_agent.roles.relay import Relay


class Forwarder:
    def __init__(self, code: CodeFormat, config: Configure, kernel: Matrix | None, waiter: Poller) -> None:
        self.tally = Stats(code)
        self.inputs = Inputs(code, config, waiter, self.tally)
        self.outputs = Outputs(code, config.ports, waiter, self.tally)
        self.way_back = ReversePath(code, config, waiter, self.tally)
        self.relay = None if kernel is None else Relay(code.field, np.array(kernel), self.inputs.inbox)

    def forward_a_batch(self, now: float) -> bool:
        """Returns whether there was one."""
        return self.inputs.take_a_batch(now, self._forward)

    def release(self, sink_needs: int | None = None) -> None:
        """Free the rings of what neither the kernel nor a sink still needs."""
        self.inputs.inbox.release(self.relay.partners if self.relay else {}, sink_needs)

    def tend(self, now: float) -> float | None:
        """After each batch: send the repair frames and answers that are due. Returns the wait for more work."""
        return soonest(self.outputs.step(now), self.way_back.step(now), self.inputs.wait())

    def obey(self, order: RelayRequest) -> object:
        match order:
            case GetStats():
                return self.figures()
            case HoldFrames():
                self.outputs.hold(order.outputs)
                self.way_back.hold(order.inputs)
            case SetLinks():
                for part in (self.inputs, self.outputs, self.way_back):
                    part.play(order.links)
            case SetClocks():
                clock.adopt(order.clocks)
            case _:
                assert_never(order)
        return None

    def finish(self) -> None:
        self.inputs.finish()
        self.way_back.finish()

    def figures(self) -> NodeStats:
        self.inputs.count()
        self.outputs.count()
        self.way_back.count()
        if self.relay is None:
            return self.tally.figures()
        self.tally.dropped["incomplete"] = self.relay.incomplete
        return self.tally.figures(waiting=self.relay.waiting)

    def _forward(self, port: int, batch: FrameBatch) -> None:
        if self.relay:
            for outgoing in self.outputs.farthest_first(self.relay.forward(port, batch)):
                self.outputs.transmit(outgoing)


class RelayNode:
    orders = RelayRequest

    def __init__(self, config: Configure, role: RelayRole, waiter: Poller) -> None:
        self._forwarder = Forwarder(CodeFormat.of(config.format), config, role.kernel, waiter)

    def step(self, now: float) -> float | None:
        if self._forwarder.forward_a_batch(now):
            self._forwarder.release()
        return self._forwarder.tend(now)

    def obey(self, order: RelayRequest, attachment: bytes) -> object:
        return self._forwarder.obey(order)

    def finish(self) -> None:
        self._forwarder.finish()
