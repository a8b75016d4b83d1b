"""The best linear attack, by someone who knows the whole plan, hears the tapped ports, and has no key.

For each generation, elimination over the frames that were really caught cancels the keys wherever it can;
what is left is the leak. Where that is the whole message it is decoded, and counts only if its checksum holds.
"""

from collections import Counter, deque

from ...algebra.mode import Mode
from ...node_agent.devices.recording import PLAIN_BYTES, RAW_IP
from ...node_agent.protocol.blocks import DESCRIPTOR
from ...node_agent.protocol.records import FROM_TUN, GENERATED, Records
from ...node_agent.roles.unpacking import Delivery, Unpacker, check
from .joining import Batch, Run, solve
from .scheme import Scheme

_LINK_TYPES = {FROM_TUN: RAW_IP, GENERATED: PLAIN_BYTES}
_EXCERPT_BYTES, _LATEST_PACKETS = 64, 32
FRONT_BYTES = 1024


class Loot:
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

    def __init__(self, scheme: Scheme, loot: Loot) -> None:
        self._scheme, self._loot = scheme, loot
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
            self._loot.add(self._unpackers.setdefault(batch.run, Unpacker()).unpack(mode, checked, generations[-1]))
