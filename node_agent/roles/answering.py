"""The way back, as a code of its own for each sink: rate 1 and level C - 1, over that sink's C disjoint paths.

C - 1 shares are fresh keys, and the last is the message plus all of them. The sink plays that code's source,
and the source its sink. There is no flow control, since nothing about answers may use the control channel.
"""

import numpy as np

from ...algebra.field import Array
from ...algebra.mode import Mode
from ..protocol.acknowledgements import Acknowledgement
from ..protocol.code import CodeFormat
from ..protocol.links import Conditions
from ..protocol.orders import Precoding
from ..protocol.records import Records
from ..protocol.wire import Outgoing
from .backlog import Precoder
from .decoding import Decoders
from .inbox import Inbox
from .sink import Sink
from .source import Source

WINDOW = 1024  # generations by which one path may run ahead of another


def mode_of_answers(capacity: int) -> Mode:
    return Mode(1, capacity - 1)


def sharing(capacity: int) -> Array:
    """A row for the message and then for each key, and a column for each share."""
    matrix = np.eye(capacity, k=-1, dtype=np.int32)
    matrix[:, -1] = 1
    return matrix


class Splitter:
    """At a sink. `code` is the way back's."""

    def __init__(self, code: CodeFormat, run: int) -> None:
        capacity = code.wire.capacity
        precoder = Precoder.of(code, Precoding(mode_of_answers(capacity), sharing(capacity).tolist()))
        self._source = Source(code, run, 1, precoder, paused=False)
        self._source.adapt(Conditions(lossy=True))

    def split(self, records: Records, now: float) -> list[Outgoing]:
        """Each batch's port is the number of its share."""
        source, shares = self._source, []
        source.accept(records, now)
        while source.backlog_bytes:
            shares += source.poll(now)
            source.acknowledge([Acknowledgement(0, source.run, source.generation, False)])
        return shares


def combiner(code: CodeFormat, inbox: Inbox) -> Sink:
    """At the source, for one sink. The inbox has a port for each share."""
    capacity = code.wire.capacity
    decoders = Decoders(code, sharing(capacity), {mode_of_answers(capacity): range(capacity)})
    return Sink(code, 0, decoders, inbox, rejoins=True)
