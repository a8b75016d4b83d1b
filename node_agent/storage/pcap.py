"""pcap files, and the append-only writes beneath them. A file stays whole after a full disk or a killed writer.

An agent that is restarted finds where to go on in constant time, however large its files have grown.
"""

import contextlib
import fcntl
import os
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from slnc.algebra.field import Array
from slnc.node_agent.protocol.blocks import counted_bytes
from slnc.node_agent.protocol.ledger import SinkLedger
from slnc.node_agent.protocol.messages import Extent

ETHERNET, RAW_IP, PLAIN_BYTES = 1, 101, 147  # pcap link types; the last is the first for private use
PCAP_HEADER, PCAP_RECORD = struct.Struct("<IHHiIII"), struct.Struct("<IIII")
_MAGIC, _VERSION, _SNAP_LENGTH = 0xA1B2C3D4, (2, 4), 2**18
# An edge's capture has this in a reserved field of its header, which readers ignore, until it is known to be complete.
_UNFINISHED, _UNFINISHED_AT = b"OPEN", 12
_TAIL_BYTES = 2**16

Batches = Iterable[Array | Sequence[bytes]]
Date = Callable[[], float]  # gives the seconds since 1970


class AppendOnly:
    """A write lands whole or raises OSError. `size` bytes of what is there already are kept."""

    def __init__(self, path: Path, size: int) -> None:
        self._fd = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
        self.size = size
        os.ftruncate(self._fd, size)

    def write(self, data: bytes) -> None:
        try:
            write_at(self._fd, data, self.size)
        except OSError:
            os.ftruncate(self._fd, self.size)
            raise
        self.size += len(data)

    def fileno(self) -> int:
        return self._fd

    def close(self) -> None:
        os.close(self._fd)


def write_at(fd: int, data: bytes | memoryview, position: int) -> None:
    view = memoryview(data)
    while view:
        written = os.pwrite(fd, view, position)
        view, position = view[written:], position + written


def open_lines(path: Path) -> AppendOnly:
    """Carries on after the last whole line."""
    return AppendOnly(path, _end_of_whole_lines(path) if path.exists() else 0)


def _end_of_whole_lines(path: Path) -> int:
    with path.open("rb") as file:
        for stop in range(file.seek(0, os.SEEK_END), 0, -_TAIL_BYTES):
            start = file.seek(max(stop - _TAIL_BYTES, 0))
            if (newline := file.read(stop - start).rfind(b"\n")) >= 0:
                return start + newline + 1
    return 0


class Record(NamedTuple):
    """`end` is where the next one begins in the file."""

    microseconds: int
    end: int
    packet: bytes
    length: int  # on the wire


def read_records(path: Path, start: int = 0, stop: int | None = None) -> Iterator[Record]:
    """Each whole record of a pcap file that slnc wrote."""
    with path.open("rb") as file:
        at = file.seek(max(start, PCAP_HEADER.size))
        while stop is None or at < stop:
            header = file.read(PCAP_RECORD.size)
            if len(header) < PCAP_RECORD.size:
                return
            seconds, microseconds, length, on_the_wire = PCAP_RECORD.unpack(header)
            packet = file.read(length)
            if len(packet) < length:
                return
            at += PCAP_RECORD.size + length
            yield Record(seconds * 10**6 + microseconds, at, packet, on_the_wire)


def cut_after_whole_records(path: Path) -> int:
    """Remove a torn last record. Returns the bytes of the packets that are left, as the accounts count them."""
    end, packet_bytes = min(PCAP_HEADER.size, path.stat().st_size), 0
    for record in read_records(path):
        end = record.end
        packet_bytes += counted_bytes(len(record.packet), record.length)
    os.truncate(path, end)
    return packet_bytes


class PcapFile:
    """`size` bytes of what is there already are kept. One that `is_unfinished` says so in its header."""

    def __init__(self, path: Path, link_type: int, size: int = 0, is_unfinished: bool = False) -> None:
        self.path = path
        self.file = AppendOnly(path, size)
        mark = int.from_bytes(_UNFINISHED, "little") if is_unfinished else 0
        self._header = PCAP_HEADER.pack(_MAGIC, *_VERSION, 0, mark, _SNAP_LENGTH, link_type)
        with contextlib.suppress(OSError):  # on a full disk, the next write tries again
            self.write([], microseconds=0)

    def write(self, batches: Batches, microseconds: int | None = None, on_the_wire: int | None = None) -> None:
        """The packets of each batch have one length. `on_the_wire` is theirs before a snap length cut them.

        Nodes give their host's date in `microseconds`. For other callers it is this machine's.
        """
        if microseconds is None:
            microseconds = _microseconds(datetime.now(UTC).timestamp())
        stamp = divmod(microseconds, 10**6)
        parts = [] if self.file.size else [self._header]
        for packets in batches:
            length = len(packets[0])
            whole = length if on_the_wire is None else on_the_wire
            parts.append(PCAP_RECORD.pack(*stamp, length, whole).join([b"", *packets]))
        self.file.write(b"".join(parts))


def _microseconds(seconds: float) -> int:
    return round(seconds * 1e6)


