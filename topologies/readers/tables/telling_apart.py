"""Which format a table has. Where two fit, that is said, and neither is guessed."""

from typing import NoReturn

from slnc.topologies.errors import TopologyError
from slnc.topologies.readers.tables import adjacency_list, counted, edge_list, matrix
from slnc.topologies.readers.tables.header import find_header
from slnc.topologies.readers.tables.rows import Table, is_number

_TITLES = {
    "edgelist": "an edge list",
    "counted": "links under a line of counts",
    "matrix": "an adjacency matrix",
    "adjlist": "an adjacency list",
}


def recognise(table: Table) -> str:
    """Returns the format's name."""
    if matrix.is_certain(table):
        return "matrix"
    if counted.is_inet(table):
        return "inet"
    if matrix.fits(table) and (name := _matrix_or_links(table)):
        return name
    if counted.fits(table):
        return _either("counted", "edgelist") if counted.could_be_a_link(table) else "counted"
    if find_header(table) and not adjacency_list.is_certain(table):
        return _edge_list(table)
    if adjacency_list.is_certain(table):
        return "adjlist"
    if not edge_list.fits(table):
        return _nothing_fits(table)
    if _is_a_grid_of_flags(table):
        raise TopologyError("it looks like a matrix that is not square; mend it, or give --format edgelist")
    is_ragged = len({len(row.cells) for row in table.rows}) > 1
    if adjacency_list.fits(table) and (is_ragged or adjacency_list.is_symmetric(table)):
        return _either("edgelist", "adjlist")
    return _edge_list(table)


def _matrix_or_links(table: Table) -> str | None:
    """For a square of numbers. None if it is surely no matrix."""
    is_hollow, is_symmetric = matrix.has_an_empty_diagonal(table), matrix.is_symmetric(table)
    if not _has_sensible_links(table):
        is_plain = is_hollow or is_symmetric or _is_a_grid_of_flags(table)
        return "matrix" if is_plain else _either("matrix", "edgelist")
    if is_hollow and is_symmetric and len(table.rows) > 3:
        return "matrix"
    return _either("matrix", "edgelist") if is_hollow else None


def _edge_list(table: Table) -> str:
    if edge_list.has_its_ends_elsewhere(table):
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


def _either(one: str, other: str) -> NoReturn:
    raise TopologyError(f"it could be {_TITLES[one]} or {_TITLES[other]}; say which, with --format {one} or {other}")


def _nothing_fits(table: Table) -> NoReturn:
    width = len(table.rows[0].cells)
    odd = next((row for row in table.rows if len(row.cells) < 2 or len(row.cells) != width), table.rows[0])
    raise TopologyError(
        f"it is in no format that slnc knows: line {odd.line} is not two names, with values if any. Put names with "
        "spaces in double quotes, or give --format adjlist or edgelist; `slnc info --help` lists the formats"
    )
