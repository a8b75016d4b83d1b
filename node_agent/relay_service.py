"""A node with inputs on a host: receives frames, records them if asked, and forwards by its kernel."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .inbox import Inbox
from .pacing import Pacer
from .ports import Doorbell, ForeignCounter, Receiver
from .recording import ETHERNET, PcapFile
from .relay import Relay
from .ring import frames_to_keep, spare_frames
from .service import Message, Service

if TYPE_CHECKING:
    from .scapy_ports import ScapyReceiver


class RelayService(Service):
    def __init__(self, config: Message) -> None:
        super().__init__(config)
        kind: type[Receiver | ScapyReceiver] = Receiver
        if config["ports"] == "scapy":
            from . import scapy_ports

            kind = scapy_ports.ScapyReceiver
        sizes = self.code.wire.frame_bytes, frames_to_keep(self.code)
        self._receivers = [kind(interface, *sizes) for interface in config["inputs"]]
        self._foreign = [ForeignCounter(interface) for interface in config["inputs"]]
        self._doorbell = Doorbell([receiver.fileno() for receiver in self._receivers])
        self._pacer = Pacer(self.code.window)
        self.inbox = Inbox(self.code, self._receivers, self.dropped, config["run"])
        self._relay = Relay(self.code.field, np.array(config["kernel"]), self.inbox) if config["outputs"] else None
        self.partners = self._relay.partners if self._relay else {}
        self._captures = [PcapFile(Path(path), ETHERNET) for path in config["captures"]]

    def step(self, now: float) -> float | None:
        pacer = self._pacer
        if not pacer.busy:
            self._doorbell.arm()  # before looking, so that no frame slips in between
        if self._any_arrived() and (self._enough_arrived() or not pacer.wait(now)):
            if pacer.busy:
                self._doorbell.disarm()
            received = sum(map(self._receive, range(len(self._receivers))))
            self.after_batch(now)
            pacer.record(received / len(self._receivers), now)
        if pacer.busy and self._any_arrived():
            self._doorbell.disarm()
            self.watched = []
        else:
            if pacer.busy or not self._doorbell.armed:
                self._doorbell.arm()
            self.watched = [self._doorbell.fileno()]
            if not self._any_arrived():
                return None
        return 0.0 if self._enough_arrived() else pacer.wait(time.monotonic())

    def after_batch(self, now: float) -> None:
        self.inbox.release(self.partners)

    def on_status(self) -> Message:
        self.dropped["foreign"] += sum(counter.take() for counter in self._foreign)
        self.dropped["ring_full"] += sum(receiver.overflows() for receiver in self._receivers)
        if self._relay:
            self.dropped["incomplete"] = self._relay.incomplete
        return super().on_status() | ({"waiting": self._relay.waiting} if self._relay else {})

    def _any_arrived(self) -> bool:
        return True in [receiver.has(1) for receiver in self._receivers]

    def _enough_arrived(self) -> bool:
        if self._pacer.wanted == len(self._receivers) == 1:
            return self._receivers[0].has(1)
        reached = [port.reached for port in self.inbox.ports]
        goal = min(reached) + self._pacer.wanted
        return all(at >= goal or ring.has(goal - at) for at, ring in zip(reached, self._receivers, strict=True))

    def _receive(self, port: int) -> int:
        receiver, before = self._receivers[port], self._receivers[port].count
        most = spare_frames(receiver.kept)
        while received := receiver.receive(before + most - receiver.count):
            self.counters["frames_in"] += len(received.frames)
            if self._captures:
                self.store(self._captures[port].write, received.as_bytes())
            for train in self.inbox.add(port, received):
                for batch in self.farthest_first(self._relay.forward(port, train)) if self._relay else ():
                    self.transmit(batch)
            if receiver.count % len(receiver.frames) or receiver.count - before == most:
                break  # only a batch that the ring's end cut in two is read on
        return receiver.count - before
