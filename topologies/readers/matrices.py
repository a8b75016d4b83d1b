"""Adjacency matrices, with labels above, beside, in both places or nowhere. A symmetric one is undirected."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from slnc.topologies.errors import TopologyError, listing
from slnc.topologies.graph import Graph
from slnc.topologies.network import as_seen
from slnc.topologies.readers.source import Source
from slnc.topologies.readers.tables import SUMMARY, Row, Table, is_count, is_number

_NO_LINK = ("", "0", "-", "-1", ".", "inf", "infinity", "nan", "na", "n/a", "false", "∞")
_LINK = ("1", "x", "true")
_MOST_ENTRIES, _MOST_REMARKS = 25_000_000, 5


class _Matrix(NamedTuple):
    """`labels` is None if it has none."""

    labels: list[str] | None
    entries: list[list[str]]


def read_matrix(source: Source) -> Graph:
    builder, matrix = source.builder, _find_matrix(source.table)
    if matrix is None:
        refuse_part_of_a_matrix(source.table)
        raise TopologyError("a matrix needs as many rows as columns, and a number in each cell")
    _account_for_the_margins(source, len(matrix.entries))
    names = [builder.node(name) for name in matrix.labels or range(len(matrix.entries))]
    value_of = {cell: _value(cell) for row in matrix.entries for cell in set(row)}
    if infinity := _value_meaning_infinity(set(value_of.values())):
        builder.note(f"took {infinity:.0f} to mean that there is no link")
        value_of = {cell: 0 if value == infinity else value for cell, value in value_of.items()}
    arcs = [(i, j) for i, row in enumerate(matrix.entries) for j, cell in enumerate(row) if value_of[cell]]
    is_undirected = all(value_of[matrix.entries[j][i]] for i, j in arcs)
    for i, j in arcs:
        if is_undirected:
            builder.link_once(names[i], names[j])
        else:
            builder.link(names[i], names[j], directed=True)
    if set(value_of.values()) - {0, 1}:
        builder.note("each entry above 0 became one link, and its size was left out")
    if not is_undirected:
        builder.note("it is not symmetric, so its links are directed; --undirected frees them")
    return builder.build()


def _account_for_the_margins(source: Source, size: int) -> None:
    """A title above the matrix and remarks around it stay unread."""
    rows, other_columns = _without_margins(source.table.rows)
    source.take_whole(row for row in rows if len(row.cells) > 1 or row.cells[0] in ("[", "]", str(size)))
    source.take_whole(rows[-size:])
    source.builder.unread.add("nodes", *other_columns)
    for row in source.table.rows:
        if row.line > rows[-1].line and SUMMARY.fullmatch(row.cells[0]):
            source.take_whole([row])
            source.builder.note(f"left out line {row.line}, which sums the others up")


def _label(cell: str) -> str:
    return as_seen(cell).casefold()


def _labelled_part(rows: list[Row]) -> tuple[int, list[Row]] | None:
    """The place of a row of labels, and the rows that have one of them at an end, if those are mostly entries."""
    for place, top in enumerate(rows[:_MOST_REMARKS]):
        if len(top.cells) < 3 or is_number(top.cells[0]):
            continue
        labels = {_label(cell) for cell in top.cells if cell and not SUMMARY.fullmatch(cell)}
        below = rows[place + 1 : place + 1 + len(labels) + _MOST_REMARKS]
        if len(rows) > place + 1 + len(below):
            continue
        for side in (0,) if any(map(is_number, labels)) else (0, -1):
            labelled = [row for row in below if _label(row.cells[side]) in labels]
            cells = [cell for row in labelled[:20] for cell in row.cells]
            is_distinct = len({row.cells[side] for row in labelled}) == len(labelled)
            if labelled and is_distinct and 2 * sum(map(_is_entry, cells)) >= len(cells):
                return place, labelled
    return None


def _without_margins(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """A sheet may have totals and remarks in rows and in columns of their own. Also returns those columns' names."""
    while len(rows) > 2 and any(SUMMARY.fullmatch(rows[-1].cells[side]) for side in (0, -1)):
        rows = rows[:-1]
    if (part := _labelled_part(rows)) is None or len(part[1]) < 2:
        return rows, []
    place, labelled = part
    top, names = rows[place], {_label(row.cells[side]) for row in labelled for side in (0, -1)}
    others = [
        column
        for column, name in enumerate(top.cells)
        if column and name and _label(name) not in names and _is_no_node(name, column, labelled)
    ]
    if len(top.cells) - len(others) > len(labelled) + 1 or _has_a_row_without_a_column(rows[place + 1 :], labelled):
        return rows, []
    kept = [top, *labelled]
    if others:
        kept = [row._replace(cells=[cell for at, cell in enumerate(row.cells) if at not in others]) for row in kept]
    return kept, [top.cells[column] for column in others]


