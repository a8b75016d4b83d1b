"""The sink: decode in order, and deliver the right bytes or none. No sockets and no clock in here.

A generation is decoded as soon as its frames determine the message. It is given up when every port
that is still talking has gone past it, and never merely because time has passed.
"""

import itertools
from typing import NamedTuple

import numpy as np

from .code import CodeFormat
from .decoding import Decoders
from .field import Array
from .inbox import Inbox
from .mode import Mode
from .regions import RegionMatrix
from .unpacking import Delivery, Unpacker
from .window import LONGEST_STEP
from .wire import unpack_mode

_REORDER_SECONDS = 0.02
_PORT_PATIENCE = 1.0
_TICK = 0.02


class Acknowledgement(NamedTuple):
    run: int
    generation: int
    blocked: bool


class _Stretch(NamedTuple):
    """Generations with one fate: `decoder` is None for those given up."""

    mode: Mode
    start: int
    stop: int
    decoder: RegionMatrix | None


class Sink:
    """A sink that `rejoins` a running emulation does not count what came before it as lost."""

    def __init__(self, code: CodeFormat, decoders: Decoders, inbox: Inbox, rejoins: bool = False) -> None:
        self._code, self._decoders, self._inbox, self._rejoins = code, decoders, inbox, rejoins
        self.cut_off = np.zeros(len(inbox.reached), bool)  # ports known to be behind an edge that is down
        self._polled: float | None = None
        self._mode = Mode(1, 0)
        self._begin_run()

    def _begin_run(self) -> None:
        self.run, self.next_generation = self._inbox.run, 0
        self.acknowledgement = Acknowledgement(self.run, 0, False)
        self._unpacker = Unpacker(self._code)
        self._reached = np.zeros_like(self._inbox.reached)
        self._behind_for = np.zeros(len(self._reached))
        self._give_up_before = self._doubted_before = 0
        self._doubted_for = 0.0

    def poll(self, now: float) -> list[Delivery]:
        inbox, deliveries = self._inbox, []
        elapsed = 0.0 if self._polled is None else min(now - self._polled, LONGEST_STEP)
        self._polled = now
        if inbox.run != self.run:
            deliveries += self._skip_to(int(self._reached.max()))
            self._begin_run()
        newest = int(inbox.reached.max())
        if not newest:
            return deliveries
        if self._rejoins:
            self._rejoins, self.next_generation = False, int(inbox.generation[inbox.generation >= 0].min())

        deliveries += self._skip_to(newest - inbox.slots)
        talking = self._talking_ports(newest, elapsed)
        newest_mode = unpack_mode(inbox.mode[(newest - 1) % inbox.slots])
        blocked = not talking.all() and self._decoders.find(newest_mode, talking) is None
        passed = self.next_generation if blocked else int(inbox.reached[talking].min())
        self._doubted_for += elapsed
        if self._doubted_for >= _REORDER_SECONDS:
            self._give_up_before = self._doubted_before

        for mode, stretches in itertools.groupby(self._ripe(newest), key=lambda stretch: stretch.mode):
            deliveries.append(self._deliver(mode, list(stretches)))
        if self._doubted_before <= self.next_generation:
            self._doubted_before, self._doubted_for = passed, 0.0
        # Waiting for the slowest port too keeps a path that this mode can do without from overflowing.
        self.acknowledgement = Acknowledgement(self.run, min(self.next_generation, passed), blocked)
        return deliveries

    def wait(self) -> float | None:
        """Seconds until time alone may change something; None if it cannot."""
        newest = self._reached.max()
        lagging = (self._reached < newest) & (self._behind_for < _PORT_PATIENCE)
        return _TICK if lagging.any() or self._doubted_before > self.next_generation else None

    def _talking_ports(self, newest: int, elapsed: float) -> Array:
        reached = self._inbox.reached
        was_behind = self._reached < self._reached.max()
        stuck = (reached == self._reached) & (reached < newest)
        self._behind_for = np.where(stuck, self._behind_for + elapsed * was_behind + self.cut_off * _PORT_PATIENCE, 0)
        self._reached = reached.copy()
        return self._behind_for < _PORT_PATIENCE

    def _skip_to(self, generation: int) -> list[Delivery]:
        if generation <= self.next_generation:
            return []
        return [self._deliver(self._mode, [_Stretch(self._mode, self.next_generation, generation, None)])]

    def _ripe(self, newest: int) -> list[_Stretch]:
        """The generations, from the next one on, that can be decoded or given up now."""
        inbox, first = self._inbox, self.next_generation
        if first >= newest:
            return []
        generations = np.arange(first, newest)
        slots = generations % inbox.slots
        present = inbox.generation[slots] == generations
        modes, have = inbox.mode[slots] * present, inbox.have(slots) & present[:, None]
        differs = modes[1:] != modes[:-1]
        for port in have.T:
            differs |= port[1:] != port[:-1]
        changes = differs.nonzero()[0] + 1
        ripe, mode = [], self._mode
        for start, stop in itertools.pairwise([0, *changes.tolist(), len(slots)]):
            mode = unpack_mode(modes[start]) if present[start] else mode
            decoder = self._decoders.find(mode, have[start])
            end = stop if decoder else min(stop, self._give_up_before - first)
            if end > start:
                ripe.append(_Stretch(mode, first + start, first + end, decoder))
            if end < stop:
                break
        return ripe

    def _deliver(self, mode: Mode, stretches: list[_Stretch]) -> Delivery:
        self._mode, self.next_generation = mode, stretches[-1].stop
        delivery = Delivery(mode, self.next_generation - 1)
        delivery.lost = sum(stop - start for _, start, stop, decoder in stretches if decoder is None)
        decodable = [(np.arange(start, stop), decoder) for _, start, stop, decoder in stretches if decoder]
        if decodable:
            generations = np.concatenate([numbers for numbers, _ in decodable])
            decoded = np.empty((len(generations), mode.rate, self._code.wire.payload_bytes), np.uint8)
            at = 0
            for numbers, decoder in decodable:
                rows = self._inbox.rows(numbers % self._inbox.slots)
                decoder.apply(self._inbox.payloads, rows, decoded[at : at + len(numbers)])
                at += len(numbers)
            self._unpacker.unpack(delivery, decoded, generations)
        for reason, count in (("undecodable", delivery.lost), ("corrupt", delivery.corrupt)):
            if count:
                self._inbox.dropped[reason] += count
        return delivery
