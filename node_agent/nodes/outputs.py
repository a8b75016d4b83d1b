"""A node's outgoing edges. Each frame passes the FEC encoder, then the link model, and then goes to the host."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from slnc.algebra.field import Array
from slnc.node_agent.nodes.host import Host, Output, soonest
from slnc.node_agent.nodes.stats import Stats
from slnc.node_agent.protocol.messages import Inject, LinkParameters, NodeLinks, Ports
from slnc.node_agent.protocol.wire import CodeFormat, Outgoing, Wire
from slnc.node_agent.roles.fec import FecEncoder
from slnc.node_agent.roles.inbox import frames_to_keep
from slnc.node_agent.roles.link_model import LinkModel

_BUSY_LINK_SECONDS = 0.005
_RINGS_QUEUED = 2


class OutputPort:
    """One direction of one edge, at the end that sends. What the link loses is counted in `dropped`."""

    def __init__(self, output: Output, wire: Wire, host: Host, stats: Stats, dropped: Counter[str]) -> None:
        self._output, self._wire, self._host, self._stats = output, wire, host, stats
        self._link = LinkParameters()
        self._model = LinkModel(dropped, wire.frame_bytes - wire.payload_bytes)
        self._encoders: dict[int, FecEncoder] = {}

    @property
    def sent(self) -> int:
        return self._output.sent

    def set_link(self, link: LinkParameters) -> None:
        if link.repair != self._link.repair:
            for encoder in self._encoders.values():
                self._close(encoder)
            self._encoders.clear()
        self._link = link
        self._model.configure(link, self._host.now())
        self._output.hold(False)

    def transmit(self, frames: Array, stream: int = 0) -> None:
        """A batch's frames. On the reverse path each sink is a `stream`, with FEC groups of its own."""
        if not self._link.repair:
            self._send(frames)
            return
        if stream not in self._encoders:
            self._encoders[stream] = FecEncoder(self._wire, self._link.repair)
        encoder = self._encoders[stream]
        for part in encoder.add(frames, self._host.now()):
            self._send(part)
        self._count(encoder)

    def for_the_host(self, frames: Array) -> tuple[Output, Array]:
        """In place of `transmit`, on a link without repair: what is then to be sent, and where."""
        return self._output, self._model.transmit(frames, self._host.now())

    def step(self, now: float) -> float | None:
        """Close the groups that are due, and return the wait for the next. On a busy link they go on growing."""
        wait = None
        for encoder in self._encoders.values():
            if encoder.due is None:
                continue
            if encoder.due <= now and self._output.is_idle:
                self._close(encoder)
            else:
                wait = soonest(wait, encoder.due - now if encoder.due > now else _BUSY_LINK_SECONDS)
        return wait

    def inject(self, frame: bytes) -> None:
        self._output.send(np.frombuffer(frame, np.uint8)[None])

    def hold(self) -> None:
        """Keep the frames back until the next `set_link`."""
        self._output.hold(True)

    def _close(self, encoder: FecEncoder) -> None:
        for repairs in encoder.close():
            self._send(repairs)
        self._count(encoder)

    def _count(self, encoder: FecEncoder) -> None:
        self._stats.counters["repair_frames_out"] += encoder.made
        encoder.made = 0

    def _send(self, frames: Array) -> None:
        self._output.send(self._model.transmit(frames, self._host.now()))


class Outputs:
    """All output ports of a node."""

    def __init__(self, code: CodeFormat, ports: Ports, host: Host, stats: Stats) -> None:
        most_waiting = _RINGS_QUEUED * frames_to_keep(code)
        lanes = enumerate(ports.output_lanes)
        outputs = [host.open_output(port, count * most_waiting, stats.dropped) for port, count in lanes]
        self._ports = [OutputPort(output, code.wire, host, stats, stats.dropped) for output in outputs]
        self._turn_of = {port: turn for turn, port in enumerate(ports.farthest_first)}
        self._repairs, self._host, self._stats = bool(code.repair), host, stats
        self.set_links(ports.links)

    def set_links(self, links: NodeLinks) -> None:
        for output, link in zip(self._ports, links.outputs, strict=True):
            output.set_link(link)

    def hold(self, ports: list[int]) -> None:
        for port in ports:
            self._ports[port].hold()

    def inject(self, request: Inject) -> None:
        self._ports[request.port].inject(request.frame)

    def farthest_first(self, batches: list[Outgoing]) -> list[Outgoing]:
        """The frames with the longest way to go decide when a sink can decode."""
        if len(batches) < 2:
            return batches
        return sorted(batches, key=lambda batch: self._turn_of[batch.port])

    def transmit(self, batch: Outgoing) -> None:
        self._ports[batch.port].transmit(batch.frames)

    def begin_transmitting(self, batches: Sequence[Outgoing]) -> None:
        """As `transmit`, for frames that nothing else will change."""
        if self._repairs:
            for batch in batches:
                self.transmit(batch)
        else:
            self._host.begin_sending([self._ports[port].for_the_host(frames) for port, frames in batches])

    def step(self, now: float) -> float | None:
        return soonest(*(output.step(now) for output in self._ports)) if self._repairs else None

    def update_stats(self) -> None:
        self._stats.counters["frames_out"] = sum(output.sent for output in self._ports)
