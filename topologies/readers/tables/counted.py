"""Links under a line that counts them: plain, and as Inet, Matrix Market, DIMACS and METIS write them."""

import dataclasses
from typing import NamedTuple

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.limits import check_size
from slnc.topologies.readers.tables import edge_list
from slnc.topologies.readers.tables.rows import Row, Table, is_count, is_number


class _Counts(NamedTuple):
    nodes: int
    links: int | None
    rows: list[Row]  # below them


def _counts(table: Table) -> _Counts | None:
    """N; N M; N N M; N and M on a line each; or DIMACS's p line."""
    rows = [row for row in table.rows if row.cells[0] != "c"] if _is_dimacs(table) else table.rows
    if not rows:
        return None
    first, rest = rows[0].cells, rows[1:]
    if _is_dimacs(table):
        first, rest = first[2:], [row._replace(cells=row.cells[1:]) for row in rest if row.cells[0] in ("e", "a")]
    elif len(first) == 1 and rest and len(rest[0].cells) == 1:
        first, rest = [*first, *rest[0].cells], rest[1:]
    elif len(first) == 3 and first[0] == first[1]:
        first = first[1:]
    if not (1 <= len(first) <= 2 and all(map(is_count, first)) and rest):
        return None
    return _Counts(int(first[0]), int(first[1]) if first[1:] else None, rest)


def _is_dimacs(table: Table) -> bool:
    first = next((row.cells for row in table.rows if row.cells[0] != "c"), [])
    return len(first) == 4 and first[0] == "p" and all(map(is_count, first[2:]))


def _names(rows: list[Row]) -> set[str]:
    return {cell for row in rows for cell in row.cells[:2]}


def _are_links(counts: _Counts) -> bool:
    names = _names(counts.rows)
    in_range = all(int(name) <= counts.nodes for name in names if is_count(name))
    have_two_ends = all(len(row.cells) >= 2 for row in counts.rows)
    return counts.links in (None, len(counts.rows)) and len(names) <= counts.nodes and in_range and have_two_ends


def _are_neighbours(counts: _Counts) -> bool:
    """METIS: row i lists the neighbours of node i."""
    cells = [cell for row in counts.rows for cell in row.cells]
    in_range = all(is_count(cell) and 1 <= int(cell) <= counts.nodes for cell in cells)
    return len(counts.rows) == counts.nodes and len(cells) == 2 * (counts.links or 0) and in_range


def fits(table: Table) -> bool:
    counts = _counts(table)
    return bool(counts and (_are_links(counts) or _are_neighbours(counts)))


def could_be_a_link(table: Table) -> bool:
    """Whether the counts name two nodes that no other line links."""
    first, rest = table.rows[0].cells, table.rows[1:]
    is_new = not any(set(row.cells[:2]) == set(first) for row in rest)
    is_like_the_rest = all(len(row.cells) == 2 for row in table.rows)
    return is_like_the_rest and len(set(first)) == 2 and set(first) <= _names(rest) and is_new


def read(table: Table) -> Graph:
    counts = _counts(table)
    if counts is None:
        raise TopologyError("its first line must count the nodes, and perhaps the links")
    check_size(counts.nodes, 0)
    builder = GraphBuilder()
    if _are_neighbours(counts) and _is_symmetric(counts):
        for node, row in enumerate(counts.rows, 1):
            for neighbour in row.cells:
                builder.link_once(node, int(neighbour))
        return builder.build()
    if not _are_links(counts):
        raise TopologyError(f"its first line counts {counts.nodes} nodes, which the lines below do not bear out")
    graph = edge_list.read(Table(counts.rows, [], table.delimiter))
    if unlinked := counts.nodes - len(graph.nodes):
        graph = dataclasses.replace(graph, notes=(*graph.notes, f"left out {unlinked:,} nodes that have no link"))
    is_one_way = any("MatrixMarket" in comment and "general" in comment for comment in table.comments)
    is_one_way |= _is_dimacs(table) and any(row.cells[0] == "a" for row in table.rows)
    return dataclasses.replace(graph, two_way=frozenset()) if is_one_way else graph


def _is_symmetric(counts: _Counts) -> bool:
    arcs = {(node, int(cell)) for node, row in enumerate(counts.rows, 1) for cell in row.cells}
    return all((head, tail) in arcs and head != tail for tail, head in arcs)


def is_inet(table: Table) -> bool:
    """The counts, then a line for each node with its place, then a line for each link with its weight."""
    counts = _counts(table)
    if counts is None or counts.links is None or len(counts.rows) != counts.nodes + counts.links:
        return False
    in_turn = all(row.cells[0] == str(number) for number, row in enumerate(counts.rows[: counts.nodes]))
    return in_turn and all(len(row.cells) == 3 and all(map(is_number, row.cells)) for row in counts.rows)


def read_inet(table: Table) -> Graph:
    counts = _counts(table)
    if counts is None or not is_inet(table):
        raise TopologyError("Inet has the counts of nodes and links, and then three numbers for each of them")
    builder = GraphBuilder()
    for node, x, y in (row.cells for row in counts.rows[: counts.nodes]):
        builder.node(node, {"x": x, "y": y})
    for tail, head, _ in (row.cells for row in counts.rows[counts.nodes :]):
        builder.link(tail, head, directed=False)
    builder.note("left out the links' weights, which are lengths on Inet's plane")
    return builder.build()
