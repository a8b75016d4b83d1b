"""One direction of one edge, at the end that sends: adds repair frames, applies the link model, and sends.

A node's outgoing edges.
"""

import select
import time

from slnc.algebra.field import Array
from slnc.node_agent.linux.poller import Poller, soonest
from slnc.node_agent.linux.ports import Sender
from slnc.node_agent.nodes.loop import Stats
from slnc.node_agent.protocol.messages import LinkParameters, NodeLinks, Ports
from slnc.node_agent.protocol.wire import CodeFormat, Outgoing, Wire
from slnc.node_agent.roles.fec import FecEncoder
from slnc.node_agent.roles.inbox import frames_to_keep
from slnc.node_agent.roles.link_model import LinkModel

_BUSY_LINK_SECONDS = 0.005

_RINGS_QUEUED = 2


class OutputPort:
    def __init__(self, sender: Sender, wire: Wire, waiter: Poller, tally: Stats) -> None:
        self.sender, self._wire, self._waiter, self._tally = sender, wire, waiter, tally
        self._play = LinkParameters()
        self._link = LinkModel(sender.dropped)
        self._protectors: dict[int, FecEncoder] = {}

    def play(self, play: LinkParameters) -> None:
        if play.repair != self._play.repair:
            for protector in self._protectors.values():
                self._close(protector)
            self._protectors.clear()
        self._play = play
        self._link.configure(play, time.monotonic())
        self.sender.held = False
        self._flush()

    def transmit(self, frames: Array, stream: int = 0) -> None:
        """A batch's frames. Each sink's answers are a `stream` of their own, with its own groups."""
        if not self._play.repair:
            self._send(frames)
            return
        if stream not in self._protectors:
            self._protectors[stream] = FecEncoder(self._wire, self._play.repair)
        protector = self._protectors[stream]
        for part in protector.add(frames, time.monotonic()):
            self._send(part)
        self._count(protector)

    def step(self, now: float) -> float | None:
        """Close the groups that are due, and return the wait for the next. On a busy link they go on growing."""
        wait = None
        for protector in self._protectors.values():
            if protector.due is None:
                continue
            if protector.due <= now and self.sender.is_idle:
                self._close(protector)
            else:
                wait = soonest(wait, protector.due - now if protector.due > now else _BUSY_LINK_SECONDS)
        return wait

    def hold(self) -> None:
        """Keep the frames back until the next `play`."""
        self.sender.held = True
        self._wait_for_room()

    def _close(self, protector: FecEncoder) -> None:
        for repairs in protector.close():
            self._send(repairs)
        self._count(protector)

    def _count(self, protector: FecEncoder) -> None:
        self._tally.counters["repair_frames_out"] += protector.made
        protector.made = 0

    def _send(self, frames: Array) -> None:
        self.sender.send(self._link.transmit(frames, time.monotonic()))
        if self.sender.waiting:
            self._wait_for_room()

    def _flush(self) -> None:
        self.sender.flush()
        self._wait_for_room()

    def _wait_for_room(self) -> None:
        if self.sender.waiting and not self.sender.held:
            self._waiter.watch(self.sender.fileno(), self._flush, select.EPOLLOUT)
        else:
            self._waiter.forget(self.sender.fileno())


class Outputs:
    def __init__(self, code: CodeFormat, wiring: Ports, waiter: Poller, tally: Stats) -> None:
        kind = Sender
        if wiring.kind == "scapy":
            from slnc.node_agent.linux.scapy_ports import ScapySender

            kind = ScapySender
        senders = (kind(name, _RINGS_QUEUED * frames_to_keep(code), tally.dropped) for name in wiring.outputs)
        self.outlets = [OutputPort(sender, code.wire, waiter, tally) for sender in senders]
        self._turn_of = {port: turn for turn, port in enumerate(wiring.farthest_first)}
        self._repairs, self._tally = bool(code.repair), tally
        self.play(wiring.links)

    def play(self, links: NodeLinks) -> None:
        for outlet, play in zip(self.outlets, links.outputs, strict=True):
            outlet.play(play)

    def hold(self, ports: list[int]) -> None:
        for port in ports:
            self.outlets[port].hold()

    def farthest_first(self, batches: list[Outgoing]) -> list[Outgoing]:
        """The frames with the longest way to go decide when a sink can decode."""
        return sorted(batches, key=lambda batch: self._turn_of[batch.port])

    def transmit(self, batch: Outgoing) -> None:
        self.outlets[batch.port].transmit(batch.frames)

    def step(self, now: float) -> float | None:
        return soonest(*(outlet.step(now) for outlet in self.outlets)) if self._repairs else None

    def count(self) -> None:
        """Bring the tally up to date."""
        self._tally.counters["frames_out"] = sum(outlet.sender.sent for outlet in self.outlets)
