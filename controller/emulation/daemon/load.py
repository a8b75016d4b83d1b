"""Whether the processor, and not the links, sets the pace. Figures from such a time say nothing about the network.

A stretch of time counts as limited when all three hold: the traffic wanted to go faster, the narrowest link had room
to spare, and the agents were running or waiting for a core nearly all the time. They must hold for
two looks in a row.
"""

import asyncio
import time
from typing import NamedTuple

from .supervisor import Supervisor

_LEAST_PERIOD, _PERIOD_A_NODE = 0.5, 0.005  # each look reads two files for every agent
_FULL = 0.8  # of a link's bandwidth, or of the traffic that was asked for
_BUSY_CORES = 0.8
_TWO_WAY = 0.1  # the least share of the thinner direction, in traffic that is paced by its answers


class _Sample(NamedTuple):
    """Totals up to the `moment`. `busy` is in seconds, by node."""

    moment: float
    generations: int
    answers: int
    offered_bytes: int
    sent_bytes: int
    has_a_backlog: bool
    busy: dict[str, float]


class LoadMonitor:
    """`limited_seconds` of the `traffic_seconds` were at the processor's limit."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self.limited_seconds = self.traffic_seconds = 0.0

    async def watch(self) -> None:
        supervisor = self._supervisor
        period = max(_LEAST_PERIOD, _PERIOD_A_NODE * len(supervisor.agents))
        before, unconfirmed = self._sample(), None
        while True:
            await asyncio.sleep(period)
            if supervisor.accounts.source.generations == before.generations:  # idle, so no agent is looked at
                before, unconfirmed = self._sample(before.busy), None
                continue
            now = self._sample()
            seconds = now.moment - before.moment
            self.traffic_seconds += seconds
            if not (_wanted_more(before, now) and self._links_had_room(before, now) and _agents_were_busy(before, now)):
                unconfirmed = None
            elif unconfirmed is None:
                unconfirmed = seconds  # traffic that begins or ends between two looks seems to leave room too
            else:
                self.limited_seconds += unconfirmed + seconds
                unconfirmed = 0.0
            before = now

    def _sample(self, busy: dict[str, float] | None = None) -> _Sample:
        accounts = self._supervisor.accounts
        if busy is None:
            states = {node: agent.process_state() for node, agent in self._supervisor.agents.items()}
            busy = {node: state.run + state.waited for node, state in states.items()}
        return _Sample(
            moment=time.monotonic(),
            generations=accounts.source.generations,
            answers=accounts.source.answers,
            offered_bytes=accounts.offered_packet_bytes,
            sent_bytes=accounts.source.sent_bytes,
            has_a_backlog=accounts.has_a_backlog,
            busy=busy,
        )

    def _links_had_room(self, before: _Sample, now: _Sample) -> bool:
        supervisor, seconds = self._supervisor, now.moment - before.moment
        narrowest = supervisor.conditions.frames_a_second
        return (
            not narrowest
            or max(now.generations - before.generations, now.answers - before.answers) < _FULL * narrowest * seconds
        )


def _wanted_more(before: _Sample, now: _Sample) -> bool:
    """Programs that get answers, as TCP does, set their pace by them, and would go faster if they came sooner."""
    fell_short = now.sent_bytes - before.sent_bytes < _FULL * (now.offered_bytes - before.offered_bytes)
    thinner, thicker = sorted([now.answers - before.answers, now.generations - before.generations])
    return fell_short or (before.has_a_backlog and now.has_a_backlog) or thinner > _TWO_WAY * thicker


def _agents_were_busy(before: _Sample, now: _Sample) -> bool:
    busy = sum(max(seconds - before.busy[node], 0) for node, seconds in now.busy.items())  # a restart begins at 0
    return busy >= _BUSY_CORES * (now.moment - before.moment)
