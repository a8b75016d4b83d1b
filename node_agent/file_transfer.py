"""A file's stream on disk, at either end: its descriptor, then its content.

A received file appears under its name only when it is whole, and never in place of an earlier one.
"""

import bisect
import os
from pathlib import Path

from .blocks import DESCRIPTOR
from .paths import set_aside
from .recording import write_at

MAX_GAPS = 20_000  # in one report


class FileReader:
    def __init__(self, path: str, name: str, size: int, modified_ns: int) -> None:
        self._fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        self._identity = size, modified_ns
        self._descriptor = DESCRIPTOR.pack(size, os.fsencode(name))

    def read(self, position: int, length: int) -> bytes:
        front = self._descriptor[position : position + length]
        data = front + os.pread(self._fd, length - len(front), max(position - DESCRIPTOR.size, 0))
        status = os.fstat(self._fd)
        if len(data) < length or (status.st_size, status.st_mtime_ns) != self._identity:
            raise OSError("it changed while it was being sent")
        return data

    def close(self) -> None:
        os.close(self._fd)


class Coverage:
    """A set of positions, as the sorted bounds of its half-open ranges."""

    def __init__(self) -> None:
        self._bounds: list[int] = []
        self.size = 0

    def add(self, start: int, stop: int) -> None:
        left, right = bisect.bisect_left(self._bounds, start), bisect.bisect_right(self._bounds, stop)
        inside = [start] * (left % 2) + self._bounds[left:right] + [stop] * (right % 2)
        self.size += stop - start - (sum(inside[1::2]) - sum(inside[::2]))
        self._bounds[left:right] = [start] * (1 - left % 2) + [stop] * (1 - right % 2)

    def ranges(self) -> list[tuple[int, int]]:
        return list(zip(self._bounds[::2], self._bounds[1::2], strict=True))

    def gaps(self, total: int) -> list[tuple[int, int]]:
        bounds = [0, *self._bounds, total]
        return [(start, stop) for start, stop in zip(bounds[::2], bounds[1::2], strict=True) if start < stop]


class IncomingFile:
    def __init__(self, folder: Path, stream: int) -> None:
        self._folder, self._partial = folder / "received", folder / f".partial-{stream}"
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
