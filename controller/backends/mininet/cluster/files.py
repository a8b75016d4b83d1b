"""Brings a machine's logs, captures and received files home to the log folder, and lends it files to send."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator
from pathlib import Path

from slnc.controller.backends.mininet.cluster import requests
from slnc.controller.backends.mininet.cluster.connection import MachineLostError, WorkerConnection
from slnc.controller.backends.mininet.cluster.requests import PIECE_BYTES
from slnc.controller.emulation.backend import Files
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.progress import Progress, silent
from slnc.node_agent.protocol.messages import RECEIVED, FileVersion
from slnc.node_agent.storage.paths import set_aside
from slnc.node_agent.storage.pcap import PCAP_HEADER, mark_as_finished, write_at

_COLLECT_SECONDS = 0.2


class RemoteFiles(Files):
    """The worker's folder `root` has a numbered folder for each of the `homes`."""

    def __init__(self, worker: WorkerConnection, root: Path, homes: list[Path], captures: set[Path]) -> None:
        self._worker, self.root, self._homes, self._captures = worker, root, homes, captures
        self._turn = asyncio.Lock()
        self._unwritable: set[Path] = set()

    def folder(self, at_home: Path) -> Path:
        return self.root / str(self._homes.index(at_home))

    def at_home(self, path: Path) -> Path:
        number, *_, name = path.relative_to(self.root).parts
        return self._homes[int(number)] / name

    def is_stranded(self, at_home: Path) -> bool:
        return at_home in self._unwritable

    def received(self, stream: int) -> str:
        """One for each file, so that a second of the same name cannot replace one that is still to be fetched."""
        return f"{RECEIVED}-{stream}"

    async def keep_collecting(self) -> None:
        while not self._worker.lost:
            await self.collect()
            await asyncio.sleep(_COLLECT_SECONDS)

    async def collect(self, progress: Progress = silent) -> None:
        # The worker sends each piece once, so a caller that leaves must not take one with it.
        await asyncio.shield(self._collect(progress))

    async def finish(self) -> None:
        """Once the agents have ended. A capture at home is complete if it is so there, and all of it has come."""
        await self.collect()
        with contextlib.suppress(EmulationError):
            for folder, name in await self._worker.call(requests.GetFinished()):
                if (path := self._homes[folder] / os.path.basename(name)) not in self._unwritable:
                    mark_as_finished(path)

    async def bring_home(self, received: Path) -> Path:
        """As at a sink, it appears under its name only when it is whole."""
        sink_folder = self.at_home(received).parent
        path, partial = sink_folder / RECEIVED / received.name, sink_folder / f".partial-{received.parent.name}"
        try:
            with partial.open("wb") as file:
                while piece := await self._read(received, file.tell()):
                    file.write(piece)
            path.parent.mkdir(exist_ok=True)
            set_aside(path)
            return partial.rename(path)
        except OSError as error:
            raise EmulationError(f"{error.strerror}; make room in its folder and send again") from None
        finally:
            partial.unlink(missing_ok=True)
            self._worker.notify(requests.RemoveFile(str(received)))

    @contextlib.asynccontextmanager
    async def lent(self, file: FileVersion, stream: int, progress: Progress) -> AsyncIterator[FileVersion]:
        """The source checks the copy against the digests that were taken here."""
        copy = str(self.root / f"sending-{stream}" / os.path.basename(file.path))
        try:
            yield FileVersion(copy, file.size, await self._upload(file, copy, progress))
        finally:
            self._worker.notify(requests.RemoveFile(copy))

    async def _upload(self, file: FileVersion, copy: str, progress: Progress) -> int:
        """Returns the copy's time of change."""
        try:
            with open(file.path, "rb") as content:
                for position in range(0, max(file.size, 1), PIECE_BYTES):
                    progress(f"copying to {self._worker.login.machine}", position, file.size)
                    piece = content.read(min(PIECE_BYTES, file.size - position))
                    modified_ns = await self._worker.call(requests.WriteFile(copy, position), piece)
                status = os.fstat(content.fileno())
        except OSError as error:
            raise InputError(f"cannot read {file.path}: {error.strerror}; check the path") from None
        if (status.st_size, status.st_mtime_ns) != (file.size, file.modified_ns):
            raise EmulationError(f"cannot send {file.path}: it changed while it was being sent; try again")
        return modified_ns

    async def _read(self, path: Path, position: int) -> bytes:
        return (await self._worker.call_for_attachment(requests.ReadFile(str(path), position))).attachment

    async def _collect(self, progress: Progress) -> None:
        async with self._turn:
            try:
                bytes_left = total = await self._collect_some(afresh=True)
                while bytes_left:
                    progress(f"collecting from {self._worker.login.machine}", total - bytes_left, total)
                    bytes_left = await self._collect_some(afresh=False)
            except MachineLostError:
                pass  # the accounts say what went with it
            except EmulationError as error:
                self.problem = f"cannot collect its logs: {error}"

    async def _collect_some(self, afresh: bool) -> int:
        """Returns how many bytes are left."""
        answer = await self._worker.call_for_attachment(requests.Collect(afresh))
        collected, data = answer.value, memoryview(answer.attachment)
        for piece in collected.pieces:
            self._store(self._homes[piece.folder] / os.path.basename(piece.name), piece.position, data[: piece.size])
            data = data[piece.size :]
        return collected.bytes_left

    def _store(self, path: Path, position: int, data: memoryview) -> None:
        """After a failure the file stays as it is, as later pieces would leave a hole."""
        if path in self._unwritable:
            return
        if path in self._captures:  # its header at home says that it is unfinished, until `finish`
            header_part = max(PCAP_HEADER.size - position, 0)
            position, data = position + header_part, data[header_part:]
        try:
            path.parent.mkdir(exist_ok=True)
            with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
                write_at(file.fileno(), data, position)
                file.truncate(position + len(data))
        except OSError as error:
            self._unwritable.add(path)
            self.problem = f"cannot write {path}: {error.strerror}"
