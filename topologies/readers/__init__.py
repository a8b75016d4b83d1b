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
from slnc.topologies.network import Network
from slnc.topologies.readers import networkx_formats
from slnc.topologies.readers.emulators import mininet_topo
from slnc.topologies.text import read_text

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
    if not isinstance(topology, str | os.PathLike):
        return dataclasses.replace(_from_object(topology), format="object")
    spelling = os.fspath(topology)
    try:
        return _read_named(spelling, format)
    except TopologyError as error:
        raise TopologyError(f"{spelling}: {error}") from None


def _read_named(spelling: str, format: str | None) -> Graph:
    if spelling.startswith("topohub:"):
        return dataclasses.replace(networkx_formats.from_topohub(spelling.removeprefix("topohub:")), format="topohub")
    for family in (generators, mininet_topo):
        if spelling.split(",")[0] in family.BUILT_INS and not os.path.isfile(spelling):
            return dataclasses.replace(family.generate(spelling), format="built-in")
    if (custom := re.fullmatch(CUSTOM_FILE, spelling)) and format is None:
        return dataclasses.replace(mininet_topo.read_script(Path(custom[1]), custom[2]), format="mininet")
    if not os.path.exists(spelling):
        usages = [*(usage for _, usage in generators.BUILT_INS.values()), *mininet_topo.BUILT_INS.values()]
        raise TopologyError(f"no such file or built-in network; {suggestion(spelling, usages)}")
    from slnc.topologies.readers.formats import parse

    path = Path(spelling)
    path = path / "lab.conf" if (path / "lab.conf").is_file() else path  # a Kathará lab is a folder
    return parse(read_text(path), path, format)


def _from_object(topology: Topology) -> Graph:
    if isinstance(topology, Network):
        return Graph.of(topology)
    if hasattr(topology, "is_directed"):
        return networkx_formats.from_networkx(topology)
    if hasattr(topology, "nodeInfo") and not isinstance(topology, type):
        return mininet_topo.from_topo(topology)
    raise TopologyError(
        f"a topology is a path, a built-in's name, a networkx graph or a Mininet Topo, not {topology!r}"
    )
