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
from .ring import ring_frames
from .service import Message, Service
from .wire import Received

if TYPE_CHECKING:
    from .scapy_ports import ScapyReceiver


class RelayService(Service):
    def __init__(self, config: Message) -> None:
        super().__init__(config)
        inputs, frame_bytes = config["inputs"], self.code.wire.frame_bytes
        self._receiver: Receiver | ScapyReceiver
        if config["ports"] == "scapy":
            from . import scapy_ports

            self._receiver = scapy_ports.ScapyReceiver(inputs, self.code)
        else:
            self._receiver = Receiver(inputs, frame_bytes, *ring_frames(self.code, len(inputs)))
        self._doorbell = Doorbell(self._receiver.fileno())
        self._foreign = list(map(ForeignCounter, inputs))
        self._pacer = Pacer(self.code.window)
        self.inbox = Inbox(self.code, self._receiver, self.dropped, config["run"])
        self._relay = Relay(self.code.field, np.array(config["kernel"]), self.inbox) if config["outputs"] else None
        self._captures = [PcapFile(Path(path), ETHERNET) for path in config["captures"]]

    def step(self, now: float) -> float | None:
        receiver, pacer = self._receiver, self._pacer
        if receiver.has(1) and (now >= pacer.deadline or receiver.has(pacer.wanted * receiver.ports)):
            self._doorbell.disarm()
            before = receiver.count
            self._receive(now)
            if receiver.count % len(receiver.frames) == 0:  # the batch goes on at the ring's start
                self._receive(now)
            pacer.record((receiver.count - before) / receiver.ports, now)
        if not receiver.has(1):
            self._doorbell.arm()
            self.watched = [self._doorbell.fileno()]
            if not receiver.has(1):
                return None
        self._doorbell.disarm()
        self.watched = []
        return 0.0 if receiver.has(pacer.wanted * receiver.ports or 1) else pacer.nap(time.monotonic())

    def after_batch(self, now: float) -> None:
        """What a sink adds to a relay."""

    def _receive(self, now: float) -> None:
        if (frames := self._receiver.receive()) is not None:
            self.counters["frames_in"] += len(frames.sizes)
            self._capture(frames)
            touched = self.inbox.add(frames)
            if self._relay:
                self.transmit(self._relay.forward(touched))
            self.after_batch(now)

    def on_status(self) -> Message:
        self.dropped["foreign"] += sum(counter.take() for counter in self._foreign)
        self.dropped["ring_full"] += self._receiver.overflows()
        if self._relay:
            self.dropped["incomplete"] = self._relay.incomplete
        return super().on_status() | ({"waiting": self._relay.waiting} if self._relay else {})

    def _capture(self, frames: Received) -> None:
        for port, capture in enumerate(self._captures):
            if own := frames.of_port(port):
                self.store(capture.write, own)
