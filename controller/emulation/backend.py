"""All that an emulation needs of whatever it runs on.

A `Provider` works in the user's process: it fits a plan to the machine, and opens taps and programs. A `Backend` works
in the controller's process: it starts nodes, sets links and tells the time. Requests reach an agent through the
connections that its `Backend` has made. Nothing above these protocols imports Mininet or reads the wall clock.
"""

import contextlib
from collections import Counter
from collections.abc import AsyncIterator, Callable, Collection, Container, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from slnc.controller.emulation.settings import LOCALHOST, Fit, Settings
from slnc.controller.options import EmulationOptions
from slnc.controller.progress import Progress, silent
from slnc.node_agent.protocol import rpc
from slnc.node_agent.protocol.messages import RECEIVED, Clocks, FileVersion

if TYPE_CHECKING:
    import asyncio
    import mmap
    from subprocess import Popen

    from slnc.controller.core.plan import Plan
    from slnc.controller.emulation.client import Client
    from slnc.controller.emulation.copies import Copy, CopyCounts
    from slnc.controller.emulation.links import Link
    from slnc.controller.emulation.requests import TapSite
    from slnc.node_agent.protocol.wire import Received
    from slnc.topologies import Edge


ROUNDS_TO_EMPTY = 8  # of `Capture.read`, after which all that had come before has been read


class Ends(NamedTuple):
    """The names of an edge's two interfaces."""

    tail: str
    head: str


class ProcessState(NamedTuple):
    """For how long an agent has `run`, and `waited` for a core, in seconds."""

    is_stopped: bool = False
    run: float = 0
    waited: float = 0


class Process(Protocol):
    """One life of a node's agent."""

    pid: int

    def kill(self) -> None: ...

    def resume(self) -> None:
        """If the user has stopped it."""

    def state(self) -> ProcessState: ...

    def forget(self) -> None:
        """Once it has ended."""


class Files:
    """Where a machine's agents read and write. *Home* is the user's log folder, and by default they work in it."""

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

    async def finish(self) -> None:
        """The same for the last time, once the agents have ended."""

    async def bring_home(self, received: Path) -> Path:
        return received

    @contextlib.asynccontextmanager
    async def lent(self, file: FileVersion, stream: int, progress: Progress) -> AsyncIterator[FileVersion]:
        """The user's file, where the source can read it."""
        yield file


class Machine:
    """Where some nodes run. By default it is the controller's own, which has its clock and cannot be lost.

    An answer from one that `is_remote` may take `lateness` seconds longer to come.
    """

    name = LOCALHOST
    is_remote = False
    lateness = 0.0
    files = Files()
    gone: "asyncio.Event | None" = None

    @property
    def lost(self) -> str | None:
        """Why it is gone, if it is."""
        return None

    def no_later_than(self, moment: float) -> float:
        """A time on its own clock that comes no later than this one on the back end's."""
        return moment

    def clock_error(self) -> float:
        """The most seconds by which the controller can be wrong about its clock."""
        return 0.0

    def clocks(self, source: "Machine") -> Clocks | None:
        """What its agents need to know of the source's clock and of the controller's."""
        return None


class Offload(Protocol):
    """Makes a node's copies of frames for it, so that its agent neither sees those frames nor is woken by them."""

    async def install(self, copies: Sequence["Copy"]) -> list["Copy"]:
        """Once. Returns those that it can make, which are active from now on."""

    async def set_active(self, copies: Collection["Copy"], is_active: bool) -> None:
        """The frames of a copy that is not active go to the agent."""

    async def counts(self, nodes: Collection[str]) -> dict["Copy", "CopyCounts"]:
        """Since they were installed. Those that it cannot tell now are left out."""


