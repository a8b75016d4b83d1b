"""Which generations each port holds, while they wait for the rest. The frames stay in their rings.

Everything listed belongs to one run of the source, and each generation enters a port's list once at most.
"""

import bisect
import operator
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from .code import CodeFormat
from .field import Array
from .ring import Ring
from .wire import Received, Train

_STOP = operator.attrgetter("stop")


class Port:
    """`trains` are in order of generation and never overlap. Generations below `floor` come too late."""

    def __init__(self, ring: Ring) -> None:
        self._ring = ring
        self.trains: list[Train] = []
        self.floor = 0
        self.reached = 0  # one past the highest generation

    def frames(self, train: Train) -> Array:
        return self._ring.rows(train.number, train.stop - train.start)

    def within(self, start: int, stop: int) -> Iterator[Train]:
        """What the port holds of these generations."""
        for index in range(bisect.bisect_right(self.trains, start, key=_STOP), len(self.trains)):
            train = self.trains[index]
            if train.start >= stop:
                return
            if (first := max(start, train.start, train.start + self._ring.oldest - train.number)) < min(
                stop, train.stop
            ):
                yield train.part(first, min(stop, train.stop))

    def release(self, generation: int) -> None:
        """Free the ring of the generations before this one, and of frames that did not belong."""
        index = bisect.bisect_right(self.trains, generation, key=_STOP)
        needed = (train.number + max(generation - train.start, 0) for train in self.trains[index:])
        self._ring.release(min(needed, default=self._ring.count))

    def add(self, train: Train, dropped: Counter[str]) -> list[Train]:
        """Returns the parts of the train that are new."""
        trains = self.trains
        while trains and trains[0].number + trains[0].stop - trains[0].start <= self._ring.count - self._ring.kept:
            self.floor = trains.pop(0).stop
        if train.start >= self.reached and len(trains) <= 2 * self._ring.kept:  # in order, as nearly always
            trains.append(train)
            self.reached = train.stop
            return [train]
        if late := max(min(self.floor, train.stop) - train.start, 0):
            dropped["late"] += late
        new, at = [], train.start + late
        index = bisect.bisect_right(trains, at, key=_STOP)
        while at < train.stop:
            following = trains[index] if index < len(trains) else train.part(train.stop, train.stop)
            if at < following.start:
                new.append(train.part(at, min(following.start, train.stop)))
                trains.insert(index, new[-1])
            else:
                dropped["duplicate"] += min(following.stop, train.stop) - at
            at, index = trains[index].stop, index + 1
        self.reached = max(self.reached, train.stop)
        if len(trains) > 2 * self._ring.kept:  # only a stray frame from the far future can hold the front up
            self.floor = trains.pop(0).stop
        return new


class Inbox:
    def __init__(self, code: CodeFormat, rings: Sequence[Ring], dropped: Counter[str], run: int = 0) -> None:
        self._wire, self._rings, self.dropped = code.wire, rings, dropped
        self.run = run
        self._reorder = code.window // 32 + 8  # generations by which a frame may be overtaken
        self.ports = [Port(ring) for ring in rings]

    def release(self, partners: Mapping[int, Iterable[int]], undelivered: int | None = None) -> None:
        """After a batch. A port keeps what its `partners` have yet to bring, and what a sink has yet to deliver."""
        for number, port in enumerate(self.ports):
            needed = [self.ports[partner].reached - self._reorder for partner in partners.get(number, ())]
            port.release(min([port.reached if undelivered is None else undelivered, *needed]))

    def add(self, port: int, received: Received) -> Iterator[Train]:
        """File the frames, and yield each new train. It must be dealt with before the next is asked for."""
        for train in self._wire.trains(received, self.dropped):
            if train.run > self.run:
                self.run, self.ports = train.run, [Port(ring) for ring in self._rings]
            if train.run < self.run:
                self.dropped["earlier_run"] += train.stop - train.start
            else:
                yield from self.ports[port].add(train, self.dropped)
