"""A relay on a host: frames come in, and go on by the node's kernel. No request can change that kernel."""

from typing import ClassVar, assert_never

import numpy as np

from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.node_agent.nodes.host import Host, SteadyLoop, soonest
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
    NodeLinks,
    NodeStats,
    RelayFailed,
    RelayRequest,
    RelayRole,
    SetClocks,
    SetLinks,
    SinkRole,
)
from slnc.node_agent.protocol.wire import ETHERNET_BYTES, CodeFormat, FrameBatch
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
        self.steady_loop = self._open_steady_loop(config) if isinstance(role, RelayRole) else None
        self._latest_mode: Mode | None = None
        self._note_links(config.ports.links)

    def step(self, now: float) -> float | None:
        if self.steady_loop and self._is_steady(now) and self._stay_in(self.steady_loop):
            return 0.0
        if not self._take_and_forward(now):
            return self._step_ports(now)
        self._release()
        wait = self._step_ports(now)
        return 0.0 if self.steady_loop and self._is_steady(now) else wait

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
                self._note_links(request.links)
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

    def _open_steady_loop(self, config: Configure) -> SteadyLoop | None:
        ports = config.ports
        has_lanes = max([*ports.input_lanes, *ports.output_lanes]) > 1
        if not (self.relay and self.relay.is_one_product) or has_lanes or ports.captures or self.code.repair:
            return None
        assert isinstance(config.role, RelayRole)
        return self._host.open_steady_loop(self.code, np.array(config.role.kernel))

    def _note_links(self, links: NodeLinks) -> None:
        inputs_are_plain = all(link.is_plain_to_receive for link in links.inputs)
        self._links_are_plain = inputs_are_plain and all(link.is_plain_to_send for link in links.outputs)

    def _is_steady(self, now: float) -> bool:
        return self._links_are_plain and self.inbox.is_in_step and self._reverse_path.step(now) is None

    def _stay_in(self, loop: SteadyLoop) -> bool:
        """Returns whether it ended for something else than frames."""
        if self._latest_mode is None:
            return False
        inbox, first = self.inbox, self.inbox.ports[0].reached
        (header,) = self.code.wire.headers(self._latest_mode, inbox.run, range(first, first + 1))
        self._host.wake_on_frames(False)
        generations, is_unusual = loop.run(header[ETHERNET_BYTES:].tobytes())
        inbox.note_passed(inbox.run, first + generations)
        self._stats.counters["frames_in"] += generations * len(inbox.ports)
        return not is_unusual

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
            self._latest_mode = batch.mode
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
