"""The formats that slnc does not read, and that a user may well try. Each is refused by its name.

Nearly any text could pass for a table of links, so these are looked for before that. Others come up only when a reader
has failed, to give the true cause.
"""

import re
from typing import NamedTuple

from slnc.topologies.errors import TopologyError

_FIRST_CHARACTERS = 2**15
_WRITE_LINKS = "write its links as a table with the columns source and target, or export it as GraphML"


class _Foreign(NamedTuple):
    title: str
    signature: str
    way_out: str = _WRITE_LINKS


_TEXTS = (
    _Foreign("a Git LFS pointer", r"\Aversion https://git-lfs", "fetch the file itself, with `git lfs pull`"),
    _Foreign("a Python script", r"^(from|import) (mininet|containernet|comnetsemu)\b", "end its name with .py"),
    _Foreign("a program", r"\A#! ?/|^#include ?[<\"]|^from [\w.]+ import \w|^import [\w.]+ as \w+$"),
    _Foreign("ndnSIM's annotated topology", r"^router[ \t]*$", "keep only the lines of its link section"),
    _Foreign("a Mini-NDN configuration", r"^\[nodes\][ \t]*\n(?:[#\s].*\n|\n){0,9}+[\w-]+: _"),
    _Foreign("a configuration with [sections]", r"^\[[A-Za-z][\w .-]{1,40}\][ \t]*$"),
    _Foreign("a REPETITA graph", r"\ANODES \d+[ \t]*\nlabel ", "keep only the lines below EDGES"),
    _Foreign("an ns-2 script", r"\[new Simulator\]|^[ \t]*\$ns_? (du|sim)plex-link "),
    _Foreign("OMNeT++'s NED", r"^[ \t]*(submodules|connections( allowunconnected)?):[ \t]*$"),
    _Foreign("an IMUNES or CORE scenario", r"^node n\d+ \{"),
    _Foreign("the output of Mininet's `links` or `net`", r"^\S+<->\S+ \(\w+ \w+\)|^\S+ lo: +\S+:", "give its script"),
    _Foreign("a Mermaid diagram", r"^(graph|flowchart) (TD|TB|BT|LR|RL);?[ \t]*$"),
    _Foreign("a PlantUML diagram", r"^@startuml|^nwdiag \{"),
    _Foreign("GUESS's GDF", r"^nodedef>"),
    _Foreign("UCINET's DL", r"\A(?i:dl[ ,\n]+n ?= ?\d)"),
    _Foreign("a LEDA graph", r"^LEDA\.GRAPH"),
    _Foreign("Tulip's TLP", r'\A\(tlp "'),
    _Foreign("graph6 or sparse6", r"\A>>(graph|sparse|digraph)6<<"),
    _Foreign("a SteinLib problem", r"\A33D32945|^(?i:section graph)[ \t]*$"),
    _Foreign("a TSPLIB problem", r"^(NODE_COORD|EDGE_WEIGHT|EDGE_DATA)_SECTION"),
    _Foreign("GT-ITM's output", r"\AGRAPH \(#nodes|\A\* GraphBase graph"),
    _Foreign("a TNTP road network", r"^<NUMBER OF (NODES|ZONES)>"),
    _Foreign("the Large Graph Layout format", r"\A# \S+\n(?:\S+(?: [\d.]+)?\n){0,99}?\S+\n# \S+\n\S"),
    _Foreign("a Docker Compose file", r"^services:[ \t]*\n[ \t]+\S"),
    _Foreign("a Cisco Modeling Labs topology", r"^[ \t-]+node_definition:"),
    _Foreign(
        "another YAML than containerlab's", r"\A---[ \t]*$|^(nodes|links|edges|hosts|switches):[ \t]*\n[ \t]*[- \t]"
    ),
)
_DOCUMENTS = (
    _Foreign("a web page", r"\A(?i:<!doctype html|<html)", "download the raw file, and not the page that shows it"),
    _Foreign("a draw.io diagram", r"<mx(file|GraphModel)\b"),
    _Foreign("an EVE-NG lab", r"<lab\b[^>]{0,999}>\s*<topology"),
    _Foreign("a CORE scenario", r"<scenario\b"),
    _Foreign("a GENI RSpec", r"<rspec\b"),
    _Foreign("a SimGrid platform", r"<platform\b"),
    _Foreign("a Jupyter notebook", r'"cell_type":', "save its code as a .py file"),
    _Foreign("a GNS3 project", r'"project_id":|"adapter_number":'),
    _Foreign("GeoJSON", r'"type":\s*"FeatureCollection"'),
    _Foreign("Cytoscape's JSON", r'"elements":\s*[\[{]|"data":\s*\{[^{}]{0,200}"source"'),
    _Foreign("networkx's adjacency JSON", r'"adjacency":\s*\[', "write it with networkx.node_link_data"),
)
_BY_SUFFIX = {".tgf": "the Trivial Graph Format", ".g6": "graph6", ".s6": "sparse6", ".lgl": "Large Graph Layout"}


def refuse_foreign_text(text: str, suffix: str) -> None:
    """For a file that would otherwise be taken for a table."""
    if suffix in _BY_SUFFIX:
        raise _refusal(_BY_SUFFIX[suffix])
    if _is_trivial_graph_format(text):
        raise _refusal(_BY_SUFFIX[".tgf"], "keep only the lines below its #")
    _refuse_any(_TEXTS, text)


def refuse_foreign_document(text: str) -> None:
    """For a file that its reader has refused."""
    is_structured = text.lstrip().startswith(("<", "{")) and not text.lstrip().startswith("<NUMBER")
    _refuse_any(_DOCUMENTS if is_structured else _TEXTS, text)


def _refuse_any(kinds: tuple[_Foreign, ...], text: str) -> None:
    start = text[:_FIRST_CHARACTERS].lstrip()
    for kind in kinds:
        if re.search(kind.signature, start, re.MULTILINE):
            raise _refusal(kind.title, kind.way_out)


def _refusal(title: str, way_out: str = _WRITE_LINKS) -> TopologyError:
    return TopologyError(f"it looks like {title}, which slnc does not read; {way_out}")


def _is_trivial_graph_format(text: str) -> bool:
    """Nodes with their labels, a line with # alone, and then links between those nodes."""
    above, mark, below = text.partition("\n#\n")
    if not mark or "#" in above:
        return False
    nodes = [line.split() for line in above.split("\n") if line.strip()]
    ids, labels = {words[0] for words in nodes}, {word for words in nodes for word in words[1:2]}
    ends = {word for line in below.split("\n") for word in line.split()[:2]}
    return len(ids) == len(nodes) and bool(ends) and ends <= ids and not labels & ids
