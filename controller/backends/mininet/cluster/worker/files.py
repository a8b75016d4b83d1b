"""The worker's folder: what the agents write there goes to the controller, and files for the source come from it."""

import os
import shutil
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import assert_never

from xxhash import xxh3_64_intdigest

from slnc.controller.backends.mininet.cluster import requests
from slnc.controller.backends.mininet.cluster.requests import PIECE_BYTES
from slnc.node_agent.protocol.rpc import Attached
from slnc.node_agent.storage.pcap import is_unfinished, write_at

_LOG_SUFFIXES = (".pcap", ".jsonl")


@dataclass
class _Log:
    """A file that grows. It is `collected` up to there, and the last piece of that began at `last_start`."""

    folder: int
    path: Path
    size: int = 0
    collected: int = 0
    last_start: int = 0
    last_digest: int = xxh3_64_intdigest(b"")

    @property
    def is_collected(self) -> bool:
        return self.collected == self.path.stat().st_size

    def next_piece(self, most: int) -> tuple[requests.Piece, bytes]:
        """An agent takes back a write that failed or was cut short. If that was collected, start again."""
        with self.path.open("rb") as file:
            last_piece = os.pread(file.fileno(), self.collected - self.last_start, self.last_start)
            start = self.collected if xxh3_64_intdigest(last_piece) == self.last_digest else 0
            wanted = min(most, self.size - start)
            data = os.pread(file.fileno(), wanted, start)
        self.collected, self.last_start, self.last_digest = start + len(data), start, xxh3_64_intdigest(data)
        if len(data) < wanted:
            self.size = self.collected
        return requests.Piece(self.folder, self.path.name, start, len(data)), data


class Files:
    def __init__(self, root: Path, folders: int) -> None:
        self._folders = [root / str(number) for number in range(folders)]
        for folder in self._folders:
            folder.mkdir()
        self._logs: dict[str, _Log] = {}
        self._due: deque[_Log] = deque()

    def handle(self, request: requests.FileRequest, attachment: bytes) -> object:
        match request:
            case requests.Collect():
                return self._collect(request.afresh)
            case requests.GetFinished():
                logs = (log for log in self._logs.values() if log.path.suffix == ".pcap")
                return [(log.folder, log.path.name) for log in logs if log.is_collected and not is_unfinished(log.path)]
            case requests.ReadFile():
                with open(request.path, "rb") as file:
                    return Attached(None, os.pread(file.fileno(), PIECE_BYTES, request.position))
            case requests.WriteFile():
                return _write(Path(request.path), request.position, attachment)
            case requests.RemoveFile():
                shutil.rmtree(Path(request.path).parent, ignore_errors=True)
            case _:
                assert_never(request)
        return None

    def _collect(self, afresh: bool) -> Attached[requests.Collected]:
        if afresh:
            self._look_for_writes()
        pieces, attachment = [], bytearray()
        while self._due and len(attachment) < PIECE_BYTES:
            log = self._due[0]
            piece, data = log.next_piece(PIECE_BYTES)
            pieces.append(piece)
            attachment += data
            if log.collected == log.size:
                self._due.popleft()
        bytes_left = sum(max(log.size - log.collected, 1) for log in self._due)
        return Attached(requests.Collected(pieces, bytes_left), bytes(attachment))

    def _look_for_writes(self) -> None:
        for number, folder in enumerate(self._folders):
            for entry in os.scandir(folder):
                if entry.name.endswith(_LOG_SUFFIXES):
                    if entry.path not in self._logs:
                        self._logs[entry.path] = _Log(number, Path(entry.path))
                    self._logs[entry.path].size = entry.stat().st_size
        self._due = deque(log for log in self._logs.values() if log.size != log.collected)


def _write(path: Path, position: int, data: bytes) -> int:
    path.parent.mkdir(exist_ok=True)
    fd = os.open(path, os.O_WRONLY | os.O_CREAT, 0o600)
    try:
        write_at(fd, data, position)
        return os.fstat(fd).st_mtime_ns
    finally:
        os.close(fd)
