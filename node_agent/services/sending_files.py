"""The files that the source has open, and the orders about them."""

from typing import assert_never

from ..devices.file_transfer import FileReader
from ..protocol.code import CodeFormat
from ..protocol.orders import CloseFile, FileOrder, FileSent, OpenFile, SendRanges
from ..roles.backlog import FileBacklog, Precoder
from ..roles.source import Source


class OpenFiles:
    def __init__(self, code: CodeFormat, source: Source) -> None:
        self._code, self._source = code, source
        self._files: dict[int, tuple[FileBacklog, FileReader]] = {}

    def obey(self, order: FileOrder, attachment: bytes) -> object:
        match order:
            case OpenFile():
                return self._open(order, digests=attachment)
            case SendRanges():
                return self._send(order)
            case CloseFile():
                return self._close(order.stream)
            case _:
                assert_never(order)

    def _open(self, order: OpenFile, digests: bytes) -> str | None:
        if order.stream in self._files:  # the first reply came too late
            return None
        try:
            reader = FileReader(order.file, digests)
        except OSError as error:
            return error.strerror
        floor = Precoder.of(self._code, order.floor) if order.floor else None
        self._files[order.stream] = FileBacklog(order.stream, reader.read, floor), reader
        return None

    def _send(self, order: SendRanges) -> FileSent:
        if order.stream not in self._files:
            return FileSent("the sending was ended", None)
        backlog, _ = self._files[order.stream]
        if order.ranges:
            backlog.want(order.ranges)
            self._source.send_file(backlog)
        return FileSent(backlog.error, None if backlog.wanted else (self._source.run, backlog.sent_before))

    def _close(self, stream: int) -> bool:
        if stream in self._files:
            backlog, reader = self._files.pop(stream)
            backlog.wanted.clear()
            reader.close()
        return False
