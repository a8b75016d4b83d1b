"""A tap's rings on this machine, one for each probe. Ports are the tap's numbers for its probes."""

import functools
from collections import Counter
from collections.abc import Container, Iterator, Mapping

from slnc.controller.backends.mininet.memory import free_memory
from slnc.controller.backends.mininet.processes import on_host
from slnc.controller.emulation.requests import Probe
from slnc.controller.errors import EmulationError
from slnc.node_agent.linux.ports import Receiver, RingLayout
from slnc.node_agent.protocol.wire import Received
from slnc.node_agent.roles.ring import spare_frames

ROUNDS_TO_EMPTY = 8  # each reads a fifth of a ring, or up to its end
_RING_BYTES, _ALL_RINGS_BYTES = 2**25, 2**28
_LEAST_RING_FRAMES = 64


class LocalCapture:
    """`overflows` counts, by port, the frames that found its ring full."""

    is_lost = False

    def __init__(self, probes: Mapping[int, Probe], frame_bytes: int) -> None:
        kept = max(min(_RING_BYTES, _ALL_RINGS_BYTES // len(probes)) // frame_bytes, _LEAST_RING_FRAMES)
        _require_memory(len(probes) * RingLayout.keeping(kept, frame_bytes).locked_bytes)
        self._receivers = {
            port: on_host(
                probe.host_pid, functools.partial(Receiver, probe.interface, frame_bytes, kept, is_a_tap=True)
            )
            for port, probe in probes.items()
        }
        self.overflows = Counter[int]()

    def fds(self) -> list[int]:
        """An arriving frame makes one of them readable."""
        return [receiver.fileno() for receiver in self._receivers.values()]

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


def _require_memory(locked_bytes: int) -> None:
    if locked_bytes > free_memory() / 2:
        raise EmulationError(f"the tap needs {locked_bytes // 10**6:,} MB, too much of what is free; tap fewer edges")
