"""Repair frames on one tapped edge: the attacker rebuilds what it lacks, and the referee checks the rest."""

from collections import deque

from ...algebra import erasure
from ...algebra.field import Array
from ...algebra.mode import Mode
from ...node_agent.protocol.wire import Train
from ...node_agent.roles.mending import Group, group_key


class Repairs:
    """`unresolved` has the modes of groups that stayed short of frames: their repairs say something of those."""

    def __init__(self) -> None:
        self._recent: deque[tuple[Train, Array]] = deque()
        self._group: Group | None = None
        self._unresolved: set[Mode] = set()
        self.contradicted = False

    @property
    def unresolved(self) -> set[Mode]:
        return self._unresolved | ({self._group.mode} if self._group and self._group.missing else set())

    def hear_coded(self, train: Train, payloads: Array) -> None:
        self._recent.append((train, payloads))
        while len(self._recent) > erasure.GROUP or self._recent[0][0].stop + erasure.GROUP <= train.stop:
            self._recent.popleft()

    def hear_repairs(self, train: Train, payloads: Array) -> list[tuple[Train, Array]]:
        """Returns the frames that they give, as trains of one with their payloads."""
        if self._group is None or self._group.key != group_key(train):
            self._unresolved = self.unresolved
            self._group = Group(train, payloads.shape[1])
            for earlier in self._recent:
                self._group.add_coded(*earlier)
        self._group.add_repairs(train, payloads)
        rebuilt = self._group.rebuild()
        self.contradicted |= not self._group.missing and not self._group.repairs_agree()
        return [(coded, payload[None]) for coded, payload in rebuilt]
