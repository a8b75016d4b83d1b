"""The best linear attack, by someone who knows the whole plan, hears the tapped ports, and has no key.

For each generation, elimination over the frames that were really caught cancels the keys wherever it can; what is left
is the leak. Where that is the whole message it is decoded, and counts only if its checksum holds. Repair frames give
the attacker the frames that it lacks.
"""

import functools
from collections import Counter, deque
from collections.abc import Callable

import numpy as np

from slnc.algebra import erasure, linear
from slnc.algebra.field import Array
from slnc.algebra.integers import divide_up
from slnc.algebra.mode import Mode
from slnc.algebra.regions import RegionMatrix
from slnc.controller.adversary.alignment import Batch, Caught, Run, solve
from slnc.controller.core.observations import combined
from slnc.node_agent.protocol.blocks import DESCRIPTOR, FROM_TUN, GENERATED, Records
from slnc.node_agent.protocol.wire import CodeFormat, FrameBatch
from slnc.node_agent.roles.decoding import Delivery, Unpacker, check
from slnc.node_agent.roles.fec import RepairGroup, group_key
from slnc.node_agent.roles.recoding import coefficients_of
from slnc.node_agent.storage.pcap import PLAIN_BYTES, RAW_IP

_KEPT = 512

_LINK_TYPES = {FROM_TUN: RAW_IP, GENERATED: PLAIN_BYTES}
_EXCERPT_BYTES, _LATEST_PACKETS = 64, 32
FRONT_BYTES = 1024


class Scheme:
    """What an adversary who knows the plan can compute from some ports' payloads.

    `carried(mode)` has a row for each message symbol, then each key, and a column for each port, in stripes.

    The first `tapped` ports are the attacker's. The rest are witnesses, which only the referee hears.

    Where relays recode, `carried` only predicts. What a frame really holds follows from its coefficients and the
    `precoding` of the source's C symbols.
    """

    def __init__(
        self,
        code: CodeFormat,
        carried: Callable[[Mode], Array],
        ports: int,
        tapped: int,
        precoding: Callable[[Mode], Array] | None = None,
    ) -> None:
        self.code, self.ports, self.tapped, self._precoding = code, ports, tapped, precoding
        self._carried = functools.lru_cache(_KEPT)(carried)
        self.leak = functools.lru_cache(_KEPT)(self._leak)
        self.solver = functools.lru_cache(_KEPT)(self._solver)
        self.encoder = functools.lru_cache(_KEPT)(self._encoder)

    def only_tapped(self, have: Caught) -> Caught:
        return have[: self.tapped] + (False,) * (self.ports - self.tapped)

    def dimension(self, mode: Mode) -> int:
        """The message symbols and the keys of a generation together."""
        return len(self._carried(mode)) // self.code.stripes

    def predicted(self, mode: Mode) -> int:
        """The leak if every tapped frame is caught."""
        return self.leak(mode, self.only_tapped((True,) * self.ports))

    def _leak(self, mode: Mode, have: Caught) -> int:
        """Message symbols that these ports determine. Part of a symbol counts as one."""
        stripes = self.code.stripes
        (exposed,) = linear.exposed(self.code.field, self._observed(mode, have)[None], mode.rate * stripes)
        return divide_up(int(exposed), stripes)

    def _solver(self, mode: Mode, have: Caught, inputs: int) -> RegionMatrix | None:
        """From payloads to the source's first `inputs` inputs, if these ports determine them."""
        observed, stripes = self._observed(mode, have), self.code.stripes
        wanted = np.eye(len(observed), inputs * stripes, dtype=np.int32)
        matrix = linear.solve(self.code.field, observed, wanted)
        return None if matrix is None else RegionMatrix(self.code.field, matrix, stripes)

    def _encoder(self, mode: Mode, have: Caught) -> RegionMatrix:
        """From the source's inputs to the payloads of these ports."""
        return RegionMatrix(self.code.field, self._observed(mode, have), self.code.stripes)

    def _observed(self, mode: Mode, have: Caught) -> Array:
        fronts = [each if isinstance(each, bytes) else None for each in have]
        if self._precoding and any(fronts):
            return combined(self.code.field, self._precoding(mode), coefficients_of(self.code, fronts))
        return self._carried(mode) * np.repeat(list(map(bool, have)), self.code.stripes)


