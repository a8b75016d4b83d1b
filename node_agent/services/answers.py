"""The two ends of the way back, each at its TUN interface."""

import itertools
import time

from ..devices.tun import Tun
from ..devices.waiting import Waiter, soonest
from ..protocol.code import CodeFormat
from ..protocol.links import Conditions, Hop, Paths
from ..protocol.records import FROM_TUN, Records
from ..protocol.wire import run_of_a_sink
from ..roles import answering
from ..roles.inbox import Inbox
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
        waiter.watch(tun.fileno(), self._read)

    def _read(self) -> None:
        if not (packets := self._tun.read(_TUN_BATCH)):
            return
        self._splitter = self._splitter or answering.Splitter(self._way_back.code, self._run)
        records = Records.of(FROM_TUN, packets)
        for share, frames in self._splitter.split(records, time.monotonic()):
            self._way_back.send(self._own_hops[share], frames)
        self._tally.counters.update(back_packets=records.packets, back_bytes=records.packet_bytes)


class AnswersIn:
    """At the source: puts each sink's shares together again."""

    def __init__(self, code: CodeFormat, tun: Tun | None, conditions: Conditions, tally: Tally) -> None:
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
                    self._tally.counters["back_packets"] += 1
                    self._tally.counters["back_bytes"] += len(packet)
        self._due.pop(sink, None)
        if (wait := combiner.wait()) is not None:
            self._due[sink] = now + wait
