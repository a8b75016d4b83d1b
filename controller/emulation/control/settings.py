"""What an emulation is started with, and where its files go."""

from pathlib import Path

from msgspec import Struct

from ....node_agent.devices.paths import file_name
from ....node_agent.protocol.orders import PortKind

MIN_MBIT, MAX_MBIT = 1e-6, 1e6  # of generated traffic
LOCALHOST = "localhost"

End = tuple[str, str]  # a host and its interface


class Borrowed(Struct, frozen=True):
    """The user's own Mininet: each host's process id, and the links between hosts."""

    hosts: dict[str, int]
    links: list[tuple[End, End]]


class Login(Struct, frozen=True):
    """How to be root on a machine: its name for ssh and the `config` that knows it, and slnc's Python there."""

    machine: str
    config: str | None
    python: str = ""
    needs_sudo: bool = False


class Cluster(Struct, frozen=True):
    """`placement` has each node's machine, and `addresses[one][other]` is where one machine reaches the other.

    The links use a feature of the kernel only if every machine has it.
    """

    logins: dict[str, Login]
    addresses: dict[str, dict[str, str]]
    placement: dict[str, str]
    has_netem: bool
    has_nft: bool
    tun_failure: str | None


class Settings(Struct, frozen=True):
    """`window` is the most generations in flight that the memory budget allows."""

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

    def sink_folder(self, sink: str) -> Path:
        return Path(self.log_dir, file_name(sink))


def capture_path(folder: str | Path, edge_id: str) -> Path:
    return Path(folder, f"{file_name(edge_id)}.pcap")


def back_captures(folder: str | Path) -> Path:
    """The folder for the frames that reach each edge's tail, on the way back."""
    return Path(folder, "back")
