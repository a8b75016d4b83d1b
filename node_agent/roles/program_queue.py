"""Where programs' packets wait for the source. As at a router, those that have waited too long are dropped.

Programs do not know the network's pace, and cannot be told to wait. Without drops TCP would not slow down, and a flood
would delay every later packet by seconds.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from ..protocol.records import FROM_TUN, RECORD, Records
from .backlog import Precoder

LONGEST_WAIT = 0.1


class Arrival(NamedTuple):
    """Packets that were read together, with the precoder that was then in force."""

    packets: list[bytes]
    precoder: Precoder
    time: float

    @property
    def records(self) -> Records:
        return Records.of(FROM_TUN, self.packets)

    @property
    def size(self) -> int:
        return sum(map(len, self.packets))


class ProgramQueue:
    """`size` is the bytes that wait."""

    def __init__(self) -> None:
        self._arrivals: deque[Arrival] = deque()
        self.size = 0

    def add(self, arrival: Arrival) -> None:
        self._arrivals.append(arrival)
        self.size += arrival.size

    def drop_overdue(self, now: float) -> Iterator[Arrival]:
        while self._arrivals and now - self._arrivals[0].time > LONGEST_WAIT:
            yield self._removed(self._arrivals.popleft())

    def take(self, most_bytes: float) -> Iterator[Arrival]:
        """The oldest packets, until their records take `most_bytes` or just over."""
        while self._arrivals and most_bytes > 0:
            arrival = self._arrivals.popleft()
            count = 0
            while count < len(arrival.packets) and most_bytes > 0:
                most_bytes -= RECORD.size + len(arrival.packets[count])
                count += 1
            if rest := arrival.packets[count:]:
                self._arrivals.appendleft(arrival._replace(packets=rest))
            yield self._removed(arrival._replace(packets=arrival.packets[:count]))

    def _removed(self, arrival: Arrival) -> Arrival:
        self.size -= arrival.size
        return arrival
