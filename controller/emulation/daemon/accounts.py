"""Every byte that the source accepted is delivered, or counted under a reason.

A byte is delivered once, and only when the user can have it: a packet when it is stored or handed to a
program, and a file when it is whole. A file is accepted whole, from the moment at which its sending begins.
"""

import mmap
from collections import Counter
from collections.abc import Callable, Collection, Mapping

from slnc.controller.emulation.status import Account
from slnc.node_agent.protocol.ledger import SinkLedger, SourceLedger

Ledger = mmap.mmap | bytearray
_SMALL_BACKLOG_BYTES = 2**21


class Accounts:
    """`ledgers` has the source's and each sink's. In a cluster they are copies, and may be of different ages."""

    def __init__(self, source: str, ledgers: Mapping[str, Ledger], are_copies: bool, now: Callable[[], float]) -> None:
        self._now = now
        self._source_name, self._are_copies = source, are_copies
        self.source = SourceLedger.from_buffer(ledgers[source])
        self._sinks = {node: SinkLedger.from_buffer(ledger) for node, ledger in ledgers.items() if node != source}
        self._file_bytes, self._whole_file_bytes = 0, Counter[str]()
        self._lost_with_the_source = self._open_files = 0
        self._traffic_offered, self._traffic_mbit, self._traffic_since = 0.0, 0.0, 0.0
        self._lost_nodes: set[str] = set()
        self._never_came_home = Counter[str]()

    @property
    def offered_packet_bytes(self) -> int:
        source = self.source
        held_back = max(int(self._traffic_offered_so_far()) - source.generated_bytes, 0)
        return source.accepted_bytes + held_back + source.refused_bytes

    @property
    def has_a_backlog(self) -> bool:
        """Whether a file, or more than a few batches of packets, wait at the source."""
        unsent = self.source.accepted_bytes - self.source.sent_bytes - self._lost_with_the_source
        return bool(self._open_files) or unsent > _SMALL_BACKLOG_BYTES

    def unlogged_packets(self, sink: str) -> int:
        return self._sinks[sink].unlogged_packets

    def file_accepted(self, size: int) -> None:
        self._file_bytes += size
        self._open_files += 1

    def file_closed(self) -> None:
        self._open_files -= 1

    def file_delivered(self, sink: str, size: int) -> None:
        self._whole_file_bytes[sink] += size

    def source_ended(self) -> None:
        self._lost_with_the_source = self.source.accepted_bytes - self.source.sent_bytes

    def lost(self, nodes: Collection[str]) -> None:
        """With their machine."""
        self._lost_nodes.update(nodes)
        if self._source_name in nodes:
            self.traffic_set(0)

    def only_at_home(self, sink: str, stored_bytes: int) -> None:
        """Of what the sink has stored on its machine, the user can have no more than this."""
        self._never_came_home[sink] = self._sinks[sink].stored_bytes - stored_bytes

    def traffic_set(self, mbit: float) -> None:
        self._traffic_offered = self._traffic_offered_so_far()
        self._traffic_mbit, self._traffic_since = mbit, self._now()

    def by_sink(self) -> dict[str, Account]:
        if self._are_copies:
            self._catch_up_with_the_sinks()
        return {sink: self._account(sink) for sink in self._sinks}

    def _catch_up_with_the_sinks(self) -> None:
        """What a sink has decoded was accepted and sent, even if the source's word of that is still to come."""
        decoded = (
            ledger.stored_bytes + ledger.passed_bytes + ledger.unwritten_bytes - min(self._never_came_home[sink], 0)
            for sink, ledger in self._sinks.items()
        )
        source = self.source
        source.sent_bytes = max(source.sent_bytes, *decoded)
        source.accepted_bytes = max(source.accepted_bytes, source.sent_bytes + self._lost_with_the_source)

    def _account(self, sink: str) -> Account:
        # Read from the end of the packets' way to its start, so that no difference is negative while they flow.
        ledger, source = self._sinks[sink], self.source
        stranded = self._never_came_home[sink]
        delivered = ledger.stored_bytes - stranded + ledger.passed_bytes
        unwritten = ledger.unwritten_bytes + (0 if sink in self._lost_nodes else stranded)
        sent = source.sent_bytes
        accepted = source.accepted_bytes
        undelivered = {
            "unsent": accepted - sent - self._lost_with_the_source,
            "source_restart": self._lost_with_the_source,
            "network": sent - delivered - unwritten,
            "disk_write": unwritten,
            "file_unfinished": self._file_bytes - self._whole_file_bytes[sink],
        }
        undelivered["machine_lost"] = sum(undelivered.pop(reason) for reason in self._moot_reasons(sink))
        return Account(
            offered_bytes=self.offered_packet_bytes + self._file_bytes,
            accepted_bytes=accepted + self._file_bytes,
            delivered_bytes=delivered + self._whole_file_bytes[sink],
            undelivered={reason: size for reason, size in undelivered.items() if size},
        )

    def _traffic_offered_so_far(self) -> float:
        seconds = self._now() - self._traffic_since
        return self._traffic_offered + self._traffic_mbit * 1e6 / 8 * seconds

    def _moot_reasons(self, sink: str) -> list[str]:
        """Those that a lost machine replaces."""
        if sink in self._lost_nodes:
            return ["unsent", "network", "file_unfinished"]
        return ["unsent", "file_unfinished"] if self._source_name in self._lost_nodes else []
