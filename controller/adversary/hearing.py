"""One tap's analysis: frames go in as they arrive, and a verdict comes out whenever it is asked for."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ...algebra.field import Array
from ...algebra.mode import Mode
from ...node_agent.protocol.code import CodeFormat
from ...node_agent.protocol.wire import PAYLOAD_START, Received, Wire
from ..core.observations import carried
from ..core.plan import Plan
from .attacker import Attacker, Loot
from .findings import Findings, ModeFindings, TapSummary, Verdict, worst
from .joining import MAX_GENERATION, Joiner
from .referee import Referee
from .scheme import Scheme


class Limits(NamedTuple):
    """Bytes of frames that wait for their partners, and of recovered packets that are kept."""

    waiting_bytes: int
    loot_bytes: int


class Hearing:
    """Its ports are the `tapped` edges and then the `witnesses`. `began` is a run and a generation."""

    def __init__(
        self,
        plan: Plan,
        code: CodeFormat,
        tapped: Sequence[str],
        witnesses: Sequence[str],
        limits: Limits,
        began: tuple[int, int] | None = None,
    ) -> None:
        edges = [plan.code.network.edge_index[edge] for edge in (*tapped, *witnesses)]

        def carried_by_the_ports(mode: Mode) -> Array:
            return carried(plan.code, plan.family.transformation(mode), edges)

        self._tapped = list(tapped)
        self._scheme = Scheme(code, carried_by_the_ports, len(edges), len(tapped))
        self.joiner = Joiner(len(edges), code.wire.payload_bytes, limits.waiting_bytes)
        self.loot = Loot(limits.loot_bytes)
        self._attacker = Attacker(self._scheme, self.loot)
        self._referee = Referee(self._scheme, began and ((0, began[0]), began[1]))
        self._emulations: dict[int, int] = {}  # each one's place in the order of appearance
        self._frames = 0
        self.ignored: Counter[str] = Counter()
        self.missed = 0  # frames of the tapped edges that were there and were not heard

    def hear(self, port: int, received: Received, wire: Wire) -> None:
        is_tapped = port < len(self._tapped)
        for train in wire.trains(received, self.ignored if is_tapped else Counter()):
            if train.stop > MAX_GENERATION:
                self.missed += train.size * is_tapped
                continue
            emulation = self._emulations.setdefault(wire.emulation, len(self._emulations))
            first = train.number - received.number
            self.joiner.add(
                port, (emulation, train.run), train, received.frames[first : first + train.size, PAYLOAD_START:]
            )
            self._frames += train.size * is_tapped

    def analyse(self) -> None:
        """Deal with the generations that are complete."""
        for batch in self.joiner.closed():
            self._attacker.attack(batch)
            self._referee.judge(batch)

    def finish(self) -> Findings:
        for port in range(self._scheme.ports):
            self.joiner.end(port)
        self.analyse()
        return self.findings()

    def findings(self, cut_short: bool = False) -> Findings:
        faults = self._referee.faults()
        if self.joiner.contradicted:
            faults.append("an edge carried two different frames for one generation")
        missed = self.missed + sum(self.joiner.late[: len(self._tapped)])
        gaps = [f"the tap missed {missed:,} frames, which may have given a leak"] if missed else []
        gaps += ["the tap was cut short"] if cut_short else []

        heard, checked = self._attacker.generations, self._referee.checked
        unseen = [mode for mode in heard if not (self._referee.has_seen_enough(mode) and checked.total())]
        modes = [self._of_mode(mode, bool(faults), bool(gaps) or mode in unseen) for mode in heard]
        doubts = [f"the other edges did not show the keys of mode {mode}" for mode in unseen]
        doubts += [] if heard else ["the tap saw no traffic"]
        leaked = max((mode["leaked"] for mode in modes), default=None)
        summary = TapSummary(
            edges=self._tapped,
            verdict=worst(mode["verdict"] for mode in modes),
            reasons=faults if faults and heard else gaps + doubts,
            frames=self._frames,
            ignored_frames=self.ignored.total(),
            missed_frames=missed,
            generations=heard.total(),
            unchecked_generations=heard.total() - checked.total(),
            leaked=None if gaps and not leaked else leaked,
            predicted=max((mode["predicted"] for mode in modes), default=None),
            modes=modes,
            recovered_packets=self.loot.packets,
            recovered_bytes=self.loot.bytes,
        )
        return Findings(summary, self.loot.file_excerpt)

    def _of_mode(self, mode: Mode, is_broken: bool, is_in_doubt: bool) -> ModeFindings:
        leaked = mode.rate if is_broken else self._attacker.leaked[mode]
        verdict: Verdict = "broken" if is_broken else "leaks" if leaked else "unchecked" if is_in_doubt else "secure"
        return ModeFindings(
            rate=mode.rate,
            level=mode.level,
            generations=self._attacker.generations[mode],
            leaked=leaked,
            predicted=self._scheme.predicted(mode),
            verdict=verdict,
        )
