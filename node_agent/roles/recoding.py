"""Random linear network coding (Chou, Wu and Jain): relays mix whatever has come, and frames say what they hold.

A frame's coefficients are its global kernel. They stand before its symbols, so one multiplication mixes both. They
depend on neither the message nor the keys, and the universal precoder hides the message from any r frames, whatever
they are.

A relay keeps one kernel for a run of generations, and all relays change theirs at the same generations. So relays
still work in batches, and a sink needs a new decoder only now and then.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.algebra.regions import RegionMatrix
from slnc.node_agent.protocol.wire import PAYLOAD_START, CodeFormat, FrameBatch, Outgoing, coded_frames
from slnc.node_agent.roles.decoding import Have, Payloads, UniversalDecoders, have_of
from slnc.node_agent.roles.inbox import Inbox
from slnc.node_agent.roles.lanes import lane_ranges, multiplexed
from slnc.node_agent.roles.silence import PORT_TIMEOUT, SilenceWatch
from slnc.node_agent.roles.sink import Sink

RUN = 256  # generations with one kernel
_NEVER = 2**62
_LOOK_SECONDS = 0.005
_LONGEST_STEP = 2 * _LOOK_SECONDS  # time in which this relay did not run either must not count against an input


class Stretch(NamedTuple):
    """Generations that came on the same inputs. `bodies` has what follows each lane's headers, or None."""

    mode: Mode
    run: int
    generations: range
    bodies: Payloads


class Mixer(Protocol):
    def mix(self, stretch: Stretch) -> Iterator[tuple[int, range, Array]]:
        """For each output port that gets any: which generations, and their frames by lane and then by generation."""