def _is_no_node(name: str, column: int, rows: list[Row]) -> bool:
    cells = [cell for row in rows for cell in row.cells[column : column + 1] if cell]
    return bool(SUMMARY.fullmatch(name)) or not any(map(_is_entry, cells))


def _has_a_row_without_a_column(below: list[Row], labelled: list[Row]) -> bool:
    """A last row that adds up the others is none, in whatever language it says so."""
    lines = {row.line for row in labelled}
    others = [row for row in below if row.line not in lines and any(map(is_number, row.cells[1:]))]
    if not others:
        return False
    totals = [sum(_value(cell) for cell in column if _is_entry(cell)) for column in _columns(labelled)]
    return any([_value(cell) for cell in row.cells[1:] if _is_entry(cell)] != totals for row in others)


def _columns(rows: list[Row]) -> Iterator[tuple[str, ...]]:
    return itertools.zip_longest(*(row.cells[1:] for row in rows), fillvalue="")


def refuse_part_of_a_matrix(table: Table) -> None:
    """Labels with no rows below them, or a matrix with a slip in it, could pass for links."""
    if len(table.rows) == 1:
        _refuse_a_lone_header(table)
    part = _labelled_part(table.rows)
    if part is None or table.rows[part[0]].cells[:3] == ["", "0", "1"]:  # that is how pandas saves pairs
        return
    top, labelled = table.rows[part[0]], part[1]
    has_only_entries = all(_is_entry(cell) for row in table.rows[part[0] + 1 :] for cell in row.cells[1:])
    if top.cells[0] and (len(top.cells) < 4 or any(map(is_number, top.cells)) or not has_only_entries):
        return
    firsts = {_label(row.cells[0]) for row in labelled}
    if missing := [label for label in top.cells[1:] if _label(label) not in firsts]:
        raise TopologyError(
            f"it looks like a matrix that has no row for {listing(missing)}; add that, or remove the column"
        )
    for row in table.rows[part[0] + 1 :]:
        if _label(row.cells[0]) not in firsts and not SUMMARY.fullmatch(row.cells[0]):
            raise TopologyError(f"it looks like a matrix that has no column for line {row.line}; add one, or remove it")
        if odd := next((cell for cell in row.cells[1:] if not _is_entry(cell)), None):
            raise TopologyError(f'it looks like a matrix, but line {row.line} has "{odd[:40]}" for a number; mend it')


def _refuse_a_lone_header(table: Table) -> None:
    line, labels, attributes = table.rows[0]
    are_numbers = len(labels) > 3 and any(labels == [str(first + n) for n in range(len(labels))] for first in (0, 1))
    are_words = len(labels) > 2 and all(label[:1].isalpha() and "=" not in label for label in labels)
    if attributes is None and (table.has_a_corner or are_numbers or are_words):
        raise TopologyError(
            f"it has only line {line}, which looks like the header of a matrix or a table; "
            "add the rows below it, or give --format edgelist if it is a link"
        )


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


