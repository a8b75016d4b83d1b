"""A tap's rings on this machine, one for each probe. It shares nothing with the agents beside it."""

import functools
import time
from collections import Counter
from collections.abc import Container, Iterator, Mapping

from slnc.controller.backends.mininet.memory import free_memory
from slnc.controller.backends.mininet.processes import on_host
from slnc.controller.backends.mininet.setup import Probe
from slnc.controller.emulation.backend import ROUNDS_TO_EMPTY
from slnc.controller.errors import EmulationError
from slnc.controller.files import allow_many_files
from slnc.node_agent.linux.poller import Poller, Wakeup, is_readable
from slnc.node_agent.linux.ports import Receiver, RingLayout
from slnc.node_agent.linux.process import end_with_parent
from slnc.node_agent.protocol.wire import Received
from slnc.node_agent.roles.ring import spare_frames

_RING_BYTES, _ALL_RINGS_BYTES = 2**25, 2**28
_LEAST_RING_FRAMES = 64


class LocalCapture:
    """A `Capture`. Each round reads a fifth of a ring, or up to its end."""

    is_lost = False

    def __init__(self, probes: Mapping[int, Probe], frame_bytes: int) -> None:
        end_with_parent()
        allow_many_files()
        self._poller = Poller()
        kept = max(min(_RING_BYTES, _ALL_RINGS_BYTES // len(probes)) // frame_bytes, _LEAST_RING_FRAMES)
        _require_memory(len(probes) * RingLayout.keeping(kept, frame_bytes).locked_bytes)
        self._receivers = {
            port: on_host(
                probe.host_pid, functools.partial(Receiver, probe.interface, frame_bytes, kept, is_a_tap=True)
            )
            for port, probe in probes.items()
        }
        self._wakeup = Wakeup(self._poller, [receiver.fileno() for receiver in self._receivers.values()])
        self.overflows = Counter[int]()

    def date(self) -> float:
        return time.time()

    def read(self, ports: Container[int]) -> Iterator[tuple[int, Received]]:
        """One round. Frames are safe to read until the next ones are asked for."""
        for port, receiver in self._receivers.items():
            if port not in ports:
                continue
            if received := receiver.receive(spare_frames(receiver.kept)):
                yield port, received
                receiver.release(receiver.count)
            self.overflows[port] += receiver.overflows()

    def discard(self) -> None:
        """All that has come so far."""
        for _ in range(ROUNDS_TO_EMPTY):
            for _ in self.read(self._receivers):
                pass
        self.overflows.clear()

    def wait(self, seconds: float | None, fd: int | None = None) -> bool:
        """Being woken costs the senders time for each frame, so a tap that is kept busy only naps."""
        if seconds is None:
            self._wakeup.arm()
        else:
            self._wakeup.disarm()
        if fd is None:
            self._poller.wait(seconds)
            return False
        self._poller.watch(fd)
        self._poller.wait(seconds)
        self._poller.forget(fd)
        return is_readable(fd)


def _require_memory(locked_bytes: int) -> None:
    if locked_bytes > free_memory() / 2:
        raise EmulationError(f"the tap needs {locked_bytes // 10**6:,} MB, too much of what is free; tap fewer edges")
