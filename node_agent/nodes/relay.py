"""A relay on a host: frames come in, and go on by the node's kernel. No request can change that kernel."""

from typing import ClassVar, assert_never

import numpy as np

from slnc.algebra.field import Array
from slnc.node_agent.nodes.host import Host, soonest
from slnc.node_agent.nodes.inputs import Inputs
from slnc.node_agent.nodes.outputs import Outputs
from slnc.node_agent.nodes.reverse_path import ReversePath
from slnc.node_agent.nodes.stats import Stats
from slnc.node_agent.protocol.messages import (
    Configure,
    FramesPassed,
    GetStats,
    HoldFrames,
    Inject,
    NetworkChanged,
    NodeStats,
    RelayFailed,
    RelayRequest,
    RelayRole,
    SetClocks,
    SetLinks,
    SinkRole,
)
from slnc.node_agent.protocol.wire import CodeFormat, FrameBatch
from slnc.node_agent.roles.recoding import Mixer, OrderedRelay, RandomMixer
from slnc.node_agent.roles.relay import Relay
from slnc.node_agent.roles.user_relay import GENERATIONS_A_TURN, KernelMixer, UserMixer


class RelayNode:
    """Also the base of `SinkNode`, since a sink may forward. `relay` is None unless the node has a fixed kernel."""

    requests: ClassVar[object] = RelayRequest

    def __init__(self, config: Configure, role: RelayRole | SinkRole, host: Host) -> None:
        self.code = code = CodeFormat.of(config.format)
        self._host = host
        self._stats = Stats(code, host)
        self._inputs = Inputs(code, config, host, self._stats)
        self._outputs = Outputs(code, config.ports, host, self._stats)
        self._reverse_path = ReversePath(code, config, host, self._stats)
        self.inbox = self._inputs.inbox
        self.relay: Relay | None = None
        self._ordered: OrderedRelay | None = None
        if role.kernel is not None and (config.recoding or config.user_relay):
            self._ordered = self._ordered_relay(config, np.array(role.kernel))
            if config.recoding:
                self._ordered.start_at(*config.recoding.first)
        elif role.kernel is not None:
            self.relay = Relay(code.field, np.array(role.kernel), self.inbox, config.ports.output_lanes)

    def step(self, now: float) -> float | None:
        if self._take_and_forward(now):
            self._release()
        return self._step_ports(now)

    def handle(self, request: RelayRequest, attachment: bytes) -> object:
        match request:
            case GetStats():
                return self._report()
            case HoldFrames():
                self._outputs.hold(request.outputs)
                self._reverse_path.hold(request.inputs)
            case Inject():
                self._outputs.inject(request)
            case FramesPassed():
                self.inbox.note_passed(request.run, request.generation)
            case SetLinks():
                self._inputs.set_links(request.links)
                self._outputs.set_links(request.links)
                self._reverse_path.set_links(request.links)
            case NetworkChanged():
                if self._ordered:
                    self._ordered.lag = request.network.lag
            case SetClocks():
                self._host.clocks = request.clocks
            case _:
                assert_never(request)
        return None

    def finish(self) -> None:
        self._inputs.finish()
        self._reverse_path.finish()

    def close(self) -> None:
        self._stats.close_captures()

    def _ordered_relay(self, config: Configure, kernel: Array) -> OrderedRelay:
        code, recoding, lanes = self.code, config.recoding, config.ports.output_lanes
        mixer: Mixer
        if recoding:
            mixer, depth = RandomMixer(code, list(map(np.array, recoding.draws)), lanes), recoding.depth
        else:
            mixer, depth = KernelMixer(code, kernel, lanes), None
        if not config.user_relay:
            return OrderedRelay(self.inbox, mixer, depth, config.lag)
        mixer = UserMixer(code, config.user_relay, mixer, config.ports, self._report_a_failure)
        return OrderedRelay(self.inbox, mixer, depth, config.lag, GENERATIONS_A_TURN)

    def _report_a_failure(self, failure: str) -> None:
        self._host.notify(RelayFailed(failure))

    def _take_and_forward(self, now: float) -> bool:
        """Returns whether the rings may have something to release."""
        took_a_batch = self._inputs.take_a_batch(now, self._forward)
        if self._ordered is None or (not took_a_batch and self._ordered.wait() is None):
            return took_a_batch
        for outgoing in self._ordered.poll(now):
            self._outputs.transmit(outgoing)
        return True

    def _forward(self, port: int, batch: FrameBatch) -> None:
        if self.relay:
            for outgoing in self._outputs.farthest_first(self.relay.forward(port, batch)):
                self._outputs.transmit(outgoing)
        elif self._ordered:
            self._ordered.note(batch)

    def _release(self, sink_needs: int | None = None) -> None:
        """Free the rings of what neither the kernel nor a sink still needs."""
        if self._ordered:
            next_to_mix = self._ordered.next_generation
            sink_needs = next_to_mix if sink_needs is None else min(sink_needs, next_to_mix)
        self.inbox.release(self.relay.partners if self.relay else {}, sink_needs)

    def _step_ports(self, now: float) -> float | None:
        """Send the repair frames and reverse-path frames that are due. Returns the wait for more work."""
        for_an_input = self._ordered.wait() if self._ordered else None
        return soonest(self._outputs.step(now), self._reverse_path.step(now), self._inputs.wait(), for_an_input)

    def _report(self) -> NodeStats:
        self._inputs.update_stats()
        self._outputs.update_stats()
        self._reverse_path.update_stats()
        if self.relay is None:
            return self._stats.report()
        self._stats.dropped["incomplete"] = self.relay.incomplete
        return self._stats.report(waiting=self.relay.waiting)
