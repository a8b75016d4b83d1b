"""What an emulation is started with, and where its files go."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec import Struct

from slnc.algebra.mode import Mode
from slnc.controller.options import EmulationOptions
from slnc.node_agent.protocol.user_code import UserCode
from slnc.node_agent.storage.paths import file_name

if TYPE_CHECKING:
    from slnc.topologies import Network

MIN_MBIT, MAX_MBIT = 1e-6, 1e6  # of generated traffic
LOCALHOST = "localhost"
LEAST_WINDOW, LARGEST_WINDOW = 16, 8192  # generations
_FAIR_WINDOW = 96
_GENERATIONS_A_SECOND = 5000  # that a fair window keeps up over a topology's delays


class Fit(Struct, frozen=True):
    """What a back end makes of a plan and its options, before anything starts.

    `mtu` may be less than was asked for, and `window` is the most generations in flight that there is memory for.
    The controller's process is started by the `command`. `setup` is for the back end alone, as plain data.
    """

    mtu: int
    window: int
    command: list[str]
    setup: dict[str, Any] = {}


class Settings(Struct, frozen=True):
    """The `options` as they were given, and what those that were left open have become."""

    options: EmulationOptions
    fit: Fit
    name: str
    mode: Mode
    seed: int
    log_dir: str
    pcap_dir: str | None
    relays: dict[str, UserCode] = {}  # by node

    def sink_folder(self, sink: str) -> Path:
        return Path(self.log_dir, file_name(sink))

    def capture_paths(self, network: "Network") -> Iterator[Path]:
        """Of both directions of every edge, if they are recorded."""
        for folder in (self.pcap_dir, reverse_captures(self.pcap_dir)) if self.pcap_dir else ():
            yield from (capture_path(folder, edge.id) for edge in network.edges)


def fair_window(network: "Network") -> int:
    """The least that the default memory budget should leave room for."""
    return _FAIR_WINDOW + int(min(network.longest_delay() * _GENERATIONS_A_SECOND, LARGEST_WINDOW))


def rings_at(network: "Network", nodes: Iterable[str]) -> int:
    """In rings of one lane's size. A link with several has a second ring, in which its generations are joined."""
    edges = (network.edges[edge] for node in nodes for edge in network.incoming[node])
    return sum(2 if edge.link else 1 for edge in edges)


def capture_path(folder: str | Path, edge_id: str) -> Path:
    return Path(folder, f"{file_name(edge_id)}.pcap")


def reverse_captures(folder: str | Path) -> Path:
    """The folder for the frames that reach each edge's tail, on the reverse path."""
    return Path(folder, "back")
