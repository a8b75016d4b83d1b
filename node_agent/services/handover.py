"""Where a sink's decoded data goes: pcap files, received files and the TUN interface."""

import itertools
import math
import operator
from pathlib import Path

from ...algebra.field import Array
from ..devices.file_transfer import IncomingFile
from ..devices.recording import PCAP_RECORD, RAW_IP, Batches, PacketFiles
from ..devices.tun import Tun
from ..protocol.ledger import SinkLedger
from ..protocol.records import FROM_TUN, GENERATED, SNAPPED, unsnapped
from ..roles.unpacking import Delivery
from .loop import Tally


class Handover:
    """Programs' packets are logged until they take `log_limit_bytes`; 0 is no limit."""

    def __init__(self, folder: Path, log_limit_bytes: int, tun: Tun | None, ledger: SinkLedger, tally: Tally) -> None:
        self._log_limit_bytes = log_limit_bytes or math.inf
        self._folder, self._tun, self._ledger, self._tally = folder, tun, ledger, tally
        for leftover in folder.glob(".partial-*"):
            leftover.unlink()
        self._files: dict[int, IncomingFile] = {}
        self.packet_files = PacketFiles(folder, ledger)

    def take(self, delivery: Delivery) -> int:
        """Returns how many of its bytes were new."""
        new_bytes = 0
        for kind, alike in itertools.groupby(delivery.packets, key=operator.attrgetter("kind")):
            new_bytes += self._take_packets(kind, [packets.rows for packets in alike])
        for stream, position, data in delivery.pieces:
            if stream in self._files:
                new_bytes += self._files[stream].add(position, data)
        return new_bytes

    def expect_file(self, stream: int, into: str) -> IncomingFile:
        if stream not in self._files:
            self._files[stream] = IncomingFile(self._folder, stream, into)
        return self._files[stream]

    def close_file(self, stream: int) -> bool:
        """Returns whether it is whole."""
        file = self._files.pop(stream, None)
        if file:
            file.discard()
        return bool(file and file.path)

    def close(self) -> None:
        for stream in list(self._files):
            self.close_file(stream)

    def _take_packets(self, kind: int, batches: list[Array]) -> int:
        size = sum(rows.size for rows in batches)
        if kind == GENERATED:
            self._ledger.passed_bytes += size
            return size
        if kind == SNAPPED:
            for row in itertools.chain(*batches):
                link_type, data, length = unsnapped(kind, row.tobytes())
                self._store(link_type, [[data]], len(row), on_the_wire=length)
        elif kind == FROM_TUN:
            self._take_from_programs(batches, size)
        else:
            self._store(kind, batches, size)
        return size

    def _take_from_programs(self, batches: list[Array], size: int) -> None:
        ledger, passed = self._ledger, self._write_to_tun(batches)
        count = sum(map(len, batches))
        logged_bytes = ledger.logged_bytes + size + count * PCAP_RECORD.size
        if ledger.unlogged_packets or logged_bytes > self._log_limit_bytes:
            ledger.unlogged_packets += count
            ledger.passed_bytes += size
        else:
            ledger.logged_bytes = logged_bytes
            self._store(RAW_IP, batches, size, passed)

    def _store(
        self, link_type: int, batches: Batches, size: int, passed: int = 0, on_the_wire: int | None = None
    ) -> None:
        if not self._tally.store(self.packet_files.write, link_type, batches, size, on_the_wire):
            self._ledger.passed_bytes += passed
            self._ledger.unwritten_bytes += size - passed

    def _write_to_tun(self, batches: list[Array]) -> int:
        """Returns the bytes that programs can have."""
        if self._tun is None:
            return 0
        return sum(len(packet) for packet in itertools.chain(*batches) if self._tun.offer(packet.data))
