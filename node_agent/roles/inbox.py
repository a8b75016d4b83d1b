"""Which generations each port holds, while they wait for the rest. The frames stay in their rings.

Everything listed belongs to one run of the source, and each generation enters a port's list once at most.
"""

import bisect
import operator
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from ...algebra.field import Array
from ..protocol.code import CodeFormat
from ..protocol.wire import PAYLOAD_START, REPAIR, Received, Train
from .decoding import Payloads
from .mending import Mender
from .ring import Ring

_STOP = operator.attrgetter("stop")


class Port:
    """`trains` are in order of generation and never overlap. Generations below `floor` come too late."""

    def __init__(self, ring: Ring) -> None:
        self._ring = ring
        self.trains: list[Train] = []
        self.floor = 0
        self.reached = 0  # one past the highest generation

    def frames(self, train: Train) -> Array:
        return self._ring.rows(train.number, train.size)

    def within(self, start: int, stop: int) -> Iterator[Train]:
        """What the port holds of these generations."""
        for index in range(bisect.bisect_right(self.trains, start, key=_STOP), len(self.trains)):
            train = self.trains[index]
            if train.start >= stop:
                return
            oldest_in_the_ring = train.start + self._ring.oldest - train.number
            first, last = max(start, train.start, oldest_in_the_ring), min(stop, train.stop)
            if first < last:
                yield train if last - first == train.size else train.part(first, last)

    def release(self, generation: int, mender: Mender | None) -> None:
        """Free the ring of the generations before this one, and of frames that did not belong."""
        index = bisect.bisect_right(self.trains, generation, key=_STOP)
        needed = (train.number + max(generation - train.start, 0) for train in self.trains[index:])
        oldest = min(needed, default=self._ring.count)
        self._ring.release(min(oldest, mender.oldest_needed) if mender else oldest)

    def add(self, train: Train, dropped: Counter[str]) -> list[Train]:
        """Returns the parts of the train that are new."""
        self._forget_what_has_left_the_ring()
        if train.start >= self.reached:  # in order, as nearly always
            self.trains.append(train)
            new = [train]
        else:
            new = self._insert(train, dropped)
        self.reached = max(self.reached, train.stop)
        if len(self.trains) > 2 * self._ring.kept:  # only a stray frame from the far future can hold the front up
            self.floor = self.trains.pop(0).stop
        return new

    def _forget_what_has_left_the_ring(self) -> None:
        first_kept = self._ring.count - self._ring.kept
        while self.trains and self.trains[0].number + self.trains[0].size <= first_kept:
            self.floor = self.trains.pop(0).stop

    def _insert(self, train: Train, dropped: Counter[str]) -> list[Train]:
        """Fit a train into the gaps between those that are listed."""
        trains, new = self.trains, []
        at = min(max(self.floor, train.start), train.stop)
        if at > train.start:
            dropped["late"] += at - train.start
        index = bisect.bisect_right(trains, at, key=_STOP)
        while at < train.stop:
            gap_end = trains[index].start if index < len(trains) else train.stop
            if at < gap_end:
                new.append(train.part(at, min(gap_end, train.stop)))
                trains.insert(index, new[-1])
            else:
                dropped["duplicate"] += min(trains[index].stop, train.stop) - at
            at = trains[index].stop
            index += 1
        return new


class Inbox:
    def __init__(self, code: CodeFormat, rings: Sequence[Ring], dropped: Counter[str], run: int = 0) -> None:
        self._wire, self._rings, self.dropped = code.wire, rings, dropped
        self.run, self._kind = run, code.kind
        self.menders = {port: Mender(code.wire, ring) for port, ring in enumerate(rings) if code.repair}
        self._reorder = code.window // 32 + 8  # generations by which a frame may be overtaken
        self.ports = [Port(ring) for ring in rings]

    def release(self, partners: Mapping[int, Iterable[int]], sink_needs: int | None = None) -> None:
        """After a batch. A port keeps what its `partners` have yet to bring, and what a sink still needs."""
        for number, port in enumerate(self.ports):
            needed = [self.ports[partner].reached - self._reorder for partner in partners.get(number, ())]
            needed.append(port.reached if sink_needs is None else sink_needs)
            port.release(min(needed), self.menders.get(number))

    def add(self, port: int, received: Received) -> Iterator[Train]:
        """File the frames, and yield each new train. It must be dealt with before the next is asked for."""
        mender = self.menders.get(port)
        for train in self._wire.trains(received, self.dropped):
            if train.kind & ~REPAIR != self._kind or (train.kind & REPAIR and not mender):
                self.dropped["unexpected_kind"] += train.size
            else:
                yield from self._file(port, mender.take(train) if mender else [train])

    def stop_waiting_for_repair(self, port: int) -> Iterator[Train]:
        """As `add`, for the frames that wait behind a gap."""
        return self._file(port, self.menders[port].give_up())

    def caught_alike(self, start: int, limit: int) -> tuple[list[Train | None], int]:
        """Each port's train that holds `start`, and the generation at which any port's holding changes."""
        held, stop = [], limit
        for port in self.ports:
            train = next(port.within(start, limit), None)
            holds_start = train is not None and train.start == start
            held.append(train if holds_start else None)
            if train:
                stop = min(stop, train.stop if holds_start else train.start)
        return held, stop

    def payloads(self, held: list[Train | None], start: int, stop: int) -> Payloads:
        return [
            port.frames(train.part(start, stop))[:, PAYLOAD_START:] if train else None
            for port, train in zip(self.ports, held, strict=True)
        ]

    def _file(self, port: int, trains: Iterable[Train]) -> Iterator[Train]:
        for train in trains:
            if train.run > self.run:
                self.run, self.ports = train.run, [Port(ring) for ring in self._rings]
            if train.run < self.run:
                self.dropped["earlier_run"] += train.size
            else:
                yield from self.ports[port].add(train, self.dropped)
