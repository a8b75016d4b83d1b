"""The reverse path's code, one for each sink: rate 1, and a share on each of that sink's disjoint paths.

All shares but one are fresh keys, and the last is the message plus all of them. The sink is that code's source, and the
source is its sink. There is no flow control, since nothing about these packets may use the control channel.

While some paths are broken, the sink uses Shamir's scheme on the others, again with one key fewer than shares. That is
less secret, so it answers only while the source's frames show that the level asks for no more.
"""

import math
from collections.abc import Sequence

import numpy as np

from slnc.algebra.field import Array, Field
from slnc.algebra.mode import Mode
from slnc.node_agent.protocol.acknowledgements import Acknowledgement
from slnc.node_agent.protocol.blocks import Records
from slnc.node_agent.protocol.messages import NetworkParameters, Precoding
from slnc.node_agent.protocol.wire import CodeFormat, FrameBatch, Outgoing
from slnc.node_agent.roles.backlog import Precoder
from slnc.node_agent.roles.decoding import Decoders
from slnc.node_agent.roles.inbox import Inbox
from slnc.node_agent.roles.sink import Sink
from slnc.node_agent.roles.source import Source

WINDOW = 1024  # generations by which one path may run ahead of another
LEVEL_SECONDS = 0.5  # a few of the source's heartbeats


def reverse_mode(shares: int) -> Mode:
    return Mode(1, shares - 1)


def sharing(field: Field, routes: int, used: int) -> Array:
    """A row for the message and then for each key, and a column for each route. Any `used` columns decode."""
    if used == routes:
        matrix = np.eye(routes, k=-1, dtype=np.int32)
        matrix[:, -1] = 1
        return matrix
    powers = [np.ones(routes, np.int32)]
    while len(powers) < used:
        powers.append(field.multiply(powers[-1], np.arange(1, routes + 1)))
    return np.array(powers, np.int32)


def share_counts(field: Field, routes: int) -> list[int]:
    """Over how many of its routes a sink can answer. Shamir's scheme needs an element for each route, besides 0."""
    return [used for used in range(1, routes + 1) if used in (1, routes) or routes < field.order]


class KnownLevel:
    """The level of the source's newest frame at a sink. It counts only for a while, since a switch tells no sink."""

    def __init__(self) -> None:
        self._newest, self._level, self._heard_at = (0, 0), 0, -math.inf

    def note(self, batch: FrameBatch, now: float) -> None:
        if (batch.run, batch.stop) > self._newest:
            self._newest, self._level, self._heard_at = (batch.run, batch.stop), batch.mode.level, now

    def is_at_most(self, level: int, now: float) -> bool:
        return self._level <= level and now - self._heard_at < LEVEL_SECONDS


class Splitter:
    """At a sink. `code` is the reverse path's."""

    def __init__(self, code: CodeFormat, run: int, routes: int) -> None:
        self._code, self._routes = code, routes
        self._used: Sequence[int] = range(routes)
        self._source = Source(code, run, 1, self._precoder(), paused=False)
        self._source.adapt(NetworkParameters(lossy=True))

    def use(self, routes: Sequence[int]) -> None:
        if routes != self._used:
            self._used = routes
            self._source.switch(self._precoder(), paused=False)

    def _precoder(self) -> Precoder:
        matrix = sharing(self._code.field, self._routes, len(self._used))
        return Precoder.of(self._code, Precoding(reverse_mode(len(self._used)), matrix.tolist()))

    def split(self, records: Records, now: float) -> list[Outgoing]:
        """Each batch's port is the number of its share."""
        source, shares = self._source, []
        source.accept(records, now)
        while source.backlog_bytes:
            shares += source.poll(now)
            source.acknowledge([Acknowledgement(0, source.run, source.generation, False)])
        return [share for share in shares if share.port in self._used]


def combiner(code: CodeFormat, inbox: Inbox) -> Sink:
    """At the source, for one sink. The inbox has a port for each share."""
    routes, first_row = len(inbox.ports), 0
    matrices, rows = [], {}
    for used in share_counts(code.field, routes):
        matrices.append(sharing(code.field, routes, used))
        rows[reverse_mode(used)] = range(first_row, first_row := first_row + used)
    decoders = Decoders(code, np.vstack(matrices), rows)
    return Sink(code, 0, decoders, inbox, rejoins=True)
