"""Where a tap's verdict is made: frames go in as they arrive, and the findings come out whenever they are asked for.

Each sender's frames are a `Stream`: the source's, or one sink's on the reverse path. In each, the attacker reads what
it can and the referee checks the frames and the keys. `Stream.findings` gives each mode its verdict, and
`Analyser.findings` the whole tap its own.
"""

import functools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.controller.adversary.alignment import MAX_GENERATION, Aligner, Run, by_coefficients
from slnc.controller.adversary.attacker import FRONT_BYTES, Attacker, Recovered, Repairs, Scheme
from slnc.controller.adversary.key_tests import KeyTests
from slnc.controller.adversary.referee import Referee
from slnc.controller.adversary.result import (
    ForwardFindings,
    ModeFindings,
    ReverseFindings,
    Snapshot,
    TapResult,
    TapSummary,
    Verdict,
    worst,
)
from slnc.controller.core.observations import carried
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.reverse_routes import Route, routes
from slnc.controller.wording import count
from slnc.node_agent.protocol import blocks
from slnc.node_agent.protocol.blocks import RECORD
from slnc.node_agent.protocol.wire import (
    BACK,
    PAYLOAD_START,
    REPAIR,
    CodeFormat,
    FrameBatch,
    Received,
    Wire,
    lanes_of,
    sink_of_a_run,
)
from slnc.node_agent.roles import reverse_path
from slnc.node_agent.roles.lanes import demultiplexed, lane_ranges

_BACK_WAITING_BYTES = 2**24  # for each sink that answers
_FIRST_PACKET_AT = blocks.HEADER_BYTES + RECORD.size


class Limits(NamedTuple):
    """Bytes of frames that wait for their partners, and of recovered packets that are kept."""

    waiting_bytes: int
    recovered_bytes: int


class Target(NamedTuple):
    """The nodes' edges are among the `edges`."""

    edges: list[str]
    nodes: list[str]


