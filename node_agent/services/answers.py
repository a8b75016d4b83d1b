"""The two ends of the way back, each at its TUN interface."""

import itertools
import time

from ..devices.tun import Tun
from ..devices.waiting import Waiter, soonest
from ..protocol import blocks
from ..protocol.code import CodeFormat
from ..protocol.ledger import SourceLedger
from ..protocol.links import Conditions, Hop, Paths
from ..protocol.records import FROM_TUN, RECORD, Records
from ..protocol.wire import run_of_a_sink
from ..roles import answering
from ..roles.inbox import Inbox
from ..roles.link import DropTailQueue
from ..roles.program_queue import LONGEST_WAIT
from ..roles.sink import Sink
from .loop import Tally
from .way_back import WayBack

_TUN_BATCH = 64


class AnswersOut:
    """At a sink: what its programs send to the source."""

    def __init__(self, tun: Tun, way_back: WayBack, hops: list[Hop], life: int, waiter: Waiter, tally: Tally) -> None:
        self._tun, self._way_back, self._tally = tun, way_back, tally
        self._own_hops = [hop for hop in hops if hop.arrives_on is None]
        self._run = run_of_a_sink(self._own_hops[0].sink, life)
        self._splitter: answering.Splitter | None = None
        self._block_room = way_back.code.block_bytes(rate=1) - blocks.HEADER_BYTES
        self._queue, self._longest_queue = DropTailQueue(), 0.0
        waiter.watch(tun.fileno(), self._read)

    def set_speed(self, generations_a_second: float) -> None:
        """Of the narrowest link on the way back, or 0."""
        self._queue.set_speed(generations_a_second, time.monotonic())
        self._longest_queue = LONGEST_WAIT * generations_a_second

    def _read(self) -> None:
        if not (packets := self._those_that_fit(self._tun.read(_TUN_BATCH))):
            return
        self._splitter = self._splitter or answering.Splitter(self._way_back.code, self._run)
        records = Records.of(FROM_TUN, packets)
        for share, frames in self._splitter.split(records, now := time.monotonic()):
            self._way_back.send(self._own_hops[share], frames)
            self._queue.add(len(frames) / len(self._own_hops), now)
        self._tally.counters.update(back_packets=records.packets, back_bytes=records.packet_bytes)

    def _those_that_fit(self, packets: list[bytes]) -> list[bytes]:
        """Drop whole packets here. Links would drop other shares on each path, and so spoil nearly every packet."""
        room = self._queue.room(self._longest_queue, time.monotonic())
        fitting = 0
        while fitting < len(packets) and room > 0:
            room -= (RECORD.size + len(packets[fitting])) / self._block_room
            fitting += 1
        self._tally.dropped["waited_too_long"] += len(packets) - fitting
        return packets[:fitting]


class AnswersIn:
    """At the source: puts each sink's shares together again."""

    def __init__(
        self, code: CodeFormat, tun: Tun | None, conditions: Conditions, ledger: SourceLedger, tally: Tally
    ) -> None:
        self._ledger = ledger
        self._code, self._tun, self._tally = code.way_back(answering.WINDOW), tun, tally
        self.conditions = conditions
        self._combiners: dict[int, Sink] = {}
        self._due: dict[int, float] = {}

    def on_shares(self, sink: int, inbox: Inbox, now: float) -> None:
        if sink not in self._combiners:
            self._combiners[sink] = answering.combiner(self._code, inbox)
        self._combine(sink, now)

    def step(self, now: float) -> float | None:
        if not self._due:
            return None
        for sink in [sink for sink, due in self._due.items() if due <= now]:
            self._combine(sink, now)
        return soonest(*(due - now for due in self._due.values()))

    def _combine(self, sink: int, now: float) -> None:
        combiner = self._combiners[sink]
        combiner.paths = Paths(combiner.paths.cut_off, self.conditions)
        for delivery in combiner.poll(now):
            for packet in itertools.chain(*(rows for _, rows in delivery.packets)):
                if self._tun and self._tun.offer(packet.data):
                    self._ledger.answers += 1
                    self._tally.counters["back_packets"] += 1
                    self._tally.counters["back_bytes"] += len(packet)
        self._due.pop(sink, None)
        if (wait := combiner.wait()) is not None:
            self._due[sink] = now + wait
