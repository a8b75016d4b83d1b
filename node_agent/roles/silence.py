"""Tells the inputs that still deliver from those that have stopped. No sockets and no clock in here.

A port is silent once it has lain behind another for a while, with no progress of its own. It is talking again as soon
as it moves.
"""

import math
from collections.abc import Sequence

from slnc.algebra.mode import Mode
from slnc.node_agent.roles.decoding import Have
from slnc.node_agent.roles.inbox import Inbox

PORT_TIMEOUT = 1.0
_SHORT_TIMEOUT, _LONG_TIMEOUT = 0.025, 0.25  # for each node that joins inputs


class SilenceWatch:
    """For one run of the source. `reached` is each port's at the last look."""

    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self.reached = [0] * len(inbox.ports)
        self._behind_for = [0.0] * len(inbox.ports)

    def look(self, newest: int, elapsed: float, cut_off: Sequence[bool] = ()) -> None:
        """A port that is known to be `cut_off` is not waited for."""
        newest_before = max(self.reached)
        for number, port in enumerate(self._inbox.ports):
            if port.reached == newest or port.reached > self.reached[number]:
                self._behind_for[number] = 0.0
            elif cut_off and cut_off[number]:
                self._behind_for[number] = math.inf
            elif port.reached < newest_before:
                self._behind_for[number] += elapsed
            self.reached[number] = port.reached

    def talking(self, timeout: float) -> Have:
        return tuple([behind_for < timeout for behind_for in self._behind_for])

    def recoding_timeout(self, mode: Mode, depth: int, lag: float) -> float:
        """Where relays recode. `depth` counts the nodes up to this one that join inputs, each of which may wait too.

        An input may only be late. Going on without it does no harm as long as the others hold a whole generation.
        """
        wire, depth = self._inbox.wire, max(depth, 1)
        short = depth * _SHORT_TIMEOUT + lag
        symbols = mode.rate + wire.capacity - wire.top_rate(mode.level)
        return short if sum(self._inbox.by_lane(self.talking(short))) >= symbols else depth * _LONG_TIMEOUT + lag

    def awaits_a_port(self, timeout: float) -> bool:
        newest = max(self.reached)
        for reached, behind_for in zip(self.reached, self._behind_for, strict=True):
            if reached < newest and behind_for < timeout:
                return True
        return False
