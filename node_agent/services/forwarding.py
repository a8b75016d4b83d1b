"""The part that relays and sinks share: frames come in, and go on by the node's kernel if it has one."""

from typing import assert_never

import numpy as np

from ..devices import clock
from ..devices.waiting import Waiter, soonest
from ..protocol.code import CodeFormat
from ..protocol.orders import Configure, Figures, GetFigures, HoldFrames, Matrix, PlayLinks, RelayOrder, SetClocks
from ..protocol.wire import Train
from ..roles.relay import Relay
from .inputs import Inputs
from .loop import Tally
from .outputs import Outputs
from .way_back import WayBack


class Forwarder:
    def __init__(self, code: CodeFormat, config: Configure, kernel: Matrix | None, waiter: Waiter) -> None:
        self.tally = Tally(code)
        self.inputs = Inputs(code, config, waiter, self.tally)
        self.outputs = Outputs(code, config.wiring, waiter, self.tally)
        self.way_back = WayBack(code, config, waiter, self.tally)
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

    def obey(self, order: RelayOrder) -> object:
        match order:
            case GetFigures():
                return self.figures()
            case HoldFrames():
                self.outputs.hold(order.outputs)
                self.way_back.hold(order.inputs)
            case PlayLinks():
                for part in (self.inputs, self.outputs, self.way_back):
                    part.play(order.plays)
            case SetClocks():
                clock.adopt(order.clocks)
            case _:
                assert_never(order)
        return None

    def finish(self) -> None:
        self.inputs.finish()
        self.way_back.finish()

    def figures(self) -> Figures:
        self.inputs.count()
        self.outputs.count()
        self.way_back.count()
        if self.relay is None:
            return self.tally.figures()
        self.tally.dropped["incomplete"] = self.relay.incomplete
        return self.tally.figures(waiting=self.relay.waiting)

    def _forward(self, port: int, train: Train) -> None:
        if self.relay:
            for batch in self.outputs.farthest_first(self.relay.forward(port, train)):
                self.outputs.transmit(batch)
