"""One tap's analysis: frames go in as they arrive, and a verdict comes out whenever it is asked for."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ...algebra.field import Array
from ...algebra.mode import Mode
from ...node_agent.protocol import blocks
from ...node_agent.protocol.code import CodeFormat
from ...node_agent.protocol.records import RECORD
from ...node_agent.protocol.wire import BACK, PAYLOAD_START, Received, Train, Wire, sink_of_a_run
from ...node_agent.roles import answering
from ..core.observations import carried
from ..core.plan import Plan
from ..emulation.control.way_back import routes
from .attacker import FRONT_BYTES, Attacker, Loot
from .findings import BackFindings, Findings, Glimpse, ModeFindings, TapSummary, worst
from .keys.battery import KeyTests
from .referee import Referee
from .scheme import Scheme
from .stream import Stream

_BACK_WAITING_BYTES = 2**24  # for each sink that answers
_FIRST_PACKET_AT = blocks.HEADER_BYTES + RECORD.size


class Limits(NamedTuple):
    """Bytes of frames that wait for their partners, and of recovered packets that are kept."""

    waiting_bytes: int
    loot_bytes: int


class Target(NamedTuple):
    """The nodes' edges are among the `edges`."""

    edges: list[str]
    nodes: list[str]


class Hearing:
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
        self._edges = [plan.code.network.edge_index[edge] for edge in (*tapped, *witnesses)]
        self.loot = Loot(limits.loot_bytes)
        self._keys = KeyTests(code)

        scheme = Scheme(code, self._carried_forward, len(self._edges), len(tapped))
        referee = Referee(scheme, self._keys, began and ((0, began[0]), began[1]))
        ports = list(range(len(self._edges)))
        self.forward = Stream(ports, scheme, Attacker(scheme, self.loot), referee, limits.waiting_bytes)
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
        for train in wire.trains(received, self.ignored if is_tapped else Counter()):
            stream = self._stream_of(train)
            if stream and port in stream.port_of:
                run = self._emulations.setdefault(wire.emulation, len(self._emulations)), train.run
                first = train.number - received.number
                payloads = received.frames[first : first + train.size, PAYLOAD_START:]
                stream.hear(stream.port_of[port], run, train, payloads)
                if is_tapped and not train.kind and self._first_heard is None:
                    self._first_heard = payloads[0, _FIRST_PACKET_AT:][:FRONT_BYTES].tobytes()
            else:
                self._has_strays |= is_tapped

    def analyse(self) -> None:
        for stream in self.streams:
            stream.analyse()

    def glimpse(self, cut_short: bool) -> Glimpse:
        """Of the time since the last one."""
        glimpse = Glimpse(self.findings(cut_short).summary, list(self.loot.latest), self._first_heard)
        self.loot.latest.clear()
        self._first_heard = None
        return glimpse

    def finish(self, cut_short: bool = False, is_saved: bool = False) -> Findings:
        for stream in self.streams:
            stream.finish()
        return self.findings(cut_short, is_saved)

    def findings(self, cut_short: bool = False, is_saved: bool = False) -> Findings:
        """A saved capture cannot tell a frame that never was on its edge from one that was not recorded."""
        streams, faults = self.streams, self._faults()
        missed = self.missed + sum(stream.missed for stream in streams)
        gaps = [f"the tap missed {missed:,} frames, which may have given a leak"] if missed else []
        gaps += ["the tap was cut short"] if cut_short else []
        gaps += self.gaps
        if is_saved and any(stream.frames and stream.leaks_less_than_it_could for stream in streams):
            gaps.append("these edges can leak more, and their captures lack the frames that would show it")
        modes, way_back, doubts = self._by_mode(bool(faults), bool(gaps))
        rows = [*modes, *way_back]
        leaked = max((row["leaked"] for row in rows), default=None)
        summary = TapSummary(
            edges=self._tapped,
            nodes=self._nodes,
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
            way_back=way_back,
            recovered_packets=self.loot.packets,
            recovered_bytes=self.loot.bytes,
        )
        return Findings(summary, self.loot.file_excerpt)

    def _faults(self) -> list[str]:
        """Keys that were solved from wrong frames would only add noise to the reasons."""
        of_frames = [fault for stream in self.streams for fault in stream.faults()]
        of_frames += ["a share of an answer was not on its own route, or not in its mode"] if self._has_strays else []
        return list(dict.fromkeys(of_frames)) or self._keys.faults()

    def _by_mode(self, is_broken: bool, has_gaps: bool) -> tuple[list[ModeFindings], list[BackFindings], list[str]]:
        modes, way_back, doubts = [], [], []
        for row, doubt in self.forward.findings(is_broken, has_gaps):
            modes.append(row)
            doubts += [doubt] if doubt else []
        for number, stream in sorted(self._back.items()):
            for row, doubt in stream.findings(is_broken, has_gaps) if stream else ():
                sink = self._plan.code.network.sinks[number]
                way_back.append(BackFindings(sink=sink, **row))
                doubts += [f'{doubt}, on the way back from "{sink}"'] if doubt else []
        return modes, way_back, doubts

    def _carried_forward(self, mode: Mode) -> Array:
        return carried(self._plan.code, self._plan.family.transformation(mode), self._edges)

    def _stream_of(self, train: Train) -> Stream | None:
        if not train.kind & BACK:
            return self.forward
        sink, sinks = sink_of_a_run(train.run), self._plan.code.network.sinks
        if sink >= len(sinks) or train.mode != answering.mode_of_answers(self._plan.capacity):
            return None
        if sink not in self._back:
            self._back[sink] = self._way_back(sinks[sink])
        return self._back[sink]

    def _way_back(self, sink: str) -> Stream | None:
        capacity = self._plan.capacity
        paths = routes(self._plan.code.network, sink, capacity)
        share_on = {edge: share for share, path in enumerate(paths) for edge in path}
        ports = [port for port, edge in enumerate(self._edges) if edge in share_on]
        tapped = sum(port < len(self._tapped) for port in ports)
        if not tapped:
            return None
        shares = answering.sharing(capacity)[:, [share_on[self._edges[port]] for port in ports]]
        scheme = Scheme(self._code.way_back(answering.WINDOW), lambda _: shares, len(ports), tapped)
        referee = Referee(scheme, self._keys, grace=answering.WINDOW)
        return Stream(ports, scheme, Attacker(scheme, self.loot), referee, _BACK_WAITING_BYTES)
