"""The sink: decode in order, and deliver the right bytes or none. No sockets and no clock in here.

A generation is decoded as soon as its frames determine the message. It is given up when every port
that is still talking has gone past it, or when its frames have left the ring; never merely
because time has passed.
"""

import itertools
import operator
from collections.abc import Iterator

import numpy as np

from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.algebra.regions import RegionMatrix
from slnc.node_agent.protocol.acknowledgements import Acknowledgement
from slnc.node_agent.protocol.messages import Noise, Paths
from slnc.node_agent.protocol.wire import CodeFormat, FrameBatch
from slnc.node_agent.roles.decoding import (
    Checked,
    Decoders,
    Delivery,
    Have,
    Payloads,
    Unpacker,
    WorkLimit,
    check,
    have_of,
)
from slnc.node_agent.roles.flow_control import LONGEST_STEP
from slnc.node_agent.roles.inbox import Inbox, frames_to_keep
from slnc.node_agent.roles.jamming import Corrector, NoiseWatch, Parity
from slnc.node_agent.roles.silence import PORT_TIMEOUT, SilenceWatch

_REORDER_SECONDS = 0.02
_REORDER_SECONDS_IF_LOSSY = 0.002  # a gap is then nearly always a loss, and waiting for each would throttle TCP
_LOSING_GENERATIONS = 4096  # after a loss, the sink says for so long that it is losing
_REACHED = operator.attrgetter("reached")
_MOST_AT_ONCE = 2**21  # decoded bytes; they are read twice more, and should still be in the cache


