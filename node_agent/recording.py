"""Append-only files that stay whole: after a full disk, and after their writer was killed."""

import contextlib
import os
import struct
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

ETHERNET, RAW_IP, PLAIN_BYTES = 1, 101, 147  # pcap link types; the last is the first for private use
PCAP_HEADER, PCAP_RECORD = struct.Struct("<IHHiIII"), struct.Struct("<IIII")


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
    return AppendOnly(path, path.read_bytes().rfind(b"\n") + 1 if path.exists() else 0)


def read_records(path: Path, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, int, bytes]]:
    """(microseconds, end offset, packet) for each whole record of a pcap file that slnc wrote."""
    with path.open("rb") as file:
        at = file.seek(max(start, PCAP_HEADER.size))
        while (stop is None or at < stop) and len(record := file.read(PCAP_RECORD.size)) == PCAP_RECORD.size:
            seconds, microseconds, length, _ = PCAP_RECORD.unpack(record)
            if len(packet := file.read(length)) < length:
                return
            at += PCAP_RECORD.size + length
            yield seconds * 10**6 + microseconds, at, packet


class PcapFile:
    """Carries on after the last whole packet of an existing file."""

    def __init__(self, path: Path, link_type: int) -> None:
        ends = (end for _, end, _ in read_records(path)) if path.exists() else ()
        self.file = AppendOnly(path, max(ends, default=0))
        self._header = PCAP_HEADER.pack(0xA1B2C3D4, 2, 4, 0, 0, 2**18, link_type)
        with contextlib.suppress(OSError):  # on a full disk, the next write tries again
            self.write([])

    def write(self, packets: Iterable[bytes], microseconds: int | None = None) -> None:
        stamp = divmod(time.time_ns() // 1000 if microseconds is None else microseconds, 10**6)
        parts = [] if self.file.size else [self._header]
        for packet in packets:
            parts += PCAP_RECORD.pack(*stamp, len(packet), len(packet)), packet
        self.file.write(b"".join(parts))


class PacketFiles:
    """A sink's packets. A pcap file has one link type, so any later type gets a file of its own.

    Time stamps rise from one write to the next, which gives the order across files.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[int, tuple[Path, PcapFile]] = {}
        self._stamp = 0
        for path in folder.glob("packets*.pcap"):
            if next(read_records(path), None):
                with path.open("rb") as file:
                    link_type = PCAP_HEADER.unpack(file.read(PCAP_HEADER.size))[-1]
                self._files[link_type] = path, PcapFile(path, link_type)

    def write(self, link_type: int, packets: Iterable[bytes]) -> None:
        if link_type not in self._files:
            path = self._folder / (f"packets-{link_type}.pcap" if self._files else "packets.pcap")
            self._files[link_type] = path, PcapFile(path, link_type)
        self._stamp = max(time.time_ns() // 1000, self._stamp + 1)
        self._files[link_type][1].write(packets, self._stamp)

    def extents(self) -> list[tuple[int, str, int]]:
        """(link type, path, size) for each file."""
        return [(link_type, str(path), pcap.file.size) for link_type, (path, pcap) in self._files.items()]
