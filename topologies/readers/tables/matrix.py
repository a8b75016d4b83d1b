"""Adjacency matrices, with labels above, to the left, on both sides or nowhere. A symmetric one is undirected."""

from typing import NamedTuple

from ...errors import TopologyError
from ...graph import Graph, GraphBuilder
from .rows import Row, Table, is_count, is_number

_NO_LINK = ("", "0", "-", "-1", ".", "inf", "infinity", "nan", "na", "n/a", "false", "∞")
_LINK = ("1", "x", "true")


class _Matrix(NamedTuple):
    """`labels` is None if it has none."""

    labels: list[str] | None
    entries: list[list[str]]


def _is_entry(cell: str) -> bool:
    return cell.lower() in _NO_LINK or cell.lower() in _LINK or is_number(cell)


def _value(cell: str) -> float:
    if cell.lower() in _NO_LINK:
        return 0
    return 1 if cell.lower() in _LINK else max(float(cell.replace(",", ".")), 0)


def _without_brackets(row: Row) -> list[str]:
    """As NumPy prints it, or as a list of lists."""
    if not (row.cells[0].startswith("[") or row.cells[-1].endswith("]")):
        return row.cells
    return [cell for cell in (cell.strip("[] ") for cell in row.cells) if cell]


def _find(table: Table) -> _Matrix | None:
    rows = [cells for cells in map(_without_brackets, table.rows) if cells]
    if rows and len(rows[0]) == 1 and is_count(rows[0][0]) and int(rows[0][0]) == len(rows) - 1:
        rows = rows[1:]
    for matrix in _layouts(rows) if len(rows) > 1 else ():
        size = len(matrix.entries)
        is_square = size > 1 and all(len(row) == size for row in matrix.entries)
        is_named = matrix.labels is None or (len(set(matrix.labels)) == size and all(matrix.labels))
        if is_square and is_named and all(all(map(_is_entry, set(row))) for row in matrix.entries):
            return matrix
    return None


def _layouts(rows: list[list[str]]) -> list[_Matrix]:
    top, below, size = rows[0], rows[1:], len(rows) - 1
    left = [row[0] for row in below]
    layouts = []
    if len(top) <= size + 1 and sorted(top[-size:]) == sorted(left) and size * size <= 25_000_000:
        order = {label: place for place, label in enumerate(top[-size:])}
        padded = [row[1:] + [""] * (size + 1 - len(row)) for row in below]  # empty cells at the end are cut off
        if all(len(row) == size for row in padded):
            layouts.append(_Matrix(left, [[row[order[label]] for label in left] for row in padded]))
    layouts.append(_Matrix(None, rows))
    if len(top) == size:
        layouts.append(_Matrix(top, below))
    if len(top) == size + 2:
        layouts.append(_Matrix([row[0] for row in rows], [row[1:] for row in rows]))
    return layouts


def fits(table: Table) -> bool:
    return _find(table) is not None


def is_certain(table: Table) -> bool:
    """Whether it has the same labels on both sides."""
    matrix = _find(table)
    return bool(matrix and matrix.labels == [row.cells[0] for row in table.rows[1:]])


def has_an_empty_diagonal(table: Table) -> bool:
    matrix = _find(table)
    return bool(matrix and not any(_value(row[place]) for place, row in enumerate(matrix.entries)))


def read(table: Table) -> Graph:
    matrix = _find(table)
    if matrix is None:
        raise TopologyError("a matrix needs as many rows as columns, and a number in each cell")
    builder = GraphBuilder()
    names = [builder.node(name) for name in matrix.labels or range(len(matrix.entries))]
    value_of = {cell: _value(cell) for row in matrix.entries for cell in set(row)}
    arcs = [(i, j) for i, row in enumerate(matrix.entries) for j, cell in enumerate(row) if value_of[cell]]
    is_symmetric = all(value_of[matrix.entries[j][i]] for i, j in arcs)
    for i, j in arcs:
        if is_symmetric:
            builder.link_once(names[i], names[j])
        else:
            builder.link(names[i], names[j], directed=True)
    if set(value_of.values()) - {0, 1}:
        builder.note("each entry above 0 became one link, and its size was left out")
    if not is_symmetric:
        builder.note("it is not symmetric, so its links are directed; --undirected frees them")
    return builder.build()
