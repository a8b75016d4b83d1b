"""One sender's frames under a tap: the source's, or one sink's on the way back."""

from collections.abc import Iterator

from ...algebra.field import Array
from ...node_agent.protocol.wire import REPAIR, Train
from .attacker import Attacker
from .findings import ModeFindings, Verdict
from .joining import MAX_GENERATION, Joiner, Run
from .referee import Referee
from .repairs import Repairs
from .scheme import Scheme


class Stream:
    """`ports` are those of the tap that this sender's frames pass, in the order of the scheme's."""

    def __init__(self, ports: list[int], scheme: Scheme, attacker: Attacker, referee: Referee, most_bytes: int) -> None:
        self.port_of = {outer: own for own, outer in enumerate(ports)}
        self._scheme, self._attacker, self._referee = scheme, attacker, referee
        self.joiner = Joiner(len(ports), scheme.code.wire.payload_bytes, most_bytes)
        self._repairs = [Repairs() for _ in range(scheme.tapped)]
        self.frames = self.repair_frames = self.rebuilt_frames = self._out_of_range = 0

    @property
    def missed(self) -> int:
        return self._out_of_range + sum(self.joiner.late[: self._scheme.tapped])

    @property
    def generations(self) -> int:
        return self._attacker.generations.total()

    @property
    def unchecked_generations(self) -> int:
        return self.generations - self._referee.checked.total()

    @property
    def witnesses_lag(self) -> bool:
        tapped, reached = self._scheme.tapped, self.joiner.reached
        return min(reached[tapped:], default=max(reached)) < max(reached[:tapped])

    @property
    def leaks_less_than_it_could(self) -> bool:
        return any(leaked < self._scheme.predicted(mode) for mode, leaked in self._attacker.leaked.items())

    def hear(self, port: int, run: Run, train: Train, payloads: Array) -> None:
        is_tapped = port < self._scheme.tapped
        if train.kind & REPAIR:
            if is_tapped:
                self._hear_repairs(port, run, train, payloads.copy())
        elif train.stop > MAX_GENERATION:
            self._out_of_range += train.size * is_tapped
        else:
            payloads = payloads.copy()
            self.joiner.add(port, run, train, payloads)
            if is_tapped:
                self._repairs[port].hear_coded(train, payloads)
                self.frames += train.size

    def analyse(self) -> None:
        """Deal with the generations that are complete."""
        for batch in self.joiner.closed():
            self._attacker.attack(batch)
            self._referee.judge(batch)

    def finish(self) -> None:
        for port in range(self._scheme.ports):
            self.joiner.end(port)
        self.analyse()

    def faults(self) -> Iterator[str]:
        if self._referee.frames_differ:
            yield "the frames are not what this plan makes of any message and keys, as when an edge is jammed"
        if self.joiner.contradicted:
            yield "an edge carried two different frames for one generation"
        if any(repairs.contradicted for repairs in self._repairs):
            yield "an edge's repair frames are not made from its own frames"

    def findings(self, is_broken: bool, has_gaps: bool) -> Iterator[tuple[ModeFindings, str | None]]:
        """For each mode, with the doubt that is its own, if there is one."""
        unresolved = {mode for repairs in self._repairs for mode in repairs.unresolved}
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

    def _hear_repairs(self, port: int, run: Run, train: Train, payloads: Array) -> None:
        self.repair_frames += train.size
        for rebuilt, payload in self._repairs[port].hear_repairs(train, payloads):
            if rebuilt.stop <= MAX_GENERATION:
                self.joiner.add(port, run, rebuilt, payload)
                self.rebuilt_frames += 1
