"""The file formats, and format detection.

A file is known by its first character, its suffix, or a signature in its first lines. Any other is a table, known
by its rows and columns. Where two formats fit, the user is asked to choose; neither is guessed.
"""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, NoReturn

from slnc.topologies.errors import TopologyError, suggestion
from slnc.topologies.graph import Graph
from slnc.topologies.readers import adjacency, datasets, edge_lists, native, networkx_formats, text_formats, xml_formats
from slnc.topologies.readers.emulators import labs
from slnc.topologies.readers.tables import Table, find_header, is_number, read_table
from slnc.topologies.text import parse_json


class Format(NamedTuple):
    """`signature` is looked for in a file's first lines. A table has none, and is known by its rows."""

    title: str
    parse: Callable[[str], Graph]
    suffixes: tuple[str, ...] = ()
    signature: str | None = None


_TABLES: dict[str, Callable[[Table], Graph]] = {
    "edgelist": edge_lists.read_edge_list,
    "counted": edge_lists.read_counted,
    "matrix": adjacency.read_matrix,
    "adjlist": adjacency.read_list,
    "inet": edge_lists.read_inet,
}


def _table(name: str) -> Callable[[str], Graph]:
    return lambda text: _TABLES[name](read_table(text))


_ROUTER = r"\S{1,99}\+\S{0,99}\d"  # such as San+Jose,+CA4062
FORMATS = {
    "toml": Format("slnc's own TOML", native.parse, (".toml",), r"(?m)^[ \t]*edges[ \t]*="),
    "sndlib": Format("SNDlib", datasets.parse_sndlib, (), r"(?m)^\?SNDlib|^NODES[ \t]*\("),
    "brite": Format("BRITE", datasets.parse_brite, (".brite",), r"(?m)^Topology:\s*\(\s*\d+\s+Nodes"),
    "pajek": Format("Pajek", text_formats.parse_pajek, (".paj",), r"(?mi)^[ \t]*\*vertices\b"),
    "dot": Format(
        "DOT",
        text_formats.parse_dot,
        (".dot", ".gv"),
        r"(?mi)(^|\*/)[ \t]*(strict\s+)?(di)?graph\b[^\[{\n]*\n?[ \t]*\{",
    ),
    "gml": Format("GML", text_formats.parse_gml, (".gml",), r'(?mi)(^|")[ \t]*graph\s*\['),
    "containerlab": Format("containerlab", labs.parse_containerlab, (".yml", ".yaml"), r"(?m)^topology:[ \t]*(#.*)?$"),
    "kathara": Format("a Kathará lab", labs.parse_kathara, (), r"(?m)^[ \t]*[\w.-]+\[\d+\][ \t]*="),
    "rocketfuel": Format("Rocketfuel's routers", datasets.parse_rocketfuel_routers, (".cch",), r"(?m)^\d+ +@\S* .*->"),
    "rocketfuel-weights": Format(
        "Rocketfuel's weights", datasets.parse_rocketfuel_weights, (".intra",), rf"(?m)^{_ROUTER} {_ROUTER} [\d.]+ *$"
    ),
    "rocketfuel-latencies": Format("Rocketfuel's latencies", datasets.parse_rocketfuel_latencies),
    "graphml": Format("GraphML", xml_formats.parse_graphml, (".graphml",)),
    "gexf": Format("GEXF", xml_formats.parse_gexf, (".gexf",)),
    "node-link": Format("node-link JSON", networkx_formats.parse_node_link, (".json",)),
    "miniedit": Format("MiniEdit", labs.parse_miniedit, (".mn",)),
    "p4": Format("a P4 topology", labs.parse_p4),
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
    name = name or _detect(text, path)
    if name is None:
        table = read_table(text)
        name = _detect_table(table)
        return dataclasses.replace(_TABLES[name](table), format=name)
    return dataclasses.replace(FORMATS[name].parse(text), format=name)


def _detect(text: str, path: Path) -> str | None:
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


# Detecting the format of a table


def _detect_table(table: Table) -> str:
    """Returns the format's name."""
    if adjacency.is_surely_a_matrix(table):
        return "matrix"
    if edge_lists.is_inet(table):
        return "inet"
    if adjacency.fits_matrix(table) and (name := _matrix_or_links(table)):
        return name
    if edge_lists.fits_counted(table):
        return _refuse_ambiguous("counted", "edgelist") if edge_lists.counts_could_be_a_link(table) else "counted"
    if find_header(table) and not adjacency.is_surely_a_list(table):
        return _checked_edge_list(table)
    if adjacency.is_surely_a_list(table):
        return "adjlist"
    if not edge_lists.fits_edge_list(table):
        return _refuse_unknown(table)
    if _is_a_grid_of_flags(table):
        raise TopologyError("it looks like a matrix that is not square; mend it, or give --format edgelist")
    is_ragged = len({len(row.cells) for row in table.rows}) > 1
    if adjacency.fits_list(table) and (is_ragged or adjacency.is_a_symmetric_list(table)):
        return _refuse_ambiguous("edgelist", "adjlist")
    return _checked_edge_list(table)


def _matrix_or_links(table: Table) -> str | None:
    """For a square of numbers. None if it is surely no matrix."""
    is_hollow, is_symmetric = adjacency.has_an_empty_diagonal(table), adjacency.is_a_symmetric_matrix(table)
    if not _has_sensible_links(table):
        is_plain = is_hollow or is_symmetric or _is_a_grid_of_flags(table)
        return "matrix" if is_plain else _refuse_ambiguous("matrix", "edgelist")
    if is_hollow and is_symmetric and len(table.rows) > 3:
        return "matrix"
    return _refuse_ambiguous("matrix", "edgelist") if is_hollow else None


def _checked_edge_list(table: Table) -> str:
    if edge_lists.has_its_ends_elsewhere(table):
        raise TopologyError(
            "its first two columns do not look like the links' ends; add a header that calls those source and target, "
            "or give --format edgelist if they are"
        )
    return "edgelist"


def _has_sensible_links(table: Table) -> bool:
    """Whether its first two columns could be links, with no loop and no repeat."""
    if _is_a_grid_of_flags(table) and not any(is_number(row.cells[0]) for row in table.rows):
        return False
    header = find_header(table)
    pairs = [tuple(row.cells[:2]) for row in (header.rows if header else table.rows)]
    are_names = all(cell and (cell.isdecimal() or not is_number(cell)) for pair in pairs for cell in pair)
    return are_names and all(len(set(pair)) == 2 for pair in pairs) and len(set(pairs)) == len(pairs)


def _is_a_grid_of_flags(table: Table) -> bool:
    rows = [row.cells[1:] for row in table.rows]
    return len(rows) > 2 and all(len(cells) > 1 and set(cells) <= {"0", "1", "-1", "0.0", "1.0"} for cells in rows)


def _refuse_ambiguous(one: str, other: str) -> NoReturn:
    raise TopologyError(
        f"it could be {FORMATS[one].title} or {FORMATS[other].title}; say which, with --format {one} or {other}"
    )


def _refuse_unknown(table: Table) -> NoReturn:
    width = len(table.rows[0].cells)
    odd = next((row for row in table.rows if len(row.cells) < 2 or len(row.cells) != width), table.rows[0])
    raise TopologyError(
        f"it is in no format that slnc knows: line {odd.line} is not two names, with values if any. Put names with "
        "spaces in double quotes, or give --format adjlist or edgelist; `slnc info --help` lists the formats"
    )