class Sink:
    """The `number`th sink. One that `rejoins` a running emulation does not count what came before it as lost.

    With `times_x`, which only a universal plan has, it corrects jammed edges.
    """

    def __init__(
        self,
        code: CodeFormat,
        number: int,
        decoders: Decoders,
        inbox: Inbox,
        rejoins: bool = False,
        times_x: Array | None = None,
    ) -> None:
        self._code, self._number, self._inbox = code, number, inbox
        self._rejoins, self._kept = rejoins, frames_to_keep(code)
        self._universal = None if times_x is None else decoders.universal(times_x)
        self.decoders = self._universal or decoders
        self._parity = Parity(code, self._universal) if self._universal else None
        self._work = WorkLimit(code, sum(inbox.lanes))
        self.paths = Paths(cut_off=[False] * len(inbox.ports))
        self._polled: float | None = None
        self._mode = self._newest_mode = Mode(1, 0)
        self._begin_run()

    def _begin_run(self) -> None:
        self.run, self.next_generation = self._inbox.run, 0
        self.acknowledgement = Acknowledgement(self._number, self.run, 0, False)
        self._unpacker = Unpacker()
        self._corrector: Corrector | None = None
        self._watch: NoiseWatch | None = None
        if self._universal and self._parity:
            self._corrector = Corrector(self._code, self._universal, self._parity, self._work)
            self._watch = NoiseWatch(self._inbox, self._parity, self._work)
        self._has_work_left = False
        self._prepared: tuple[Mode, Have] | None = None
        self._awaited: tuple[int, Have] | None = None  # a jammed generation, and the ports that did not suffice
        self._too_few: tuple[int, Have] | None = None  # any generation, and the ports that did not suffice
        self._silence = SilenceWatch(self._inbox)
        self._reached = self._silence.reached
        self._give_up_before = self._doubted_before = self._losing_before = 0
        self._doubted_for = 0.0

    def poll(self, now: float) -> Iterator[Delivery]:
        elapsed = 0.0 if self._polled is None else min(now - self._polled, LONGEST_STEP)
        self._polled = now
        self._has_work_left = False
        if self._inbox.run != self.run:
            if self.next_generation < max(self._reached):
                yield self._give_up(max(self._reached))
            self._begin_run()
        ports = self._inbox.ports
        leader = max(ports, key=_REACHED)
        if not leader.batches:
            return
        if self._rejoins:
            self._rejoins = False
            self.next_generation = min(port.batches[0].start for port in ports if port.batches)

        self._newest_mode = leader.batches[-1].mode
        self._silence.look(leader.reached, elapsed, self.paths.cut_off)
        talking = self._silence.talking(self._timeout)
        passed = min(itertools.compress(self._reached, talking))
        decodable_before = self._decodable_before(leader.reached, passed)
        blocked = self._is_blocked(talking, passed)
        passed = self.next_generation if blocked else passed
        self._doubted_for += elapsed
        if self._doubted_for >= self._reorder_seconds:
            self._give_up_before = self._doubted_before

        self._work.begin_turn()
        while delivery := self._next(decodable_before):
            yield delivery
            if self._work.is_reached:
                self._has_work_left = True
                break
        if self._doubted_before <= self.next_generation:
            self._doubted_before, self._doubted_for = passed, 0.0
        # Waiting for the slowest port too keeps a path that this mode can do without from overflowing.
        done, losing = min(self.next_generation, passed), self.next_generation < self._losing_before
        corrected = self._watch.examine(done) if self._watch else 0
        if self.oldest_needed < done:  # the source must not overwrite what is still to be examined
            done, self._has_work_left = self.oldest_needed, True
        self.acknowledgement = Acknowledgement(self._number, self.run, done, blocked, losing)
        if corrected:
            yield Delivery(self._mode, self.next_generation - 1, corrected=corrected)

    @property
    def oldest_needed(self) -> int:
        """The frames of the generations before this one may leave their rings."""
        unexamined = self._watch.oldest_needed if self._watch else None
        return self.next_generation if unexamined is None else unexamined

    def expect(self, mode: Mode) -> None:
        """Find this mode's decoder now, so that the first frames need not wait for it."""
        all_ports = (True,) * len(self._inbox.ports)
        self._decoder(mode, all_ports)
        self._prepare(mode, all_ports)

    def noise(self) -> Noise | None:
        return self._watch.noise() if self._watch else None

    def wait(self) -> float | None:
        """Seconds until time alone may change something; None if it cannot."""
        if self._has_work_left:
            return 0.0
        if self._doubted_before > self.next_generation:
            return self._reorder_seconds
        return _REORDER_SECONDS if self._silence.awaits_a_port(self._timeout) else None

    @property
    def _reorder_seconds(self) -> float:
        return _REORDER_SECONDS_IF_LOSSY if self.paths.network.lossy else _REORDER_SECONDS

    @property
    def _timeout(self) -> float:
        """How long a port may lag behind the others before it counts as silent."""
        return PORT_TIMEOUT + self.paths.network.lag

    # A sink behind recoding relays has its own answers to the next four.

    def _decodable_before(self, newest: int, passed: int) -> int:
        """Some port has reached the `newest` generation, and all that are talking have `passed` this one."""
        return newest

    def _is_blocked(self, talking: Have, passed: int) -> bool:
        return not all(talking) and self._decoder(self._newest_mode, talking) is None

    def _decoder_of(
        self, mode: Mode, held: list[FrameBatch | None], start: int, stop: int
    ) -> tuple[RegionMatrix | None, int]:
        """For the generations from `start` on, and the first for which that no longer holds."""
        return self._decoder(mode, have_of(held)), stop

    def _symbols(self, bodies: Payloads) -> Payloads:
        return bodies

    def _next(self, newest: int) -> Delivery | None:
        """Decode or give up the next generations that were caught on the same ports, if their time has come."""
        start = self.next_generation
        if start >= newest:
            return None
        passed_by = tuple([reached > start for reached in self._reached])
        if self._too_few == (start, passed_by) and start >= self._hopeless_before(newest):
            return None
        held, stop = self._inbox.caught_alike(start, newest)
        self._mode = mode = next((batch.mode for batch in held if batch), self._mode)
        have = have_of(held)
        decoder, stop = self._decoder_of(mode, held, start, stop)
        if decoder is None:
            if have == passed_by:  # so only another port's progress can help
                self._too_few = (start, have)
            stop = min(stop, self._hopeless_before(newest))
            return self._give_up(stop) if stop > start else None
        if self._awaited == (start, have) and start >= self._hopeless_before(newest):
            return None
        if self._prepare(mode, have) and self._work.is_reached:
            self._has_work_left = True
            return None

        most_generations = 1 + _MOST_AT_ONCE // (mode.rate * self._code.wire.payload_bytes)
        if self._corrector:
            most_generations = min(most_generations, self._work.most_generations)
        generations = range(start, min(stop, start + most_generations))
        payloads = self._symbols(self._inbox.payloads(held, start, generations.stop))
        if self._corrector is None:
            return self._deliver(mode, check(self._code.symbols, decoder.product(payloads), generations))
        self._work.add_batch(len(generations))
        packed, sound = self._corrector.decode(mode, decoder, payloads, generations)
        ready = len(sound) if all(have) else self._ready_without_more_ports(sound, self._hopeless_before(newest))
        self._awaited = (start + ready, have) if ready < len(sound) else None
        return self._deliver(mode, Checked(packed[:ready], sound[:ready])) if ready else None

    def _decoder(self, mode: Mode, have: Have) -> RegionMatrix | None:
        return self.decoders.find(mode, self._inbox.by_lane(have))

    def _prepare(self, mode: Mode, have: Have) -> bool:
        """Find the checks for other ports than the last, which takes a large sink a turn. Says whether it did."""
        if self._parity is None or self._prepared == (mode, have):
            return False
        self._prepared = (mode, have)
        self._parity.can_check(mode, self._inbox.by_lane(have))
        self._work.add_elimination()
        return True

    def _ready_without_more_ports(self, sound: Array, hopeless_before: int) -> int:
        """How many generations come before the first that failed, and that a frame still to come may save."""
        hopeless = max(hopeless_before - self.next_generation, 0)
        failed = np.flatnonzero(~sound[hopeless:])
        return hopeless + int(failed[0]) if len(failed) else len(sound)

    def _deliver(self, mode: Mode, checked: Checked) -> Delivery:
        if self._watch:
            self._watch.add(mode, self.next_generation, checked.sound)
        self.next_generation += len(checked.sound)
        delivery = self._unpacker.unpack(mode, checked, self.next_generation - 1)
        if delivery.corrupt:
            self._inbox.dropped["corrupt"] += delivery.corrupt
        return delivery

    def _hopeless_before(self, newest: int) -> int:
        """No more frames are awaited for the generations before this one."""
        return max(self._give_up_before, newest - self._kept)

    def _give_up(self, stop: int) -> Delivery:
        lost, self.next_generation = stop - self.next_generation, stop
        self._losing_before = stop + _LOSING_GENERATIONS
        self._inbox.dropped["undecodable"] += lost
        return Delivery(self._mode, stop - 1, lost=lost)