class Stream:
    """`lanes` has those ports of the tap that this sender's frames pass, and how many lanes each has.

    The scheme and the aligner have a port for each lane, in that order.
    """

    def __init__(
        self, lanes: Mapping[int, int], scheme: Scheme, attacker: Attacker, referee: Referee, most_bytes: int
    ) -> None:
        self.lanes = dict(zip(lanes, lane_ranges(list(lanes.values())), strict=True))
        self._scheme, self._attacker, self._referee = scheme, attacker, referee
        self.aligner = Aligner(scheme.ports, scheme.code.wire.body_bytes, most_bytes)
        self._repairs = {port: Repairs() for port, own in self.lanes.items() if own.start < scheme.tapped}
        self.frames = self.repair_frames = self.rebuilt_frames = self._out_of_range = 0

    @property
    def missed(self) -> int:
        return self._out_of_range + sum(self.aligner.late[: self._scheme.tapped])

    @property
    def generations(self) -> int:
        return self._attacker.generations.total()

    @property
    def unchecked_generations(self) -> int:
        return self.generations - self._referee.checked.total()

    @property
    def witnesses_lag(self) -> bool:
        tapped, reached = self._scheme.tapped, self.aligner.reached
        return min(reached[tapped:], default=max(reached)) < max(reached[:tapped])

    @property
    def leaks_less_than_it_could(self) -> bool:
        return any(leaked < self._scheme.predicted(mode) for mode, leaked in self._attacker.leaked.items())

    @property
    def a_leak_may_be_waiting(self) -> bool:
        """Whether it holds frames that it has yet to attack, of a mode that leaks more than any that it has."""
        most = max(self._attacker.leaked.values(), default=0)
        return any(self._scheme.predicted(mode) > most for mode in self.aligner.waiting_modes(self._scheme.tapped))

    def hear(self, port: int, run: Run, batch: FrameBatch, payloads: Array) -> None:
        is_tapped = port in self._repairs
        if batch.kind & REPAIR:
            if is_tapped:
                self._hear_repairs(port, run, batch, payloads.copy())
        elif batch.stop > MAX_GENERATION:
            self._out_of_range += batch.size * is_tapped
        else:
            payloads = payloads.copy()
            self._align(port, run, batch, payloads)
            if is_tapped:
                self._repairs[port].hear_coded(batch, payloads)
                self.frames += batch.size

    def reached(self, port: int) -> tuple[float, ...]:
        """A run, and one past a generation."""
        return self.aligner.reached[self.lanes[port][0]]

    def end(self, port: int) -> None:
        """Nothing more will come on it."""
        for lane in self.lanes[port]:
            self.aligner.end(lane)

    def analyse(self) -> None:
        """Deal with the generations that are complete."""
        coefficient_bytes = self._scheme.code.wire.coefficient_bytes
        for batch in self.aligner.closed():
            if coefficient_bytes:
                batch = by_coefficients(batch, coefficient_bytes)
            self._attacker.attack(batch)
            self._referee.judge(batch)

    def finish(self) -> None:
        for port in self.lanes:
            self.end(port)
        self.analyse()

    def faults(self) -> Iterator[str]:
        if self._referee.frames_differ:
            yield "the frames are not what this plan makes of any message and keys, as under jamming or a lying relay"
        if self.aligner.contradicted:
            yield "an edge carried two different frames for one generation"
        if any(repairs.contradicted for repairs in self._repairs.values()):
            yield "an edge's repair frames are not made from its own frames"

    def findings(self, is_broken: bool, has_gaps: bool) -> Iterator[tuple[ModeFindings, str | None]]:
        """For each mode, with the doubt that is its own, if there is one."""
        unresolved = {mode for repairs in self._repairs.values() for mode in repairs.unresolved}
        for mode, generations in self._attacker.generations.items():
            leaked = mode.rate if is_broken else self._attacker.leaked[mode]
            predicted, doubt = self._scheme.predicted(mode), None
            if self._referee.ended_before_the_start(mode) and self._referee.checked.total() and not leaked:
                continue
            if not (self._referee.has_seen_enough(mode) and self._referee.checked[mode]):
                doubt = f"the other edges did not show the keys of mode {mode}"
            elif mode in unresolved and leaked < predicted:
                doubt = f"repair frames told of frames that the tap lacks, in mode {mode}"
            verdict: Verdict = "leaks" if leaked else "unchecked" if doubt or has_gaps else "secure"
            yield (
                ModeFindings(
                    rate=mode.rate,
                    level=mode.level,
                    generations=generations,
                    leaked=leaked,
                    predicted=predicted,
                    verdict="broken" if is_broken else verdict,
                ),
                doubt,
            )

    def _hear_repairs(self, port: int, run: Run, batch: FrameBatch, payloads: Array) -> None:
        self.repair_frames += batch.size
        for rebuilt, payload in self._repairs[port].hear_repairs(batch, payloads):
            if rebuilt.stop <= MAX_GENERATION:
                self._align(port, run, rebuilt, payload)
                self.rebuilt_frames += 1

    def _align(self, port: int, run: Run, batch: FrameBatch, payloads: Array) -> None:
        lanes = self.lanes[port]
        for lane, own_batch, own_payloads in demultiplexed(batch, payloads, len(lanes)):
            self.aligner.add(lanes[lane], run, own_batch, own_payloads)