class Backend(Protocol):
    """The hosts and links of a running emulation. Its time is that of the running event loop.

    `machines` are by node, and `interfaces` by edge. The source and the sinks have `addresses` for programs, unless
    `no_tun` says why not. `requests` is the union of any further requests that `handle` takes from users' processes.
    `default_bw` is the speed of a link that has no `bw`, or None if only the processor limits it.
    """

    name: str
    has_virtual_time: bool
    default_bw: float | None
    no_tun: str | None
    requests: Any
    offload: Offload | None

    @property
    def machines(self) -> Mapping[str, Machine]: ...

    @property
    def interfaces(self) -> Mapping[str, Ends]: ...

    @property
    def addresses(self) -> Mapping[str, str]: ...

    def now(self) -> float:
        """Seconds on a monotonic clock, which the agents on the controller's own machine share."""

    def date(self) -> float:
        """Seconds since 1970, for the logs."""

    async def start_agent(self, node: str, connections: Sequence[rpc.AsyncClient]) -> Process:
        """Connects the first to the new agent's requests, and a source's second to its bulk data.

        The agent ends when it is hung up on. Raises OSError or EmulationError.
        """

    def ledger(self, node: str) -> "mmap.mmap | bytearray":
        """The counts of the source or a sink, which outlive its agents."""

    def host_pid(self, node: str) -> int:
        """Of the process that holds the node's host."""

    def link_as_found(self, edge: "Edge") -> "Link":
        """An edge's state before the emulation has changed it."""

    async def set_links(self, old: Sequence["Link"], new: Sequence["Link"]) -> None:
        """Apply their bandwidth and whether they are up: to all of them, or if that fails to none."""

    def left_to_the_agents(self, link: "Link") -> "Link":
        """The settings that the agents' link model must apply for the edge to have these."""

    def probes(self, heard_at: Sequence[tuple[str, str]]) -> Any:
        """What `Provider.open_capture` needs to hear each of these edges at that node, as plain data."""

    async def handle(self, request: Any, call: rpc.Call) -> object: ...

    def while_a_user_waits(self, report: Callable[[], None]) -> contextlib.AbstractContextManager[object]:
        """Around each request that may wait for something to happen. Virtual time passes only then.

        It calls `report` several times in every second of real time, so that the user sees signs of life.
        """


class Capture(Protocol):
    """The frames that a tap hears. Its ports are numbered as its probes are.

    `overflows` counts, by port, the frames that it missed. Once it `is_lost`, some ports hear nothing more.
    """

    @property
    def overflows(self) -> Counter[int]: ...

    @property
    def is_lost(self) -> bool: ...

    def date(self) -> float:
        """As `Backend.date`."""

    def read(self, ports: Container[int]) -> Iterator[tuple[int, "Received"]]:
        """One round. Frames are safe to read until the next ones are asked for."""

    def discard(self) -> None:
        """Forget all that has come so far."""

    def wait(self, seconds: float | None, fd: int | None = None) -> bool:
        """For so long, or for None until more frames may have come. Ends early, and says so, if `fd` is readable."""


class Provider(Protocol):
    """A back end's module `provider`."""

    HAS_VIRTUAL_TIME: bool

    def check_size(self, plan: "Plan", options: EmulationOptions) -> None:
        """The part of `fit` that asks no other machine. A sweep calls it for each combination before it begins."""

    def check_machine(self, options: EmulationOptions) -> None:
        """The part of `fit` that does not depend on the plan."""

    def fit(self, plan: "Plan", options: EmulationOptions, progress: Progress) -> Fit:
        """Raises InputError or EmulationError for what cannot run here."""

    def wait_for_the_end(self, controller_pid: int, log_dir: str) -> None:
        """Of a controller that is going down, so that its name and its folders are free again."""

    def clean_up(self, settings: Settings) -> None:
        """After a controller that was killed."""

    def popen(self, client: "Client", node: str, command: Sequence[str], **options: Any) -> "Popen[Any]": ...

    def as_a_tap(self, site: "TapSite", command: list[str]) -> list[str]:
        """The command line that runs a command where it may call `open_capture`."""

    def open_capture(self, site: "TapSite", frame_bytes: int) -> Capture: ...