def _find_matrix(table: Table) -> _Matrix | None:
    rows = [cells for cells in map(_without_brackets, _without_margins(table.rows)[0]) if cells]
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
    layouts = []
    if labelled := _labelled_twice(rows):
        layouts.append(_in_the_order_of_its_rows(*labelled))
    layouts.append(_Matrix(None, rows))
    if len(top) == size:
        layouts.append(_Matrix(top, below))
    if len(top) == size + 2:
        layouts.append(_Matrix([row[0] for row in rows], [row[1:] for row in rows]))
    return layouts


def _labelled_twice(rows: list[list[str]]) -> tuple[list[str], list[list[str]]] | None:
    """(the labels above, the rows with their label first). As those match, a sheet's title leaves no doubt."""
    rows = list(itertools.dropwhile(lambda cells: len(cells) == 1, rows))
    if len(rows) < 2:
        return None
    top = rows[0]
    for below in _with_labels_first(top, rows[1:]):
        above = _spelt_like([row[0] for row in below], top)
        if _has_labels_on_both_sides(above, below):
            return above, below
    return None


def _with_labels_first(top: list[str], below: list[list[str]]) -> Iterator[list[list[str]]]:
    """Labels stand on the left or, if they cannot be taken for entries, on the right."""
    yield below
    if not any(map(_is_entry, top)):
        yield [[row[-1], *row[:-1]] for row in below]


def _in_the_order_of_its_rows(above: list[str], below: list[list[str]]) -> _Matrix:
    labels, size = [row[0] for row in below], len(below)
    order = {label: place for place, label in enumerate(above[-size:])}
    padded = [row[1:] + [""] * (size + 1 - len(row)) for row in below]  # empty cells at the end are cut off
    return _Matrix(labels, [[row[order[label]] for label in labels] for row in padded])


def _spelt_like(labels: list[str], top: list[str]) -> list[str]:
    """A header may be in capitals."""
    spellings = {_label(label): label for label in labels}
    return [spellings.get(_label(cell), cell) for cell in top] if len(spellings) == len(labels) else top


def _has_labels_on_both_sides(top: list[str], below: list[list[str]]) -> bool:
    size, widths = len(below), {len(row) for row in below}
    are_alike = sorted(top[-size:]) == sorted(row[0] for row in below)
    if not are_alike or len(top) > size + 1 or not 1 < max(widths) <= size + 1 or size * size > _MOST_ENTRIES:
        return False
    if len(top) > size and not is_number(top[0]):  # the corner is empty, or a title
        return True
    if len(top) == size:
        return widths == {size + 1}
    # A symmetric matrix's first row is like its first column too, so numbers are labels only if they count upwards.
    count_upwards = any(top[1:] == [str(first + place) for place in range(size)] for first in (0, 1))
    are_flags = all(cell in ("0", "1") for row in below for cell in row[1:])
    return size > 2 and widths == {size + 1} and count_upwards and are_flags


def fits_matrix(table: Table) -> bool:
    return _find_matrix(table) is not None


def is_surely_a_matrix(table: Table) -> bool:
    """Whether it has the same labels on both sides."""
    rows = [row.cells for row in _without_margins(table.rows)[0]]
    return len(rows) > 2 and _labelled_twice(rows) is not None and fits_matrix(table)


def has_an_empty_diagonal(table: Table) -> bool:
    matrix = _find_matrix(table)
    return bool(matrix and not any(_value(row[place]) for place, row in enumerate(matrix.entries)))


def is_a_symmetric_matrix(table: Table) -> bool:
    matrix = _find_matrix(table)
    return bool(matrix and matrix.entries == list(map(list, zip(*matrix.entries, strict=True))))


def _value_meaning_infinity(values: set[float]) -> float | None:
    """Such as 9999, far above every other entry."""
    *smaller, largest = sorted(values)
    is_round = set(f"{largest:.0f}") == {"9"} or largest == 2**16 - 1 or largest >= 10**9
    return largest if is_round and largest >= 999 and 0 < 5 * max(smaller, default=0) < largest else None
