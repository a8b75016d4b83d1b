"""Where the source's packets come from: the controller, the TUN interface, and a generator."""

from ..devices.tun import Tun
from ..protocol.ledger import SourceLedger
from ..protocol.orders import Generate
from ..protocol.records import FROM_TUN, GENERATED, RECORD, Records
from ..roles.source import Source
from .loop import Tally

_GENERATOR_TICK, _GENERATOR_BURST_SECONDS = 0.001, 0.05
_GENERATOR_LONGEST_WAIT = 1.0


class Intake:
    def __init__(self, source: Source, tun: Tun | None, ledger: SourceLedger, tally: Tally) -> None:
        self._source, self._tun, self._ledger, self._tally = source, tun, ledger, tally
        self._packets_per_second = self._generated_until = 0.0
        self._packet = b""

    def accept(self, records: Records, now: float) -> bool:
        accepted = self._source.accept(records, now)
        if accepted:
            self._ledger.accepted_bytes += records.packet_bytes
            self._ledger.accepted_packets += records.packets
        return accepted

    def read_tun(self, most: int, now: float) -> None:
        packets = self._tun.read(most) if self._tun else []
        if not packets:
            return
        records = Records.of(FROM_TUN, packets)
        if not self.accept(records, now):
            self._tally.dropped["backlog_full"] += len(packets)
            self._ledger.refused_bytes += records.packet_bytes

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
