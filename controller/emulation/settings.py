"""What an emulation is started with, and where its files go."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec import Struct

from slnc.node_agent.protocol.messages import PortKind
from slnc.node_agent.storage.paths import file_name

if TYPE_CHECKING:
    from slnc.topologies import Network

MIN_MBIT, MAX_MBIT = 1e-6, 1e6  # of generated traffic
LOCALHOST = "localhost"


class Shaper(Struct, frozen=True):
    """What limits an interface's bandwidth: a tbf, or the one class of an htb. `options` are the kernel's own bytes."""

    kind: str
    handle: int
    parent: int
    options: bytes = b""
    mbit: float = 0


class FoundInterface(Struct, frozen=True):
    """An interface as slnc found it. One that slnc made itself has the defaults.

    `delay`, `jitter` (ms) and `loss` (percent) are what the user's netem does. Without a `shaper`, a tbf may go under
    `parent_for_tbf`, unless there is an `unknown_discipline`.
    """

    up: bool = True
    shaper: Shaper | None = None
    parent_for_tbf: int = 0xFFFFFFFF
    unknown_discipline: str | None = None
    delay: float = 0
    jitter: float = 0
    loss: float = 0


class BorrowedEnd(Struct, frozen=True):
    host: str
    interface: str
    found: FoundInterface


class BorrowedLink(Struct, frozen=True):
    """`settings` are those of an `Edge` that the user has given the link."""

    ends: tuple[BorrowedEnd, BorrowedEnd]
    settings: dict[str, float | int]


class Borrowed(Struct, frozen=True):
    """The user's own Mininet: each host's process id, and the links between hosts."""

    hosts: dict[str, int]
    links: list[BorrowedLink]


class Login(Struct, frozen=True):
    """How to be root on a machine: its name for ssh and the `config` that knows it, and slnc's Python there."""

    machine: str
    config: str | None
    python: str = ""
    needs_sudo: bool = False


class Cluster(Struct, frozen=True):
    """`placement` has each node's machine, and `addresses[one][other]` is where one machine reaches the other."""

    logins: dict[str, Login]
    addresses: dict[str, dict[str, str]]
    placement: dict[str, str]
    tun_failure: str | None


class Settings(Struct, frozen=True):
    """`window` is the most generations in flight that the memory budget allows, and `seed` that of the links."""

    name: str
    rate: int
    level: int
    log_dir: str
    pcap_dir: str | None
    mtu: int
    window: int
    ports: PortKind
    ideal_links: bool
    borrowed: Borrowed | None
    repair: int = 0
    cluster: Cluster | None = None
    seed: int = 0
    log_limit_bytes: int = 0

    def sink_folder(self, sink: str) -> Path:
        return Path(self.log_dir, file_name(sink))

    def capture_paths(self, network: "Network") -> Iterator[Path]:
        """Of both directions of every edge, if they are recorded."""
        for folder in (self.pcap_dir, back_captures(self.pcap_dir)) if self.pcap_dir else ():
            yield from (capture_path(folder, edge.id) for edge in network.edges)


def capture_path(folder: str | Path, edge_id: str) -> Path:
    return Path(folder, f"{file_name(edge_id)}.pcap")


def back_captures(folder: str | Path) -> Path:
    """The folder for the frames that reach each edge's tail, on the way back."""
    return Path(folder, "back")