class Analyser:
    """Its ports are the target's edges and then the `witnesses`. `began` is a run and a generation."""

    def __init__(
        self,
        plan: Plan,
        code: CodeFormat,
        target: Target,
        witnesses: Sequence[str],
        limits: Limits,
        began: tuple[int, int] | None = None,
    ) -> None:
        self._plan, self._code, self._nodes = plan, code, target.nodes
        self._tapped = tapped = target.edges
        self._edges = [plan.links.edge_index[edge] for edge in (*tapped, *witnesses)]
        lanes = [plan.code.network.lanes[edge] for edge in (*tapped, *witnesses)]
        self._lanes = [lane for own in lanes for lane in own]
        self.recovered = Recovered(limits.recovered_bytes)
        self._keys = KeyTests(code)
        # Answers share the tests, which then also find a key of theirs that came before, if their keys are as long.
        reverse_code = code.reverse_path(reverse_path.WINDOW)
        self._reverse_keys = KeyTests(reverse_code) if code.wire.coefficient_bytes else self._keys
        self._cover = plan.sets_heard(tapped)
        self._bare_symbols = functools.cache(self._exposed_outright)
        self._routes = functools.cache(functools.partial(routes, plan))

        tapped_lanes = sum(map(len, lanes[: len(tapped)]))
        scheme = Scheme(code, self._carried_forward, len(self._lanes), tapped_lanes, plan.family.transformation)
        referee = Referee(scheme, self._keys, began and ((0, began[0]), began[1]))
        ports = dict(enumerate(map(len, lanes)))
        self.forward = Stream(ports, scheme, Attacker(scheme, self.recovered), referee, limits.waiting_bytes)
        self._back: dict[int, Stream | None] = {}  # by sink; None if its answers pass no tapped edge
        self._emulations: dict[int, int] = {}  # each one's place in the order of appearance
        self.ignored: Counter[str] = Counter()
        self.missed = 0  # frames of the tapped edges that were there and were not heard
        self.gaps: list[str] = []  # other reasons to think that some are missing
        self._has_strays = False
        self._first_heard: bytes | None = None

    @property
    def streams(self) -> list[Stream]:
        return [self.forward, *filter(None, self._back.values())]

    def hear(self, port: int, received: Received, wire: Wire) -> None:
        is_tapped = port < len(self._tapped)
        for batch in wire.batches(received, self.ignored if is_tapped else Counter()):
            stream = self._stream_of(batch)
            if stream and len(stream.lanes.get(port, ())) == lanes_of(batch.kind):
                run = self._emulations.setdefault(wire.emulation, len(self._emulations)), batch.run
                first = batch.number - received.number
                payloads = received.frames[first : first + batch.size, PAYLOAD_START:]
                stream.hear(port, run, batch, payloads)
                if is_tapped and not batch.kind & (REPAIR | BACK) and self._first_heard is None:
                    self._first_heard = payloads[0, wire.coefficient_bytes + _FIRST_PACKET_AT :][:FRONT_BYTES].tobytes()
            else:
                self._has_strays |= is_tapped

    def analyse(self) -> None:
        for stream in self.streams:
            stream.analyse()

    def snapshot(self, cut_short: bool) -> Snapshot:
        """Of the time since the last one."""
        snapshot = Snapshot(self.findings(cut_short).summary, list(self.recovered.latest), self._first_heard)
        self.recovered.latest.clear()
        self._first_heard = None
        return snapshot

    def finish(self, cut_short: bool = False, is_saved: bool = False) -> TapResult:
        for stream in self.streams:
            stream.finish()
        return self.findings(cut_short, is_saved)

    def findings(self, cut_short: bool = False, is_saved: bool = False) -> TapResult:
        """A saved capture cannot tell a frame that never was on its edge from one that was not recorded."""
        streams, faults = self.streams, self._faults()
        missed = self.missed + sum(stream.missed for stream in streams)
        gaps = [f"the tap missed {count(missed, 'frame')}, which may have given a leak"] if missed else []
        gaps += ["the tap was cut short"] if cut_short else []
        gaps += self.gaps
        if any(stream.a_leak_may_be_waiting for stream in streams):
            gaps.append("the latest frames can leak, and still wait for those of other edges")
        if is_saved and any(stream.frames and stream.leaks_less_than_it_could for stream in streams):
            gaps.append("these edges can leak more, and their captures lack the frames that would show it")
        modes, reverse, doubts = self._by_mode(bool(faults), bool(gaps))
        rows = [*modes, *reverse]
        leaked = max((row["leaked"] for row in rows), default=None)
        summary = TapSummary(
            edges=self._tapped,
            nodes=self._nodes,
            sets=self._cover.sets,
            outside_sets=self._cover.outside,
            verdict="broken" if faults and (rows or self._has_strays) else worst(row["verdict"] for row in rows),
            reasons=(faults or gaps + doubts) if rows or self._has_strays else [*gaps, "the tap saw no traffic"],
            frames=sum(stream.frames for stream in streams),
            repair_frames=sum(stream.repair_frames for stream in streams),
            rebuilt_frames=sum(stream.rebuilt_frames for stream in streams),
            ignored_frames=self.ignored.total(),
            missed_frames=missed,
            generations=sum(stream.generations for stream in streams),
            unchecked_generations=sum(stream.unchecked_generations for stream in streams),
            leaked=None if gaps and not leaked else leaked,
            predicted=max((row["predicted"] for row in rows), default=None),
            modes=modes,
            way_back=reverse,
            recovered_packets=self.recovered.packets,
            recovered_bytes=self.recovered.bytes,
        )
        return TapResult(summary, self.recovered.file_excerpt)

    def _faults(self) -> list[str]:
        """Keys that were solved from wrong frames would only add noise to the reasons."""
        of_frames = [fault for stream in self.streams for fault in stream.faults()]
        if self._has_strays:
            of_frames.append("a frame did not fit this plan's modes or lanes, or an answer was not on its own route")
        return list(dict.fromkeys(of_frames)) or list(dict.fromkeys(self._keys.faults() + self._reverse_keys.faults()))

    def _by_mode(
        self, is_broken: bool, has_gaps: bool
    ) -> tuple[list[ForwardFindings], list[ReverseFindings], list[str]]:
        modes, reverse, doubts = [], [], []
        for row, doubt in self.forward.findings(is_broken, has_gaps):
            bare = self._bare_symbols(row["rate"], row["level"])
            modes.append(ForwardFindings(**row, within_model=self._cover.is_within(row["level"]), bare_symbols=bare))
            doubts += [doubt] if doubt else []
        for number, stream in sorted(self._back.items()):
            for row, doubt in stream.findings(is_broken, has_gaps) if stream else ():
                sink = self._plan.links.sinks[number]
                reverse.append(ReverseFindings(sink=sink, **row))
                doubts += [f'{doubt}, on the reverse path from "{sink}"'] if doubt else []
        return modes, reverse, doubts

    def _exposed_outright(self, rate: int, level: int) -> list[int]:
        return self._plan.exposed(rate, level, self._tapped).symbols

    def _carried_forward(self, mode: Mode) -> Array:
        return carried(self._plan.code, self._plan.family.transformation(mode), self._lanes)

    def _stream_of(self, batch: FrameBatch) -> Stream | None:
        if not batch.kind & BACK:
            return self.forward if batch.mode in self._plan.family.keys else None
        sink, sinks = sink_of_a_run(batch.run), self._plan.links.sinks
        counts = (
            reverse_path.share_counts(self._code.field, len(self._routes(sinks[sink]))) if sink < len(sinks) else []
        )
        if batch.mode not in map(reverse_path.reverse_mode, counts):
            return None
        if sink not in self._back:
            self._back[sink] = self._reverse_stream(self._routes(sinks[sink]))
        return self._back[sink]

    def _reverse_stream(self, paths: list[Route]) -> Stream | None:
        share_on = {edge: share for share, path in enumerate(paths) for edge in path}
        ports = [port for port, edge in enumerate(self._edges) if edge in share_on]
        tapped = sum(port < len(self._tapped) for port in ports)
        if not tapped:
            return None
        shares = [share_on[self._edges[port]] for port in ports]

        def carried_back(mode: Mode) -> Array:
            return reverse_path.sharing(self._code.field, len(paths), used=mode.level + 1)[:, shares]

        scheme = Scheme(self._code.reverse_path(reverse_path.WINDOW), carried_back, len(ports), tapped)
        referee = Referee(scheme, self._reverse_keys, grace=reverse_path.WINDOW)
        return Stream(dict.fromkeys(ports, 1), scheme, Attacker(scheme, self.recovered), referee, _BACK_WAITING_BYTES)
