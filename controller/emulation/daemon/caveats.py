"""What a user must know before trusting an emulation's figures, captures and logs.

The processor, and not the links, counts as the limit while all three hold: the traffic wanted to go faster, the
narrowest link had room to spare, and the agents were running or waiting for a core nearly all the time. They must
hold for two looks in a row.
"""

import asyncio
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from slnc.controller.emulation.daemon.supervisor import Supervisor
from slnc.controller.emulation.settings import capture_path, reverse_captures
from slnc.controller.emulation.status import Caveats
from slnc.controller.wording import count, some
from slnc.node_agent.protocol.messages import NodeStats
from slnc.node_agent.storage.pcap import is_unfinished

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
        if supervisor.backend.has_virtual_time:  # which waits for the processor
            return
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
            moment=self._supervisor.backend.now(),
            generations=accounts.source.generations,
            answers=accounts.source.answers,
            offered_bytes=accounts.offered_packet_bytes,
            sent_bytes=accounts.source.sent_bytes,
            has_a_backlog=accounts.has_a_backlog,
            busy=busy,
        )

    def _links_had_room(self, before: _Sample, now: _Sample) -> bool:
        supervisor, seconds = self._supervisor, now.moment - before.moment
        narrowest = supervisor.network_parameters.frames_a_second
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


def caveats(supervisor: Supervisor, load: LoadMonitor, stats: Mapping[str, NodeStats] | None = None) -> Caveats:
    """Without the agents' `stats`, they have ended, and the captures speak for themselves."""
    paths = _left_unfinished(supervisor) if stats is None else _with_gaps(supervisor, stats)
    unfinished = [str(path.relative_to(supervisor.settings.pcap_dir or "")) for path in paths]
    sinks = supervisor.network.sinks
    unlogged = {sink: packets for sink in sinks if (packets := supervisor.accounts.unlogged_packets(sink))}

    warnings = []
    if load.limited_seconds:
        warnings.append(
            f"the processor, not the links, was the limit for {load.limited_seconds:.0f} of "
            f"{load.traffic_seconds:.0f} s of traffic, so speeds and delays are this machine's; "
            "offer less, give the links a lower bw, or stop other work"
        )
    if unfinished:
        warnings.append(
            f"{count(len(unfinished), 'capture')} could not be finished ({some(unfinished)}): a disk was full, or an "
            "agent ended or fell behind; a tap on one cannot say `secure`"
        )
    if unlogged:
        warnings.append(
            f"{some(list(unlogged))} reached the log limit of {supervisor.settings.options.log_limit:,g} MB: later "
            "packets of programs are delivered and counted, but not logged; --log-limit 0 lifts it"
        )
    relays = {node: str(code) for node, code in supervisor.settings.relays.items()}
    if relays:
        warnings.append(
            f"a user's own relay ran on {some(list(relays))}, so the plan's proofs do not cover this emulation; "
            "go by what sinks and taps saw"
        )
    if supervisor.failed_relays:
        warnings.append(f"the relay on {some(supervisor.failed_relays)} failed, and has sent nothing since")
    warnings += supervisor.trace_warnings.values()
    return Caveats(
        processor_limited=bool(load.limited_seconds),
        processor_limited_seconds=round(load.limited_seconds, 1),
        unfinished_captures=unfinished,
        unlogged_packets=unlogged,
        relays=relays,
        relay_failure=supervisor.relay_failure.result() if supervisor.relay_failure.done() else None,
        warnings=warnings,
    )


def _left_unfinished(supervisor: Supervisor) -> Iterator[Path]:
    for path in supervisor.settings.capture_paths(supervisor.network):
        try:
            if is_unfinished(path):
                yield path
        except OSError:  # the user has moved it, or it cannot be read
            yield path


def _with_gaps(supervisor: Supervisor, stats: Mapping[str, NodeStats]) -> Iterator[Path]:
    """An edge's head records its frames, and its tail the answers on it."""
    network, pcap_dir = supervisor.network, supervisor.settings.pcap_dir
    if not pcap_dir:
        return
    for node, agent in supervisor.agents.items():
        paths = [capture_path(pcap_dir, network.edges[edge].id) for edge in network.incoming[node]]
        paths += [capture_path(reverse_captures(pcap_dir), network.edges[edge].id) for edge in network.outgoing[node]]
        files = agent.machine.files
        for path in paths:
            as_written = str(files.folder(path.parent) / path.name)
            if not agent.running or as_written in stats[node].captures_with_gaps or files.is_stranded(path):
                yield path
