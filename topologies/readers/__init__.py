"""Pick the reader for a topology. A reader turns text into a `Graph`; it runs and fetches nothing.

The one exception is a Mininet script, which is a program and is recognised by ".py" alone.
"""

import dataclasses
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol, TypeAlias

from slnc.topologies import generators
from slnc.topologies.errors import TopologyError, suggestion
from slnc.topologies.graph import Graph
from slnc.topologies.link_attributes import NO_LENGTHS
from slnc.topologies.network import Network
from slnc.topologies.read_options import ReadOptions, read_options
from slnc.topologies.readers import networkx_formats
from slnc.topologies.readers.emulators import mininet_topo
from slnc.topologies.text import read_text
from slnc.topologies.unread import unread_note

CUSTOM_FILE = r"(.+\.py)(?::(.+))?"


class NetworkxGraph(Protocol):
    """A networkx graph of any class. It is known by a method, so that networkx need not be imported."""

    def is_directed(self) -> bool: ...


class MininetTopo(Protocol):
    """An instance of `mininet.topo.Topo`, likewise."""

    def nodeInfo(self, name: str) -> Mapping[str, object]: ...


# Anything that `load` takes. Text is a path, a built-in's name or a "topohub:" name.
Topology: TypeAlias = str | os.PathLike[str] | Network | NetworkxGraph | MininetTopo


def read(topology: Topology, format: str | None = None) -> Graph:
    """The topology as it is written. `format` names a file's format, which is otherwise detected."""
    return read_with(topology, read_options(format=format))


def read_with(topology: Topology, options: ReadOptions) -> Graph:
    """The same, with all that a user may say about it. A last note names what a file has and slnc has no use for."""
    if not isinstance(topology, str | os.PathLike):
        return dataclasses.replace(_from_object(topology, options), format="object")
    spelling = os.fspath(topology)
    try:
        graph = _read_named(spelling, options)
    except TopologyError as error:
        raise TopologyError(f"{spelling}: {error}") from None
    note = None if graph.format == "built-in" else unread_note(graph.unread)
    return dataclasses.replace(graph, notes=(*graph.notes, note)) if note else graph


def _read_named(spelling: str, options: ReadOptions) -> Graph:
    if (custom := re.fullmatch(CUSTOM_FILE, spelling)) and options.format is None:
        return dataclasses.replace(mininet_topo.read_script(Path(custom[1]), custom[2], options), format="mininet")
    _refuse_script_arguments(options)
    for family in (generators, mininet_topo):
        if spelling.split(",")[0] in family.BUILT_INS and not os.path.isfile(spelling):
            _refuse_delays_from_lengths(options)
            return dataclasses.replace(family.generate(spelling), format="built-in")
    from slnc.topologies.readers.formats import parse
    from slnc.topologies.readers.node_link import topohub_file

    if spelling.startswith("topohub:"):
        path = topohub_file(spelling.removeprefix("topohub:"))
        graph = parse(read_text(path), path, options._replace(format="node-link", assume=("ids",)))
        return dataclasses.replace(graph, format="topohub")
    if not os.path.exists(spelling):
        usages = [*(usage for _, usage in generators.BUILT_INS.values()), *mininet_topo.BUILT_INS.values()]
        raise TopologyError(f"no such file or built-in network; {suggestion(spelling, usages)}")
    path = Path(spelling)
    path = path / "lab.conf" if (path / "lab.conf").is_file() else path  # a Kathará lab is a folder
    return parse(read_text(path), path, options)


def _from_object(topology: Topology, options: ReadOptions) -> Graph:
    _refuse_script_arguments(options)
    if hasattr(topology, "is_directed"):
        return networkx_formats.from_networkx(topology, options)
    _refuse_delays_from_lengths(options)
    if isinstance(topology, Network):
        return Graph.of(topology)
    if hasattr(topology, "nodeInfo") and not isinstance(topology, type):
        return mininet_topo.from_topo(topology)
    raise TopologyError(
        f"a topology is a path, a built-in's name, a networkx graph or a Mininet Topo, not {topology!r}"
    )


def _refuse_script_arguments(options: ReadOptions) -> None:
    if options.script_args:
        raise TopologyError("only a .py script takes --script-args; leave that out")


def _refuse_delays_from_lengths(options: ReadOptions) -> None:
    if options.delay_per_km is not None:
        raise TopologyError(NO_LENGTHS)
