"""Tables with a link on each line: two names, and perhaps values. A line of counts may stand above them.

Links are undirected, unless a header calls the columns "tail" and "head", or an arrow stands between the names.
"""

import dataclasses
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.limits import check_size
from slnc.topologies.readers.tables import Header, Row, Table, find_header, folded, is_count, is_number

_ARROWS = {"->": True, "→": True, "=>": True, "--": False, "<->": False, "-": False}
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|average|mean|count", re.IGNORECASE)
_ID = re.compile(r"(su|link|edge)?(id|no|number|index)?")


def read_edge_list(table: Table) -> Graph:
    builder, header = GraphBuilder(), find_header(table)
    columns, ends, rows, names_the_ends = header or Header([], (0, 1), table.rows, names_the_ends=False)
    if len(columns) > 2 and not names_the_ends:
        builder.note(f'took the columns "{columns[0][:40]}" and "{columns[1][:40]}" for the links\' ends')
    names = [folded(column) if folded(column) in ("id", "type") else column for column in columns]
    is_directed, pairs = "tail" in map(folded, columns), []
    for row in rows:
        cells, arrow = _without_arrow(row.cells)
        tail, head = (cells[end] if end < len(cells) else "" for end in ends)
        if not (tail and head):
            if not any(_SUMMARY.fullmatch(cell.rstrip(":")) for cell in (tail, head, next(filter(None, cells)))):
                raise TopologyError(f"line {row.line} does not name two nodes; mend it, or start it with #")
            builder.note(f"left out line {row.line}, which sums the others up")
            continue
        attributes = dict(zip(names, cells, strict=False)) | (row.attributes or {})
        if len(cells) > max(len(names), 2):
            builder.note("left out values that have no header; to use them, add one such as: source target bw delay")
        builder.link(tail, head, is_directed or arrow or str(attributes.get("type")).lower() == "directed", attributes)
        pairs.append((tail, head))
    for note in _edge_list_notes(pairs, bool(header), is_directed):
        builder.note(note)
    return builder.build()


def fits_edge_list(table: Table) -> bool:
    """Whether each row is two names, and whatever follows them is numbers, or keeps to columns."""
    if find_header(table):
        return True
    rows = [row._replace(cells=_without_arrow(row.cells)[0]) for row in table.rows]
    widths = {len(row.cells) for row in rows}
    return min(widths, default=2) >= 2 and (all(map(_has_only_values, rows)) or _keeps_to_columns(table, widths))


def has_its_ends_elsewhere(table: Table) -> bool:
    """Whether no name is in both of the first two columns, while the others suggest ids, ports or kinds of link."""
    header = find_header(table)
    rows = [_without_arrow(row.cells)[0] for row in (header.rows if header else table.rows)]
    first, second = ({cell for cells in rows for cell in cells[place : place + 1]} for place in (0, 1))
    if (header and header.names_the_ends) or first & second:
        return False
    further = {cell for cells in rows for cell in cells[2:] if cell and not cell[0].isdigit() and not is_number(cell)}
    begins_with_ids = bool(header and _ID.fullmatch(folded(header.columns[0])))
    return bool(further & (first | second)) or (begins_with_ids and max(map(len, rows), default=0) > 2)


def _has_only_values(row: Row) -> bool:
    return all(not cell or cell[0].isdigit() or is_number(cell) for cell in row.cells[2:])


def _keeps_to_columns(table: Table, widths: set[int]) -> bool:
    """Words before a dictionary are parts of names. Between spaces, a varying number of words may be that too."""
    return (len(widths) == 1 or table.delimiter != " ") and all(row.attributes is None for row in table.rows)


def _without_arrow(cells: list[str]) -> tuple[list[str], bool]:
    if len(cells) > 2 and cells[1] in _ARROWS:
        return [cells[0], cells[2].removesuffix(";"), *cells[3:]], _ARROWS[cells[1]]
    return cells, False


def _edge_list_notes(pairs: list[tuple[str, str]], has_header: bool, is_directed: bool) -> Iterator[str]:
    uses = Counter(name for pair in pairs for name in pair)
    if not has_header and len(pairs) > 2 and all(uses[name] == 1 and not is_number(name) for name in pairs[0]):
        yield f'"{pairs[0][0]}" and "{pairs[0][1]}" are linked to nothing else; if they are a header, put # before it'
    if not is_directed and pairs and Counter(pairs) == Counter((head, tail) for tail, head in pairs):
        yield "each link is listed in both directions, and so counts twice; --directed takes each as one direction"


# Links under a line that counts them: plain, and as Inet, Matrix Market, DIMACS and METIS write them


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


def fits_counted(table: Table) -> bool:
    counts = _counts(table)
    return bool(counts and (_are_links(counts) or _are_neighbours(counts)))


def counts_could_be_a_link(table: Table) -> bool:
    """Whether the counts name two nodes that no other line links."""
    first, rest = table.rows[0].cells, table.rows[1:]
    is_new = not any(set(row.cells[:2]) == set(first) for row in rest)
    is_like_the_rest = all(len(row.cells) == 2 for row in table.rows)
    return is_like_the_rest and len(set(first)) == 2 and set(first) <= _names(rest) and is_new


def read_counted(table: Table) -> Graph:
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
    graph = read_edge_list(Table(counts.rows, [], table.delimiter))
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
