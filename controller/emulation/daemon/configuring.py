"""What each agent is told of a plan and of its links."""

import ipaddress
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ....algebra.mode import Mode
from ....node_agent.protocol.links import Addresses, Hop, Plays
from ....node_agent.protocol.orders import Matrix, PortKind, Precoding, Wiring
from ....topologies import Network
from ...core.observations import generator, source_precoder
from ...core.plan import Plan
from ..control.settings import Settings, back_captures, capture_path
from ..fabric.hosts import Fabric
from ..fabric.links import Links
from .site import Files


def precoding(plan: Plan, mode: Mode) -> Precoding:
    """At rate 0 the source is given the mode in which held data would have to leave."""
    mode = plan.region.held(mode)
    return Precoding(mode, source_precoder(plan.code, plan.family, mode).tolist())


def decoding(plan: Plan, sink: str) -> tuple[Matrix, list[tuple[Mode, list[int]]]]:
    """All that a sink needs for every mode: its generator, and each mode's rows of it."""
    matrix, rows = generator(plan.code, plan.family, plan.code.network.incoming[sink])
    return matrix.tolist(), list(rows.items())


class Captures(NamedTuple):
    """Paths by port: for the inputs, and for the outputs' way back."""

    forward: list[str]
    back: list[str]


def captures(network: Network, settings: Settings, files: Files, node: str) -> Captures:
    if not settings.pcap_dir:
        return Captures([], [])

    def paths(folder: Path, edges: Sequence[int]) -> list[str]:
        return [str(capture_path(files.folder(folder), network.edges[edge].id)) for edge in edges]

    return Captures(
        forward=paths(Path(settings.pcap_dir), network.incoming[node]),
        back=paths(back_captures(settings.pcap_dir), network.outgoing[node]),
    )


def wiring(
    network: Network, ports: PortKind, fabric: Fabric, links: Links, node: str, hops: list[Hop], recorded: Captures
) -> Wiring:
    inputs = [network.edges[edge] for edge in network.incoming[node]]
    outputs = [network.edges[edge] for edge in network.outgoing[node]]
    hops_left = [network.hops_to_the_end[edge.head] for edge in outputs]
    return Wiring(
        ports=ports,
        inputs=[fabric.interfaces[edge.id].head for edge in inputs],
        outputs=[fabric.interfaces[edge.id].tail for edge in outputs],
        farthest_first=sorted(range(len(outputs)), key=hops_left.__getitem__, reverse=True),
        captures=recorded.forward,
        back_captures=recorded.back,
        plays=plays(network, links, node),
        way_back=hops,
    )


def plays(network: Network, links: Links, node: str) -> Plays:
    return Plays(
        inputs=[links.play(network.edges[edge].id) for edge in network.incoming[node]],
        outputs=[links.play(network.edges[edge].id) for edge in network.outgoing[node]],
    )


def addresses(network: Network, all_addresses: Mapping[str, str], node: str) -> Addresses | None:
    """The source can reach every sink, and a sink the source."""
    if node not in all_addresses:
        return None
    peers = network.sinks if node == network.source else [network.source]
    own, *others = (int(ipaddress.ip_address(all_addresses[name])) for name in (node, *peers))
    return Addresses(own, others)