class RandomMixer:
    """It takes turns with the kernels that were drawn for it. A missing input counts as zero."""

    def __init__(self, code: CodeFormat, draws: Sequence[Array], output_lanes: Sequence[int]) -> None:
        self._code, self._draws, self._lanes = code, draws, lane_ranges(output_lanes)
        self._matrix = functools.lru_cache(maxsize=8 * len(draws))(self._matrix_for)

    def mix(self, stretch: Stretch) -> Iterator[tuple[int, range, Array]]:
        wire, generations = self._code.wire, stretch.generations
        matrix = self._matrix(generations.start // RUN % len(self._draws), have_of(stretch.bodies))
        headers = wire.headers(stretch.mode, stretch.run, generations)
        frames = coded_frames(headers, matrix, stretch.bodies, wire.body_bytes)
        frames[:, :, PAYLOAD_START : PAYLOAD_START + len(self._code.coefficient_counts)] = self._code.coefficient_counts
        for port, lanes in enumerate(self._lanes):
            yield port, generations, frames[lanes.start : lanes.stop]

    def _matrix_for(self, draw: int, have: Have) -> RegionMatrix:
        return RegionMatrix(self._code.field, self._draws[draw] * np.array(have)[:, None])


class OrderedRelay:
    """Hands each generation to a `Mixer` once, when every input that still talks has passed it.

    `depth` is as in `SilenceWatch.recoding_timeout`; without one it waits half as long as a sink would.
    `lag` is the network's. One `poll` deals with `most_a_turn` generations at most.
    """

    def __init__(self, inbox: Inbox, mixer: Mixer, depth: int | None, lag: float, most_a_turn: int = 2**31) -> None:
        self._most_a_turn, self._has_work_left = most_a_turn, False
        self._inbox, self._mixer, self._depth, self.lag = inbox, mixer, depth, lag
        self._timeout, self._polled = PORT_TIMEOUT, 0.0
        self.start_at(0, 0)

    def start_at(self, run: int, generation: int) -> None:
        """Before any frame has come: mix nothing that is older."""
        self._first = run, generation
        self._begin_run()

    def _begin_run(self) -> None:
        self._run, (first_run, first) = self._inbox.run, self._first
        self.next_generation = 0 if self._run > first_run else first if self._run == first_run else _NEVER
        self._watch = SilenceWatch(self._inbox)

    def note(self, batch: FrameBatch) -> None:
        """Of each batch that arrives: count what comes after its generation has left."""
        if batch.run == self._run and batch.start < self.next_generation:
            self._inbox.dropped["late"] += min(batch.stop, self.next_generation) - batch.start

    def poll(self, now: float) -> Iterator[Outgoing]:
        inbox, elapsed = self._inbox, min(now - self._polled, _LONGEST_STEP)
        self._polled = now
        if inbox.run != self._run:
            self._begin_run()
        leader = max(inbox.ports, key=lambda port: port.reached)
        if not leader.batches:
            return
        self._watch.look(leader.reached, elapsed)
        if self._depth is None:
            self._timeout = PORT_TIMEOUT / 2 + self.lag
        else:
            self._timeout = self._watch.recoding_timeout(leader.batches[-1].mode, self._depth, self.lag)
        passed = min(itertools.compress(self._watch.reached, self._watch.talking(self._timeout)))
        self._skip_what_no_port_holds(passed)
        self._has_work_left = passed > self.next_generation + self._most_a_turn
        passed = min(passed, self.next_generation + self._most_a_turn)
        while (start := self.next_generation) < passed:
            held, stop = inbox.caught_alike(start, passed)
            if batch := next(filter(None, held), None):
                stop = min(stop, start - start % RUN + RUN)
                stretch = Stretch(batch.mode, batch.run, range(start, stop), inbox.payloads(held, start, stop))
                for port, generations, by_lane in self._mixer.mix(stretch):
                    yield Outgoing(port, multiplexed(inbox.wire, by_lane, batch.mode, batch.run, generations))
            self.next_generation = stop

    def _skip_what_no_port_holds(self, passed: int) -> None:
        """After a restart that may be millions of generations, which must not take a turn each."""
        if self.next_generation < passed:
            held, stop = self._inbox.caught_alike(self.next_generation, passed)
            if not any(held):
                self.next_generation = stop

    def wait(self) -> float | None:
        if self._has_work_left:
            return 0.0
        return _LOOK_SECONDS if self._watch.awaits_a_port(self._timeout) else None


def coefficient_runs(bodies: Payloads, coefficient_bytes: int) -> list[int]:
    """The rows at which the coefficients of some lane change."""
    fronts = np.hstack([each[:, :coefficient_bytes] for each in bodies if each is not None])
    return (np.flatnonzero((fronts[1:] != fronts[:-1]).any(axis=1)) + 1).tolist()


def coefficients_of(code: CodeFormat, fronts: Sequence[bytes | None]) -> Array:
    """A row for each lane, from the bytes before its symbols; zeros for one that has no frame."""
    blank = bytes(code.wire.coefficient_bytes)
    rows = np.frombuffer(b"".join(front or blank for front in fronts), np.uint8).reshape(len(fronts), -1)
    return code.symbols.elements(np.ascontiguousarray(rows[:, len(code.coefficient_counts) :])) % code.field.order


class RecodedSink(Sink):
    """Decodes from any frames that are independent enough. The `decoders` are for the source's own C symbols.

    It waits for every input that still talks, so that the same few sets of coefficients keep coming.
    """

    def __init__(
        self, code: CodeFormat, number: int, decoders: UniversalDecoders, inbox: Inbox, rejoins: bool, depth: int
    ) -> None:
        super().__init__(code, number, decoders, inbox, rejoins)
        self._of_the_source, self._depth = decoders, depth
        self._decoder_for = functools.lru_cache(maxsize=256)(self._solve)

    def expect(self, mode: Mode) -> None:
        """Only the frames can say which decoder is needed."""

    def _begin_run(self) -> None:
        super()._begin_run()
        self._decoded_before = 0

    @property
    def _timeout(self) -> float:
        return self._silence.recoding_timeout(self._newest_mode, self._depth, self.paths.network.lag)

    def _decodable_before(self, newest: int, passed: int) -> int:
        return passed

    def _is_blocked(self, talking: Have, passed: int) -> bool:
        """One unlucky kernel is given up, so that the source goes on to the next."""
        if sum(self._inbox.by_lane(talking)) < self.decoders.dimension(self._newest_mode):
            return True
        if passed <= self.next_generation or passed - self._decoded_before <= 2 * RUN:
            return False
        held, _ = self._inbox.caught_alike(passed - 1, passed)
        return self._decoder_of(self._newest_mode, held, passed - 1, passed)[0] is None

    def _decoder_of(
        self, mode: Mode, held: list[FrameBatch | None], start: int, stop: int
    ) -> tuple[RegionMatrix | None, int]:
        if not any(held):
            return None, stop
        size, bodies = self._code.wire.coefficient_bytes, self._inbox.payloads(held, start, min(stop, start + RUN))
        stop = start + min([*coefficient_runs(bodies, size), stop - start, RUN])
        decoder = self._decoder_for(mode, tuple(None if each is None else each[0, :size].tobytes() for each in bodies))
        if decoder and start == self.next_generation:
            self._decoded_before = stop
        return decoder, stop

    def _symbols(self, bodies: Payloads) -> Payloads:
        return [None if each is None else each[:, self._code.wire.coefficient_bytes :] for each in bodies]

    def _solve(self, mode: Mode, fronts: tuple[bytes | None, ...]) -> RegionMatrix | None:
        return self._of_the_source.from_combinations(mode, coefficients_of(self._code, fronts))
