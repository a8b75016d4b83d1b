"""A node with inputs on a host: receives frames, records them if asked, and forwards by its kernel."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .inbox import Inbox
from .ports import Receiver
from .recording import ETHERNET, PcapFile
from .relay import Relay
from .service import Message, Service
from .wire import Received

if TYPE_CHECKING:
    from .scapy_ports import ScapyReceiver


class RelayService(Service):
    def __init__(self, config: Message) -> None:
        super().__init__(config)
        inputs, frame_bytes = config["inputs"], self.code.wire.frame_bytes
        self.inbox = Inbox(self.code, len(inputs), self.dropped, config["run"])
        self._relay = Relay(self.code.field, np.array(config["kernel"]), self.inbox) if config["outputs"] else None
        self._captures = [PcapFile(Path(path), ETHERNET) for path in config["captures"]]
        self._receiver: Receiver | ScapyReceiver
        if config["ports"] == "scapy":
            from . import scapy_ports

            self._receiver = scapy_ports.ScapyReceiver(inputs, frame_bytes)
        else:
            # The extra quarter is for the source's probes, which go beyond its window.
            self._receiver = Receiver(inputs, frame_bytes, len(inputs) * (self.code.window * 5 // 4 + 16))
        self.watch(self._receiver.fileno())

    def step(self, now: float) -> float | None:
        if (frames := self._receiver.receive()) is None:
            return None
        self.counters["frames_in"] += len(frames.sizes)
        self._capture(frames)
        generations = self.inbox.add(frames)
        self._receiver.release()
        if self._relay:
            self.transmit(self._relay.forward(generations))
        return None

    def on_status(self) -> Message:
        self.dropped["ring_full"] += self._receiver.overflows()
        if self._relay:
            self.dropped["incomplete"] = self._relay.incomplete
        return super().on_status() | ({"waiting": self._relay.waiting} if self._relay else {})

    def _capture(self, frames: Received) -> None:
        for port, capture in enumerate(self._captures):
            if own := frames.of_port(port):
                self.store(capture.write, own)
