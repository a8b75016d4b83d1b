"""Topologies that are Python objects: networkx graphs and Mininet `Topo`s."""

from typing import Any

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph
from slnc.topologies.network import Network
from slnc.topologies.readers.emulators.mininet_topo import from_topo
from slnc.topologies.readers.from_networkx import from_networkx


def convert(topology: Any) -> Graph:
    if isinstance(topology, Network):
        terminals = topology.source, topology.sinks
        code = topology.field, topology.kernels
        return Graph(dict(topology.nodes), topology.edges, frozenset(), *terminals, True, *code)
    if hasattr(topology, "is_directed"):
        return from_networkx(topology)
    if hasattr(topology, "nodeInfo") and not isinstance(topology, type):
        return from_topo(topology)
    raise TopologyError(
        f"a topology is a path, a built-in's name, a networkx graph or a Mininet Topo, not {topology!r}"
    )
