"""Maximum flow over unit arcs, by shortest augmenting paths.

networkx merges parallel edges into one capacity; a code needs to know which of them each path took.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence

Arc = tuple[Hashable, Hashable]


class Flow:
    """A flow of value min(`most`, min-cut). Where several paths are as short, earlier arcs win."""

    def __init__(self, arcs: Sequence[Arc], source: Hashable, sink: Hashable, most: int) -> None:
        self._source, self._sink, self._most = source, sink, most
        self._arcs: list[Arc] = []
        self._touching: defaultdict[Hashable, list[int]] = defaultdict(list)
        self.used: set[int] = set()
        self.value = 0
        self.add(arcs)

    def add(self, arcs: Sequence[Arc]) -> None:
        """More arcs, numbered on from the last. The flow grows as far as they let it."""
        for index, (tail, head) in enumerate(arcs, len(self._arcs)):
            self._touching[tail].append(index)
            self._touching[head].append(index)
        self._arcs += arcs
        while self.value < self._most and self._sink in (entered_by := self._search()):
            node = self._sink
            while node != self._source:
                index = entered_by[node]
                node = self._arcs[index][index in self.used]
                self.used ^= {index}
            self.value += 1

    def _search(self) -> dict[Hashable, int]:
        """Each node that the residual graph reaches, with the arc that led to it."""
        entered_by = {self._source: -1}
        queue = [self._source]
        for node in queue:
            for index in self._touching[node]:
                start, end = self._arcs[index][::-1] if index in self.used else self._arcs[index]
                if start == node and end not in entered_by:
                    entered_by[end] = index
                    if end == self._sink:
                        return entered_by
                    queue.append(end)
        return entered_by

    def paths(self) -> list[list[int]]:
        leaving = defaultdict(list)
        for index in sorted(self.used, reverse=True):
            leaving[self._arcs[index][0]].append(index)
        paths = []
        for _ in range(self.value):
            path, node = [], self._source
            while node != self._sink:
                path.append(leaving[node].pop())
                node = self._arcs[path[-1]][1]
            paths.append(path)
        return paths

    def cut(self) -> list[int]:
        """The minimum cut nearest the source. The flow must be a maximum one."""
        near = self._search()
        return [i for i, (tail, head) in enumerate(self._arcs) if tail in near and head not in near]
