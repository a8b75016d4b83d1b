"""A file's stream on disk, at either end: its descriptor, then its content.

The source sends one version of a file or fails. A file that is changed through a memory map keeps its
size and time, so every chunk that is read must match a digest that was taken before the sending began.
A received file appears under its name only when it is whole, and never in place of an earlier one.
"""

import bisect
import os
from pathlib import Path

from xxhash import xxh3_128_digest

from slnc.algebra.integers import divide_up
from slnc.node_agent.protocol.blocks import DESCRIPTOR
from slnc.node_agent.protocol.messages import RECEIVED, FileVersion, Range
from slnc.node_agent.storage.paths import set_aside
from slnc.node_agent.storage.pcap import write_at

MAX_GAPS = 20_000  # in one report
CHUNK_BYTES = 2**18
_DIGEST_BYTES = 16
_CHANGED = "it changed while it was being sent"


def take_digests(fd: int, start: int, stop: int) -> bytes:
    """Of the chunks that begin in this part of a file."""
    positions = range(start, stop, CHUNK_BYTES)
    return b"".join(xxh3_128_digest(os.pread(fd, CHUNK_BYTES, position)) for position in positions)


class FileReader:
    def __init__(self, version: FileVersion, digests: bytes) -> None:
        self._fd = os.open(version.path, os.O_RDONLY | os.O_NONBLOCK)
        self._version, self._digests = version, digests
        self._descriptor = DESCRIPTOR.pack(version.size, os.fsencode(os.path.basename(version.path)))
        self._latest_number, self._latest_chunk = -1, memoryview(b"")

    def read(self, position: int, length: int) -> bytes:
        """A stretch of the stream."""
        status = os.fstat(self._fd)
        if (status.st_size, status.st_mtime_ns) != (self._version.size, self._version.modified_ns):
            raise OSError(_CHANGED)
        parts: list[bytes | memoryview] = [self._descriptor[position : position + length]]
        start = max(position - DESCRIPTOR.size, 0)
        stop = position + length - DESCRIPTOR.size
        for number in range(start // CHUNK_BYTES, divide_up(stop, CHUNK_BYTES)):
            chunk_start = number * CHUNK_BYTES
            parts.append(self._chunk(number)[max(start - chunk_start, 0) : stop - chunk_start])
        return b"".join(parts)

    def close(self) -> None:
        os.close(self._fd)

    def _chunk(self, number: int) -> memoryview:
        if number != self._latest_number:
            chunk = os.pread(self._fd, CHUNK_BYTES, number * CHUNK_BYTES)
            if not self._digests.startswith(xxh3_128_digest(chunk), number * _DIGEST_BYTES):
                raise OSError(_CHANGED)
            self._latest_number, self._latest_chunk = number, memoryview(chunk)
        return self._latest_chunk


class Coverage:
    """A set of positions, as the sorted bounds of its half-open ranges."""

    def __init__(self) -> None:
        self._bounds: list[int] = []
        self.size = 0

    def add(self, start: int, stop: int) -> None:
        left = bisect.bisect_left(self._bounds, start)
        right = bisect.bisect_right(self._bounds, stop)
        starts_inside, stops_inside = left % 2 == 1, right % 2 == 1
        overlaps = [start] * starts_inside + self._bounds[left:right] + [stop] * stops_inside
        already_covered = sum(overlaps[1::2]) - sum(overlaps[::2])
        self.size += stop - start - already_covered
        self._bounds[left:right] = [start] * (not starts_inside) + [stop] * (not stops_inside)

    def ranges(self) -> list[Range]:
        return list(zip(self._bounds[::2], self._bounds[1::2], strict=True))

    def gaps(self, total: int) -> list[Range]:
        bounds = [0, *self._bounds, total]
        return [(start, stop) for start, stop in zip(bounds[::2], bounds[1::2], strict=True) if start < stop]


class IncomingFile:
    def __init__(self, folder: Path, stream: int, into: str = RECEIVED) -> None:
        self._folder, self._partial = folder / into, folder / f".partial-{stream}"
        self._descriptor = bytearray(DESCRIPTOR.size)
        self._described = Coverage()
        self._fd: int | None = None
        self.coverage = Coverage()
        self.path: Path | None = None
        self.error: str | None = None

    def add(self, position: int, data: memoryview) -> int:
        """Store a piece, and return how many bytes of content were new."""
        if self.path or self.error:
            return 0
        before = self.coverage.size - self._described.size
        try:
            self._store(position, data)
        except OSError as error:
            self.error = error.strerror or str(error)
            self.discard()
        return self.coverage.size - self._described.size - before

    def discard(self) -> None:
        if self._fd is not None:
            os.close(self._fd)
            self._fd = None
            self._partial.unlink(missing_ok=True)

    def _store(self, position: int, data: memoryview) -> None:
        if self._fd is None:
            self._fd = os.open(self._partial, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
        if front := data[: max(DESCRIPTOR.size - position, 0)]:
            self._descriptor[position : position + len(front)] = front
            self._described.add(position, position + len(front))
        write_at(self._fd, data[len(front) :], max(position - DESCRIPTOR.size, 0))
        self.coverage.add(position, position + len(data))
        size, name = DESCRIPTOR.unpack(self._descriptor)
        if self._described.size == DESCRIPTOR.size and self.coverage.size == DESCRIPTOR.size + size:
            self._publish(name)

    def _publish(self, name: bytes) -> None:
        if name in (b"", b".", b"..") or b"/" in name or b"\0" in name:
            raise OSError(f"{name!r} is not a file's name")
        path = self._folder / os.fsdecode(name)
        self._folder.mkdir(exist_ok=True)
        set_aside(path)
        self._partial.rename(path)
        self.path = path
        self.discard()
