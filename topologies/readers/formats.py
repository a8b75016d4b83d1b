"""The file formats, and format detection.

A file is known by its first character, its suffix, or a signature in its first lines. Any other is a table, known
by its rows and columns. Where two formats fit, the user is asked to choose; neither is guessed.
"""

import contextlib
import dataclasses
import gc
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from slnc.topologies.errors import TopologyError, suggestion
from slnc.topologies.graph import Graph
from slnc.topologies.read_options import ReadOptions
from slnc.topologies.readers import (
    adjacency,
    counted,
    datasets,
    edge_lists,
    matrices,
    native,
    node_link,
    text_formats,
    xml_formats,
)
from slnc.topologies.readers.emulators import labs
from slnc.topologies.readers.foreign import refuse_foreign_document, refuse_foreign_text
from slnc.topologies.readers.source import Source
from slnc.topologies.readers.tables import Table, find_header, is_number, later_header


class Format(NamedTuple):
    """`signature` is looked for in a file's first lines. A table has none, and is known by its rows."""

    title: str
    parse: Callable[[Source], Graph]
    suffixes: tuple[str, ...] = ()
    signature: str | None = None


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
    "node-link": Format("node-link JSON", node_link.parse_node_link, (".json",)),
    "miniedit": Format("MiniEdit", labs.parse_miniedit, (".mn",)),
    "p4": Format("a P4 topology", labs.parse_p4),
    "edgelist": Format("an edge list", edge_lists.read_edge_list),
    "counted": Format("links under a line of counts", counted.read_counted),
    "matrix": Format("an adjacency matrix", matrices.read_matrix),
    "adjlist": Format("an adjacency list", adjacency.read_list, (".adjlist",)),
    "inet": Format("Inet", counted.read_inet),
}
_XML_ROOTS = {"graphml": "graphml", "graph": "graphml", "gexf": "gexf", "network": "sndlib"}
_SHEETS = (".csv", ".tsv")
_FIRST_CHARACTERS = 2**15


@contextlib.contextmanager
def _without_collecting_garbage() -> Iterator[None]:
    """A reader makes many small objects and frees none, so looking for cycles among them only costs time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collecting_garbage()
def parse(text: str, path: Path, options: ReadOptions) -> Graph:
    """Every reader is called from here, so all that it leaves unread is accounted for."""
    if options.format is not None and options.format not in FORMATS:
        raise TopologyError(f'unknown format "{options.format}"; {suggestion(options.format, FORMATS)}')
    source = Source(text, options)
    try:
        name = options.format or _detect(source, path)
        graph = FORMATS[name].parse(source)
    except TopologyError:
        if options.format is None:
            refuse_foreign_document(text)
        raise
    return dataclasses.replace(source.account_for(graph), format=name)


def _detect(source: Source, path: Path) -> str:
    start, suffix = source.text[:_FIRST_CHARACTERS].lstrip(), path.suffix.lower()
    by_suffix = next((name for name, each in FORMATS.items() if suffix in each.suffixes), None)
    if start.startswith("<") and suffix not in _SHEETS:
        return _by_xml_root(start) or by_suffix or "graphml"
    if start.startswith("{") and by_suffix != "containerlab":
        return "miniedit" if by_suffix == "miniedit" else _by_json_keys(source.json)
    if re.match(r'\[\s*(\{|\[\s*")|\[\s*\[[^\n]*\], ?\[', start):
        return "node-link"  # which says what is wrong with a bare list
    by_signature = (name for name, each in FORMATS.items() if each.signature and re.search(each.signature, start))
    name = by_suffix or (None if suffix in _SHEETS else next(by_signature, None))
    if name is None:
        refuse_foreign_text(source.text, suffix)
        return _detect_table(source.table)
    return "rocketfuel-latencies" if name == "rocketfuel-weights" and "latenc" in path.name.lower() else name


def _by_xml_root(start: str) -> str | None:
    root = re.search(r"<(?:\w+:)?([A-Za-z][\w.-]*)", re.sub(r"(?s)<!--.*?(-->|\Z)", "", start))
    if root and root[1] not in _XML_ROOTS:
        raise TopologyError(f"it is XML, but <{root[1]}> is not GraphML, GEXF or SNDlib; export it as one of those")
    return _XML_ROOTS[root[1]] if root else None


def _by_json_keys(document: dict[str, Any]) -> str:
    """Only what a tool alone writes tells its files, since the tool gives values their meaning."""
    inner = document.get("topology")
    topology = inner if isinstance(inner, dict) and "links" not in document else document
    links = topology["links"] if isinstance(topology.get("links"), list) else []
    has_options = bool(links) and all(isinstance(link, dict) and {"src", "dest", "opts"} <= set(link) for link in links)
    if has_options or isinstance(document.get("application"), dict):
        return "miniedit"
    if isinstance(document.get("targets"), dict) and "links" not in document:
        return "p4"
    if not (links and isinstance(links[0], list)) or "nodes" in topology:
        return "node-link"
    lists = [link for link in links if isinstance(link, list)]
    has_ports = any(re.search(r"-p\d+$", str(end)) for link in lists for end in link[:2])
    has_numbers = any(type(value) in (int, float) for link in lists for value in link[2:3])
    if has_numbers and not has_ports and not {"hosts", "switches", "routers"} & topology.keys():
        raise TopologyError(
            "the third value of its links could be a delay in ms, as in P4, or a weight; "
            "say which, with --format p4 or node-link"
        )
    return "p4"


# Detecting the format of a table


def _detect_table(table: Table) -> str:
    """Returns the format's name."""
    if matrices.is_surely_a_matrix(table):
        return "matrix"
    if counted.is_inet(table):
        return "inet"
    if matrices.fits_matrix(table) and (name := _matrix_or_links(table)):
        return name
    if table.rows and re.match(r"\[\[|\[$|\[\(", table.rows[0].cells[0]):
        raise TopologyError(node_link.BARE_LIST)
    if counted.fits_counted(table):
        return _refuse_ambiguous("counted", "edgelist") if counted.counts_could_be_a_link(table) else "counted"
    if adjacency.is_surely_a_list(table):
        return "adjlist"
    if header := find_header(table):
        if not header.names_the_ends:
            matrices.refuse_part_of_a_matrix(table)
        return _checked_edge_list(table)
    matrices.refuse_part_of_a_matrix(table)
    counted.refuse_counts_that_do_not_add_up(table)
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
    is_hollow, is_symmetric = matrices.has_an_empty_diagonal(table), matrices.is_a_symmetric_matrix(table)
    if not _has_sensible_links(table):
        is_plain = is_hollow or is_symmetric or _is_a_grid_of_flags(table)
        return "matrix" if is_plain else _refuse_ambiguous("matrix", "edgelist")
    if is_hollow and is_symmetric and len(table.rows) > 3:
        return "matrix"
    return _refuse_ambiguous("matrix", "edgelist") if is_hollow else None


def _checked_edge_list(table: Table) -> str:
    header = find_header(table)
    if not (header and header.names_the_ends) and (row := later_header(table.rows)):
        raise TopologyError(
            f"line {row.line} looks like the header of its links, with something else above it; "
            "remove the lines above it, or give --format edgelist if all are links"
        )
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
