"""Append-only files that stay whole: after a full disk, and after their writer was killed."""

import contextlib
import os
import struct
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ...algebra.field import Array
from ..protocol.orders import Extent
from ..protocol.records import counted_bytes
from . import clock

ETHERNET, RAW_IP, PLAIN_BYTES = 1, 101, 147  # pcap link types; the last is the first for private use
PCAP_HEADER, PCAP_RECORD = struct.Struct("<IHHiIII"), struct.Struct("<IIII")
_MAGIC, _VERSION, _SNAP_LENGTH = 0xA1B2C3D4, (2, 4), 2**18

Batches = Iterable[Array | Sequence[bytes]]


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

    def close(self) -> None:
        os.close(self._fd)


def write_at(fd: int, data: bytes | memoryview, position: int) -> None:
    view = memoryview(data)
    while view:
        written = os.pwrite(fd, view, position)
        view, position = view[written:], position + written


def open_lines(path: Path) -> AppendOnly:
    """Carries on after the last whole line."""
    whole_lines_end = path.read_bytes().rfind(b"\n") + 1 if path.exists() else 0
    return AppendOnly(path, whole_lines_end)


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


class PcapFile:
    """Carries on after the last whole packet of an existing file. `packet_bytes` counts all that are in it."""

    def __init__(self, path: Path, link_type: int) -> None:
        self.path = path
        end = self.packet_bytes = 0
        for record in read_records(path) if path.exists() else ():
            end = record.end
            self.packet_bytes += counted_bytes(len(record.packet), record.length)
        self.file = AppendOnly(path, end)
        self._header = PCAP_HEADER.pack(_MAGIC, *_VERSION, 0, 0, _SNAP_LENGTH, link_type)
        with contextlib.suppress(OSError):  # on a full disk, the next write tries again
            self.write([])

    def write(self, batches: Batches, microseconds: int | None = None, on_the_wire: int | None = None) -> None:
        """The packets of each batch have one length. `on_the_wire` is theirs before a snap length cut them."""
        stamp = divmod(clock.date_in_microseconds() if microseconds is None else microseconds, 10**6)
        parts = [] if self.file.size else [self._header]
        added = 0
        for packets in batches:
            length = len(packets[0])
            whole = length if on_the_wire is None else on_the_wire
            parts.append(PCAP_RECORD.pack(*stamp, length, whole).join([b"", *packets]))
            added += counted_bytes(length, whole) * len(packets)
        self.file.write(b"".join(parts))
        self.packet_bytes += added


class PacketFiles:
    """A sink's packets. A pcap file has one link type, so any later type gets a file of its own.

    Time stamps rise from one write to the next, which gives the order across files.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[int, PcapFile] = {}
        self._stamp = 0
        for path in folder.glob("packets*.pcap"):
            if next(read_records(path), None):
                with path.open("rb") as file:
                    *_, link_type = PCAP_HEADER.unpack(file.read(PCAP_HEADER.size))
                self._files[link_type] = PcapFile(path, link_type)

    @property
    def packet_bytes(self) -> int:
        return sum(pcap.packet_bytes for pcap in self._files.values())

    def write(self, link_type: int, batches: Batches, on_the_wire: int | None = None) -> None:
        if link_type not in self._files:
            name = f"packets-{link_type}.pcap" if self._files else "packets.pcap"
            self._files[link_type] = PcapFile(self._folder / name, link_type)
        self._stamp = max(clock.date_in_microseconds(), self._stamp + 1)
        self._files[link_type].write(batches, self._stamp, on_the_wire)

    def extents(self) -> list[Extent]:
        return [Extent(link_type, str(pcap.path), pcap.file.size) for link_type, pcap in self._files.items()]
