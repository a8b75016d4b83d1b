"""Every byte that the source accepted is delivered, or counted under a reason.

A byte is delivered once, and only when the user can have it: a packet when it is stored or handed to a
program, and a file when it is whole. A file is accepted whole, from the moment at which its sending begins.
"""

import mmap
import os
import time
from collections import Counter
from collections.abc import Sequence

from ....node_agent.protocol.ledger import LEDGER_BYTES, SinkLedger, SourceLedger
from ..control.reports import Account


class Accounts:
    """`fds` has the ledger of the source and of each sink, for its agents to map."""

    def __init__(self, source: str, sinks: Sequence[str]) -> None:
        self.fds = {node: _shared_memory() for node in (source, *sinks)}
        self.source = SourceLedger.from_buffer(mmap.mmap(self.fds[source], LEDGER_BYTES))
        self._sinks = {sink: SinkLedger.from_buffer(mmap.mmap(self.fds[sink], LEDGER_BYTES)) for sink in sinks}
        self._file_bytes, self._whole_file_bytes = 0, Counter[str]()
        self._lost_with_the_source = 0
        self._traffic_offered, self._traffic_mbit, self._traffic_since = 0.0, 0.0, 0.0

    def file_accepted(self, size: int) -> None:
        self._file_bytes += size

    def file_delivered(self, sink: str, size: int) -> None:
        self._whole_file_bytes[sink] += size

    def source_ended(self) -> None:
        self._lost_with_the_source = self.source.accepted_bytes - self.source.sent_bytes

    def traffic_set(self, mbit: float) -> None:
        self._traffic_offered = self._traffic_offered_so_far()
        self._traffic_mbit, self._traffic_since = mbit, time.monotonic()

    def by_sink(self) -> dict[str, Account]:
        return {sink: self._account(sink) for sink in self._sinks}

    def _account(self, sink: str) -> Account:
        # Read from the end of the packets' way to its start, so that no difference is negative while they flow.
        ledger, source = self._sinks[sink], self.source
        delivered, unwritten = ledger.stored_bytes + ledger.passed_bytes, ledger.unwritten_bytes
        sent, generated = source.sent_bytes, source.generated_bytes
        accepted = source.accepted_bytes
        undelivered = {
            "unsent": accepted - sent - self._lost_with_the_source,
            "source_restart": self._lost_with_the_source,
            "network": sent - delivered - unwritten,
            "disk_write": unwritten,
            "file_unfinished": self._file_bytes - self._whole_file_bytes[sink],
        }
        held_back = max(int(self._traffic_offered_so_far()) - generated, 0)
        return Account(
            offered_bytes=accepted + self._file_bytes + held_back + source.refused_bytes,
            accepted_bytes=accepted + self._file_bytes,
            delivered_bytes=delivered + self._whole_file_bytes[sink],
            undelivered={reason: size for reason, size in undelivered.items() if size},
        )

    def _traffic_offered_so_far(self) -> float:
        seconds = time.monotonic() - self._traffic_since
        return self._traffic_offered + self._traffic_mbit * 1e6 / 8 * seconds


def _shared_memory() -> int:
    fd = os.memfd_create("slnc-ledger")
    os.ftruncate(fd, LEDGER_BYTES)
    return fd
