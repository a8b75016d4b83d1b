"""The formats of files, and the evidence by which each is known."""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from slnc.topologies.errors import TopologyError, suggestion
from slnc.topologies.graph import Graph
from slnc.topologies.readers import dot, gexf, gml, graphml, native, node_link, pajek
from slnc.topologies.readers.datasets import brite, rocketfuel, sndlib
from slnc.topologies.readers.emulators import kathara, miniedit, p4
from slnc.topologies.readers.tables import adjacency_list, counted, edge_list, matrix
from slnc.topologies.readers.tables.rows import Table, read_table
from slnc.topologies.readers.tables.telling_apart import recognise
from slnc.topologies.text import parse_json


class Format(NamedTuple):
    """`signature` is looked for in a file's first lines. A table has none, and is known by its shape."""

    title: str
    parse: Callable[[str], Graph]
    suffixes: tuple[str, ...] = ()
    signature: str | None = None


def _containerlab(text: str) -> Graph:
    from slnc.topologies.readers.emulators import containerlab  # only it needs YAML

    return containerlab.parse(text)


_TABLES: dict[str, Callable[[Table], Graph]] = {
    "edgelist": edge_list.read,
    "counted": counted.read,
    "matrix": matrix.read,
    "adjlist": adjacency_list.read,
    "inet": counted.read_inet,
}


def _table(name: str) -> Callable[[str], Graph]:
    return lambda text: _TABLES[name](read_table(text))


_ROUTER = r"\S{1,99}\+\S{0,99}\d"  # such as San+Jose,+CA4062
FORMATS = {
    "toml": Format("slnc's own TOML", native.parse, (".toml",), r"(?m)^[ \t]*edges[ \t]*="),
    "sndlib": Format("SNDlib", sndlib.parse, (), r"(?m)^\?SNDlib|^NODES[ \t]*\("),
    "brite": Format("BRITE", brite.parse, (".brite",), r"(?m)^Topology:\s*\(\s*\d+\s+Nodes"),
    "pajek": Format("Pajek", pajek.parse, (".paj",), r"(?mi)^[ \t]*\*vertices\b"),
    "dot": Format("DOT", dot.parse, (".dot", ".gv"), r"(?mi)(^|\*/)[ \t]*(strict\s+)?(di)?graph\b[^\[{\n]*\n?[ \t]*\{"),
    "gml": Format("GML", gml.parse, (".gml",), r'(?mi)(^|")[ \t]*graph\s*\['),
    "containerlab": Format("containerlab", _containerlab, (".yml", ".yaml"), r"(?m)^topology:[ \t]*(#.*)?$"),
    "kathara": Format("a Kathará lab", kathara.parse, (), r"(?m)^[ \t]*[\w.-]+\[\d+\][ \t]*="),
    "rocketfuel": Format("Rocketfuel's routers", rocketfuel.parse_routers, (".cch",), r"(?m)^\d+ +@\S* .*->"),
    "rocketfuel-weights": Format(
        "Rocketfuel's weights", rocketfuel.parse_weights, (".intra",), rf"(?m)^{_ROUTER} {_ROUTER} [\d.]+ *$"
    ),
    "rocketfuel-latencies": Format("Rocketfuel's latencies", rocketfuel.parse_latencies),
    "graphml": Format("GraphML", graphml.parse, (".graphml",)),
    "gexf": Format("GEXF", gexf.parse, (".gexf",)),
    "node-link": Format("node-link JSON", node_link.parse, (".json",)),
    "miniedit": Format("MiniEdit", miniedit.parse, (".mn",)),
    "p4": Format("a P4 topology", p4.parse),
    "edgelist": Format("an edge list", _table("edgelist")),
    "counted": Format("links under a line of counts", _table("counted")),
    "matrix": Format("an adjacency matrix", _table("matrix")),
    "adjlist": Format("an adjacency list", _table("adjlist"), (".adjlist",)),
    "inet": Format("Inet", _table("inet")),
}
_XML_ROOTS = {"graphml": "graphml", "graph": "graphml", "gexf": "gexf", "network": "sndlib"}
_SHEETS = (".csv", ".tsv")
_FIRST_CHARACTERS = 2**15


def parse(text: str, path: Path, name: str | None) -> Graph:
    """With `name`, in that format whatever the evidence."""
    if name is not None and name not in FORMATS:
        raise TopologyError(f'unknown format "{name}"; {suggestion(name, FORMATS)}')
    name = name or _by_evidence(text, path)
    if name is None:
        table = read_table(text)
        name = recognise(table)
        return dataclasses.replace(_TABLES[name](table), format=name)
    return dataclasses.replace(FORMATS[name].parse(text), format=name)


def _by_evidence(text: str, path: Path) -> str | None:
    """None for a table."""
    start, suffix = text[:_FIRST_CHARACTERS].lstrip(), path.suffix.lower()
    by_suffix = next((name for name, each in FORMATS.items() if suffix in each.suffixes), None)
    if start.startswith("<") and suffix not in _SHEETS:
        return _by_xml_root(start) or by_suffix or "graphml"
    if start.startswith("{") and by_suffix != "containerlab":
        return _by_json_keys(text)
    by_signature = (name for name, each in FORMATS.items() if each.signature and re.search(each.signature, start))
    name = by_suffix or (None if suffix in _SHEETS else next(by_signature, None))
    return "rocketfuel-latencies" if name == "rocketfuel-weights" and "latenc" in path.name.lower() else name


def _by_xml_root(start: str) -> str | None:
    root = re.search(r"<(?:\w+:)?([A-Za-z][\w.-]*)", re.sub(r"(?s)<!--.*?(-->|\Z)", "", start))
    if root and root[1] not in _XML_ROOTS:
        raise TopologyError(f"it is XML, but <{root[1]}> is not GraphML, GEXF or SNDlib; export it as one of those")
    return _XML_ROOTS[root[1]] if root else None


def _by_json_keys(text: str) -> str:
    document = parse_json(text)
    links = document.get("links")
    first_link = links[0] if isinstance(links, list) and links else None
    if "application" in document or (isinstance(first_link, dict) and {"src", "dest"} <= first_link.keys()):
        return "miniedit"
    is_p4 = isinstance(first_link, list) or any(isinstance(document.get(key), dict) for key in ("targets", "topology"))
    return "p4" if is_p4 else "node-link"
