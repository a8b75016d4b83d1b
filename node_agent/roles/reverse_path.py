"""The reverse path's code, one for each sink: rate 1, and a share on each of that sink's disjoint paths.

All shares but one are fresh keys, and the last is the message plus all of them. The sink is that code's source, and the
source is its sink. There is no flow control, since nothing about these packets may use the control channel.
"""

import numpy as np

from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.node_agent.protocol.acknowledgements import Acknowledgement
from slnc.node_agent.protocol.blocks import Records
from slnc.node_agent.protocol.messages import NetworkParameters, Precoding
from slnc.node_agent.protocol.wire import CodeFormat, Outgoing
from slnc.node_agent.roles.backlog import Precoder
from slnc.node_agent.roles.decoding import Decoders
from slnc.node_agent.roles.inbox import Inbox
from slnc.node_agent.roles.sink import Sink
from slnc.node_agent.roles.source import Source

WINDOW = 1024  # generations by which one path may run ahead of another


def reverse_mode(shares: int) -> Mode:
    return Mode(1, shares - 1)


def sharing(shares: int) -> Array:
    """A row for the message and then for each key, and a column for each share."""
    matrix = np.eye(shares, k=-1, dtype=np.int32)
    matrix[:, -1] = 1
    return matrix


class Splitter:
    """At a sink. `code` is the reverse path's."""

    def __init__(self, code: CodeFormat, run: int, shares: int) -> None:
        precoder = Precoder.of(code, Precoding(reverse_mode(shares), sharing(shares).tolist()))
        self._source = Source(code, run, 1, precoder, paused=False)
        self._source.adapt(NetworkParameters(lossy=True))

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
    shares = len(inbox.ports)
    decoders = Decoders(code, sharing(shares), {reverse_mode(shares): range(shares)})
    return Sink(code, 0, decoders, inbox, rejoins=True)
