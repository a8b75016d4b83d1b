"""What an emulation is started with, and where its files go."""

from pathlib import Path

from msgspec import Struct

from ....node_agent.devices.paths import file_name
from ....node_agent.protocol.orders import PortKind

MIN_MBIT, MAX_MBIT = 1e-6, 1e6  # of generated traffic

End = tuple[str, str]  # a host and its interface


class Borrowed(Struct, frozen=True):
    """The user's own Mininet: each host's process id, and the links between hosts."""

    hosts: dict[str, int]
    links: list[tuple[End, End]]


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

    def sink_folder(self, sink: str) -> Path:
        return Path(self.log_dir, file_name(sink))


def capture_path(folder: str | Path, edge_id: str) -> Path:
    return Path(folder, f"{file_name(edge_id)}.pcap")


def back_captures(folder: str | Path) -> Path:
    """The folder for the frames that reach each edge's tail, on the way back."""
    return Path(folder, "back")
