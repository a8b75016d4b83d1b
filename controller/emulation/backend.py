"""A machine, as the daemon's other parts see it. This is the daemon's own; `remote` has those of a cluster."""

import abc
import asyncio
import contextlib
import mmap
import time
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Protocol

from slnc.controller.backends.mininet.cluster.clocks import Offset
from slnc.controller.backends.mininet.machine import AgentSpec, Nursery
from slnc.controller.backends.mininet.processes import ProcessState
from slnc.controller.emulation.settings import LOCALHOST, Login
from slnc.controller.progress import Progress, silent
from slnc.node_agent.protocol.messages import RECEIVED, Clocks, FileVersion


class Process(Protocol):
    pid: int

    def signal(self, number: int) -> None: ...

    def state(self) -> ProcessState: ...

    def forget(self) -> None: ...


class Files:
    """Where a machine's agents read and write. *Home* is the user's log folder, and here they work right in it."""

    problem: str | None = None

    def folder(self, at_home: Path) -> Path:
        """Where the agents write what belongs in this folder."""
        return at_home

    def at_home(self, path: Path) -> Path:
        return path

    def is_stranded(self, at_home: Path) -> bool:
        """Whether a part of this file could not be brought home."""
        return False

    def received(self, stream: int) -> str:
        """The name of the folder in which a sink puts this file."""
        return RECEIVED

    async def collect(self, progress: Progress = silent) -> None:
        """Returns when all that was logged and captured so far is at home."""

    async def bring_home(self, received: Path) -> Path:
        return received

    @contextlib.asynccontextmanager
    async def lent(self, file: FileVersion, stream: int, progress: Progress) -> AsyncIterator[FileVersion]:
        """The user's file, where the source can read it."""
        yield file


class Site(abc.ABC):
    """`offset` is None where its clock is the daemon's. An answer may take `lateness` seconds longer to come."""

    name = LOCALHOST
    login: Login | None = None
    offset: Offset | None = None
    lateness = 0.0
    files = Files()

    @property
    def lost(self) -> str | None:
        """Why it is gone, if it is."""
        return None

    @abc.abstractmethod
    def ledger(self, node: str) -> mmap.mmap | bytearray: ...

    @abc.abstractmethod
    async def spawn(self, seat: AgentSpec, lines: Sequence[asyncio.Protocol]) -> Process:
        """Raises OSError or EmulationError."""

    def deadline(self, seconds: float) -> float:
        """On its own clock, and no later than so many seconds from now."""
        moment = time.monotonic() + seconds
        return moment if self.offset is None else self.offset.no_later_than(moment)

    def clocks(self, source: "Site") -> Clocks | None:
        """What its agents need to know of the source's clock and of the daemon's."""
        if self.offset is None or source.offset is None:
            return None
        now = time.monotonic()
        error = 0.0 if source is self else self.offset.error_at(now) + source.offset.error_at(now)
        to_date = time.time() - now - self.offset.seconds
        return Clocks(to_source=source.offset.seconds - self.offset.seconds, error=error, to_date=to_date)


class LocalSite(Site):
    def __init__(self, nursery: Nursery) -> None:
        self._nursery = nursery

    def ledger(self, node: str) -> mmap.mmap:
        return self._nursery.ledger(node)

    async def spawn(self, seat: AgentSpec, lines: Sequence[asyncio.Protocol]) -> Process:
        return await self._nursery.spawn(seat, lines)