class Recovered:
    """All that was read is counted. The packets are kept too, as records, until they take `most_bytes`.

    `latest` has the fronts of the last few packets that were not made up by the source.
    """

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self.packets = self.bytes = 0
        self.records = bytearray()
        self.file_excerpt = b""
        self.latest: deque[bytes] = deque(maxlen=_LATEST_PACKETS)

    def add(self, delivery: Delivery) -> None:
        for kind, rows in delivery.packets:
            self.packets += len(rows)
            self.bytes += rows.size
            if kind != GENERATED:
                self.latest += (row[:FRONT_BYTES].tobytes() for row in rows[-_LATEST_PACKETS:])
            if len(self.records) < self._most_bytes:
                self.records += Records.of(_LINK_TYPES.get(kind, kind), list(rows)).data
        for _, position, data in delivery.pieces:
            content = data[max(DESCRIPTOR.size - position, 0) :]
            self.bytes += len(content)
            self.file_excerpt = self.file_excerpt or content[:_EXCERPT_BYTES].tobytes()


class Attacker:
    """By mode: how many `generations` it heard anything of, and the most that one of them `leaked`.

    The latter also has the modes that only the witnesses heard.
    """

    def __init__(self, scheme: Scheme, recovered: Recovered) -> None:
        self._scheme, self._recovered = scheme, recovered
        self._unpackers: dict[Run, Unpacker] = {}
        self.generations: Counter[Mode] = Counter()
        self.leaked: Counter[Mode] = Counter()

    def attack(self, batch: Batch) -> None:
        scheme, mode = self._scheme, batch.mode
        heard = [scheme.only_tapped(group.have) for group in batch.groups]
        self.leaked.setdefault(mode, 0)
        for group, have in zip(batch.groups, heard, strict=True):
            if any(have):
                self.generations[mode] += len(group.rows)
                self.leaked[mode] = max(self.leaked[mode], scheme.leak(mode, have))
        if solution := solve(batch, [scheme.solver(mode, have, mode.rate) for have in heard]):
            rows, messages = solution
            generations = batch.generations[rows].tolist()
            checked = check(scheme.code.symbols, messages, generations)
            self._recovered.add(
                self._unpackers.setdefault(batch.run, Unpacker()).unpack(mode, checked, generations[-1])
            )


class Repairs:
    """`unresolved` has the modes of groups that stayed short of frames: their repairs say something of those."""

    def __init__(self) -> None:
        self._recent: deque[tuple[FrameBatch, Array]] = deque()
        self._group: RepairGroup | None = None
        self._unresolved: set[Mode] = set()
        self.contradicted = False

    @property
    def unresolved(self) -> set[Mode]:
        return self._unresolved | ({self._group.mode} if self._group and self._group.missing else set())

    def hear_coded(self, batch: FrameBatch, payloads: Array) -> None:
        self._recent.append((batch, payloads))
        while len(self._recent) > erasure.GROUP or self._recent[0][0].stop + erasure.GROUP <= batch.stop:
            self._recent.popleft()

    def hear_repairs(self, batch: FrameBatch, payloads: Array) -> list[tuple[FrameBatch, Array]]:
        """Returns the frames that they give, as batches of one with their payloads."""
        if self._group is None or self._group.key != group_key(batch):
            self._unresolved = self.unresolved
            self._group = RepairGroup(batch, payloads.shape[1])
            for earlier in self._recent:
                self._group.add_coded(*earlier)
        self._group.add_repairs(batch, payloads)
        rebuilt = self._group.rebuild()
        self.contradicted |= not self._group.missing and not self._group.repairs_agree()
        return [(coded, payload[None]) for coded, payload in rebuilt]
