"""Topologies that are Python objects: networkx graphs and Mininet `Topo`s."""

import runpy
from pathlib import Path
from typing import Any

from ..errors import TopologyError, listing, suggestion
from ..graph import Graph, GraphBuilder
from ..network import Network
from .from_networkx import from_networkx


def convert(topology: Any) -> Graph:
    if isinstance(topology, Network):
        terminals = topology.source, topology.sinks
        code = topology.field, topology.kernels
        return Graph(dict(topology.nodes), topology.edges, frozenset(), *terminals, True, *code)
    if hasattr(topology, "is_directed"):
        return from_networkx(topology)
    builder = GraphBuilder()
    if hasattr(topology, "nodeInfo") and not isinstance(topology, type):
        for node in topology.nodes():
            builder.node(node, topology.nodeInfo(node))
        for tail, head, attributes in topology.links(withInfo=True):
            builder.link(tail, head, False, attributes)
    else:
        raise TopologyError(
            f"a topology is a path, a built-in's name, a networkx graph or a Mininet Topo, not {topology!r}"
        )
    return builder.build()


def from_custom_file(path: Path, spelling: str | None) -> Graph:
    """Run a file written for `mn --custom` and build one of its `topos`, or its only `Topo` class."""
    from mininet.topo import Topo
    from mininet.util import splitArgs

    try:
        names = runpy.run_path(str(path), run_name="mininet_custom")
        factories = names.get("topos") or {
            name: value
            for name, value in names.items()
            if isinstance(value, type) and issubclass(value, Topo) and value.__module__ == "mininet_custom"
        }
        if not factories:
            raise TopologyError('it defines no Topo; add topos = {"mine": MyTopo}')
        if spelling is None and len(factories) > 1:
            raise TopologyError(f"it defines {listing(factories)}; pick one with {path}:NAME")
        name, arguments, options = splitArgs(spelling or next(iter(factories)))
        if name not in factories:
            raise TopologyError(f'it has no topology "{name}"; {suggestion(name, factories)}')
        return convert(factories[name](*arguments, **options))
    except TopologyError:
        raise
    except (Exception, SystemExit) as error:
        raise TopologyError(f"running it failed with {type(error).__name__}: {error}") from error