class EdgeCapture:
    """The frames that reach one end of an edge. A tap's verdict may rest on it, so it must say if any are missing.

    It is marked as unfinished from the start, since a full disk or a killed agent could write no mark later. Only
    `finish` takes the mark away. Until then a lock says that a live agent has missed nothing so far.
    """

    def __init__(self, path: Path, frame_bytes: int, is_continued: bool, date: Date) -> None:
        """One that `is_continued` after a restart lacks what came meanwhile."""
        self.path, self._date = path, date
        self._pcap: PcapFile | None = None
        self.is_complete = not is_continued
        try:
            size = _end_of_whole_frames(path, frame_bytes) if path.exists() else 0
            self._pcap = PcapFile(path, ETHERNET, size, is_unfinished=True)
        except OSError:
            self.is_complete = False
        self._lock(fcntl.LOCK_EX if self.is_complete else fcntl.LOCK_UN)

    def write(self, frames: Iterable[bytes]) -> None:
        try:
            self._pcap = self._pcap or PcapFile(self.path, ETHERNET, is_unfinished=True)
            self._pcap.write(([frame] for frame in frames), _microseconds(self._date()))
        except OSError:
            self.mark_a_gap()
            raise

    def mark_a_gap(self) -> None:
        self.is_complete = False
        self._lock(fcntl.LOCK_UN)

    def finish(self) -> None:
        if self.is_complete:
            mark_as_finished(self.path)

    def close(self) -> None:
        if self._pcap:
            self._pcap.file.close()

    def _lock(self, operation: int) -> None:
        if self._pcap:
            with contextlib.suppress(OSError):  # some network file systems have no locks
                fcntl.flock(self._pcap.file.fileno(), operation)


def mark_as_finished(path: Path) -> None:
    """If that fails, the capture stays unfinished, which is the safe side."""
    with contextlib.suppress(OSError), path.open("r+b", buffering=0) as file:
        if file.read(PCAP_HEADER.size).startswith(_UNFINISHED, _UNFINISHED_AT):
            write_at(file.fileno(), bytes(len(_UNFINISHED)), _UNFINISHED_AT)


def is_unfinished(path: Path) -> bool:
    """Whether an `EdgeCapture` may lack frames. Other programs' captures have no mark, unless they are empty."""
    with path.open("rb") as file:
        header = file.read(PCAP_HEADER.size)
        if header and not header.startswith(_UNFINISHED, _UNFINISHED_AT):
            return False
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True


def _end_of_whole_frames(path: Path, frame_bytes: int) -> int:
    """slnc's frames have one size, which says where the last record lies. Only a stray frame forces a search."""
    size, record_bytes = path.stat().st_size, PCAP_RECORD.size + frame_bytes
    end = size - (size - PCAP_HEADER.size) % record_bytes
    last = next(read_records(path, end - record_bytes), None)
    if last and (last.end, last.length) == (end, frame_bytes):
        return end
    return max((record.end for record in read_records(path)), default=PCAP_HEADER.size * (size >= PCAP_HEADER.size))


class PacketFiles:
    """A sink's packets. A pcap file has one link type, so any later type gets a file of its own.

    Time stamps rise from one write to the next, which gives the order across files. The `ledger` outlives the agent,
    and says which write was under way if it was killed. That write is taken back, and all else is known to be whole.
    """

    def __init__(self, folder: Path, ledger: SinkLedger, date: Date) -> None:
        self._folder, self._ledger, self._date = folder, ledger, date
        self._files: dict[int, PcapFile] = {}
        self._stamp = 0
        for path in folder.glob("packets*.pcap"):
            with path.open("rb") as file:
                header, size = file.read(PCAP_HEADER.size), file.seek(0, os.SEEK_END)
            if size > PCAP_HEADER.size:
                *_, link_type = PCAP_HEADER.unpack(header)
                was_interrupted = ledger.is_writing and ledger.writing_link_type == link_type
                self._files[link_type] = PcapFile(path, link_type, ledger.size_before if was_interrupted else size)
        if ledger.is_writing:
            ledger.stored_bytes, ledger.is_writing = ledger.stored_before, False

    def write(self, link_type: int, batches: Batches, counted: int, on_the_wire: int | None = None) -> None:
        """`counted` is what the packets add to the ledger's `stored_bytes`."""
        if link_type not in self._files:
            name = f"packets-{link_type}.pcap" if self._files else "packets.pcap"
            self._files[link_type] = PcapFile(self._folder / name, link_type)
        pcap, ledger = self._files[link_type], self._ledger
        self._stamp = max(_microseconds(self._date()), self._stamp + 1)

        ledger.writing_link_type = link_type
        ledger.size_before = pcap.file.size
        ledger.stored_before = ledger.stored_bytes
        ledger.is_writing = True
        try:
            pcap.write(batches, self._stamp, on_the_wire)
            ledger.stored_bytes += counted
        finally:
            ledger.is_writing = False

    def close(self) -> None:
        for pcap in self._files.values():
            pcap.file.close()

    def extents(self) -> list[Extent]:
        return [Extent(link_type, str(pcap.path), pcap.file.size) for link_type, pcap in self._files.items()]
