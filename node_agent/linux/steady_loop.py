"""The `SteadyLoop` on Linux. native/steady.c does the work, straight from the rings to the sockets."""

from collections.abc import Sequence

import numpy as np

from slnc.algebra import acceleration
from slnc.algebra.field import Array
from slnc.algebra.regions import native_tables
from slnc.node_agent.linux.ports import Receiver
from slnc.node_agent.linux.senders import Sender
from slnc.node_agent.nodes.host import Forwarded
from slnc.node_agent.protocol.wire import CodeFormat

try:
    from slnc.node_agent.linux import _steady

    _IS_BUILT = True
except ImportError:
    _IS_BUILT = False

_MOST_PORTS = 16  # on either side, as in native/steady.c
_BATCH_BYTES, _LARGEST_BATCH = 2**17, 64  # for each output


def can_run_natively(code: CodeFormat, kernel: Array) -> bool:
    is_native = acceleration.paths()[0] != "numpy" and code.symbols.are_plain_bytes
    return _IS_BUILT and is_native and max(kernel.shape) <= _MOST_PORTS


class NativeLoop:
    """It returns to Python when `wake_fd` is readable."""

    def __init__(
        self, code: CodeFormat, kernel: Array, inputs: Sequence[Receiver], outputs: Sequence[Sender], wake_fd: int
    ) -> None:
        self._inputs, self._outputs, self._wake_fd = inputs, outputs, wake_fd
        self._arithmetic = acceleration.paths()[0], code.symbols.width, *native_tables(code.field, kernel)
        self._rings = tuple(receiver.entries for receiver in inputs)
        batch = min(max(_BATCH_BYTES // code.wire.frame_bytes, 1), _LARGEST_BATCH)
        self._frames = np.empty((len(outputs), batch, code.wire.frame_bytes), np.uint8)

    def run(self, header: bytes) -> Forwarded:
        for receiver in self._inputs:  # a ring that keeps a frame would end every wait at once
            receiver.release(receiver.count)
        if not all(sender.can_send_at_once for sender in self._outputs):
            return Forwarded(0, is_unusual=True)
        next_entries = [(receiver.fileno(), receiver.count % len(receiver.entries)) for receiver in self._inputs]
        ports = np.array([*next_entries, *((sender.fileno(), 0) for sender in self._outputs)], np.int64)
        words = np.frombuffer(bytearray(header), np.uint32)
        generations, last_batch, was_woken = _steady.forward(
            *self._arithmetic, self._rings, ports, words, self._frames, self._wake_fd
        )
        for receiver in self._inputs:
            receiver.count = receiver.oldest = receiver.count + generations
        for sender, sent, frames in zip(
            self._outputs, ports[len(self._inputs) :, 1].tolist(), self._frames, strict=True
        ):
            sender.sent += sent
            if unsent := generations - sent:
                sender.send(frames[last_batch - unsent : last_batch])
        return Forwarded(generations, is_unusual=not was_woken)
