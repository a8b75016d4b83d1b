"""Where the source's packets come from: the controller, the TUN interface, and a generator."""

import math

from ..devices.tun import Tun
from ..protocol.ledger import SourceLedger
from ..protocol.orders import Generate
from ..protocol.records import GENERATED, RECORD, Records
from ..roles.backlog import Precoder
from ..roles.program_queue import Arrival, ProgramQueue
from ..roles.source import MAX_BACKLOG_BYTES, Source
from .loop import Tally

_GENERATOR_TICK, _GENERATOR_BURST_SECONDS = 0.001, 0.05
_GENERATOR_LONGEST_WAIT = 1.0


class Intake:
    def __init__(self, source: Source, tun: Tun | None, ledger: SourceLedger, tally: Tally) -> None:
        self._source, self._tun, self._ledger, self._tally = source, tun, ledger, tally
        self._packets_per_second = self._generated_until = 0.0
        self._packet = b""
        self.from_programs = ProgramQueue()

    def accept(self, records: Records, now: float, came_under: Precoder | None = None) -> bool:
        accepted = self._source.accept(records, now, came_under)
        if accepted:
            self._ledger.accepted_bytes += records.packet_bytes
            self._ledger.accepted_packets += records.packets
        return accepted

    def read_tun(self, most: int, now: float) -> None:
        packets = self._tun.read(most) if self._tun else []
        if not packets:
            return
        arrival = Arrival(packets, self._source.precoder, now)
        if self.from_programs.size < MAX_BACKLOG_BYTES:
            self.from_programs.add(arrival)
        else:
            self._refuse(arrival, "backlog_full")
        self._source.keep_queues_short()

    def admit_from_programs(self, now: float) -> None:
        """Accept what can leave soon, and drop what has waited too long. At rate 0 the source holds all of it."""
        source = self._source
        if not self.from_programs.size:
            return
        if source.paused:
            wanted = math.inf
        else:
            wanted = 2 * source.batch_bytes - source.backlog_bytes
            for arrival in self.from_programs.drop_overdue(now):
                self._refuse(arrival, "waited_too_long")
        for arrival in self.from_programs.take(wanted):
            if not self.accept(arrival.records, arrival.time, arrival.precoder):
                self._refuse(arrival, "backlog_full")

    def set_traffic(self, order: Generate, now: float) -> None:
        self._packets_per_second = order.mbit * 1e6 / 8 / order.size
        self._packet = bytes(order.size)
        self._generated_until = now

    def generate(self, now: float) -> float | None:
        """Make the packets that are due, and return the wait for the next. The network's pace holds them back."""
        rate, source = self._packets_per_second, self._source
        if not rate or source.paused:
            return None
        self._generated_until = max(self._generated_until, now - _GENERATOR_BURST_SECONDS - 1 / rate)
        # A short backlog keeps the latency that the sinks log close to the network's own.
        if source.backlog_bytes > source.batch_bytes:
            return None
        due = int((now - self._generated_until) * rate)
        two_batches = 2 * source.batch_bytes // (RECORD.size + len(self._packet)) + 1
        records = Records.repeated(GENERATED, self._packet, min(due, two_batches))
        if self.accept(records, now):
            self._ledger.generated_bytes += records.packet_bytes
        self._generated_until += records.packets / rate
        until_the_next = self._generated_until + 1 / rate - now
        return min(max(until_the_next, _GENERATOR_TICK), _GENERATOR_LONGEST_WAIT)

    def count(self) -> None:
        """Bring the tally up to date."""
        if self._tun:
            self._tally.dropped["tun_full"] += self._tun.overflows()

    def _refuse(self, arrival: Arrival, reason: str) -> None:
        self._tally.dropped[reason] += len(arrival.packets)
        self._ledger.refused_bytes += arrival.size
