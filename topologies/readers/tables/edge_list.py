"""Edge lists: two names a line, and perhaps values.

Links are undirected, unless a header calls the columns "tail" and "head", or an arrow stands between the names.
"""

import re
from collections import Counter
from collections.abc import Iterator

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.readers.tables.header import Header, find_header, plain
from slnc.topologies.readers.tables.rows import Row, Table, is_number

_ARROWS = {"->": True, "→": True, "=>": True, "--": False, "<->": False, "-": False}
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|average|mean|count", re.IGNORECASE)
_ID = re.compile(r"(su|link|edge)?(id|no|number|index)?")


def read(table: Table) -> Graph:
    builder, header = GraphBuilder(), find_header(table)
    columns, ends, rows, names_the_ends = header or Header([], (0, 1), table.rows, names_the_ends=False)
    if len(columns) > 2 and not names_the_ends:
        builder.note(f'took the columns "{columns[0][:40]}" and "{columns[1][:40]}" for the links\' ends')
    names = [plain(column) if plain(column) in ("id", "type") else column for column in columns]
    is_directed, pairs = "tail" in map(plain, columns), []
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
    for note in _doubts(pairs, bool(header), is_directed):
        builder.note(note)
    return builder.build()


def fits(table: Table) -> bool:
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
    begins_with_ids = bool(header and _ID.fullmatch(plain(header.columns[0])))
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


def _doubts(pairs: list[tuple[str, str]], has_header: bool, is_directed: bool) -> Iterator[str]:
    uses = Counter(name for pair in pairs for name in pair)
    if not has_header and len(pairs) > 2 and all(uses[name] == 1 and not is_number(name) for name in pairs[0]):
        yield f'"{pairs[0][0]}" and "{pairs[0][1]}" are linked to nothing else; if they are a header, put # before it'
    if not is_directed and pairs and Counter(pairs) == Counter((head, tail) for tail, head in pairs):
        yield "each link is listed in both directions, and so counts twice; --directed takes each as one direction"
