"""Tables with a node on each line: adjacency lists and adjacency matrices."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from slnc.topologies.errors import TopologyError, listing
from slnc.topologies.graph import Graph
from slnc.topologies.link_attributes import setting_by_unit
from slnc.topologies.readers.source import Source
from slnc.topologies.readers.tables import SUMMARY, Row, Table, is_count, is_number

# Lists: a node and then its neighbours on each line, or networkx's multiline form


def read_list(source: Source) -> Graph:
    builder, table = source.builder, source.table
    if groups := _multiline(table):
        for node, neighbours in groups:
            builder.node(node)
            for row in neighbours:
                builder.link_once(node, row.cells[0], row.attributes)
        source.take_whole(row._replace(attributes=None) for row in table.rows)
        return builder.build()
    source.take_whole(table.rows)
    for node, *names in _lists(table):
        builder.node(node)
        for name in names:
            builder.link_once(node, name)
    return builder.build()


def _lists(table: Table) -> list[list[str]]:
    """Without the colon or arrow that may follow the node."""
    lists, has_colons = [], bool(table.rows) and _has_colons(table)
    for row in table.rows:
        first, colon, rest = row.cells[0].partition(":") if has_colons else (row.cells[0], "", "")
        cells = [first, *rest.split(), *row.cells[1:]] if colon else row.cells
        names = (cell.removesuffix(",") for cell in cells if cell not in (":", "->"))
        lists.append([name for name in names if name] or row.cells)
    return lists


def _has_colons(table: Table) -> bool:
    first = table.rows[0].cells
    return first[0].endswith(":") or ": " in first[0] or first[1:2] == [":"]


def _multiline(table: Table) -> list[tuple[str, list[Row]]] | None:
    """A node and a count, then that many lines with a neighbour each."""
    groups, at = [], 0
    while at < len(table.rows):
        cells = table.rows[at].cells
        if len(cells) != 2 or not is_count(cells[1]) or table.rows[at].attributes is not None:
            return None
        neighbours = table.rows[at + 1 : at + 1 + int(cells[1])]
        if len(neighbours) < int(cells[1]) or any(len(row.cells) != 1 for row in neighbours):
            return None
        groups.append((cells[0], neighbours))
        at += 1 + len(neighbours)
    return groups if any(neighbours for _, neighbours in groups) else None


def fits_list(table: Table) -> bool:
    """Whether no node has two lines, and what follows the second name may be more names."""
    if not table.rows:
        return False
    lists = _lists(table)
    firsts, further = {first for first, *_ in lists}, {name for names in lists for name in names[2:]}
    are_numbered = all(map(is_count, firsts))
    are_names = all(is_count(name) if are_numbered else not is_number(name) or name in firsts for name in further)
    have_no_twins = all(len(set(names)) == len(names) for names in lists)
    has_values = any("=" in name or setting_by_unit(name) for name in further - firsts)
    is_plain = not has_values and all(row.attributes is None for row in table.rows)
    return bool(further) and len(firsts) == len(lists) and are_names and have_no_twins and is_plain


def is_surely_a_list(table: Table) -> bool:
    if not table.rows:
        return False
    if _has_colons(table) or _multiline(table):
        return True
    if not fits_list(table):
        return False
    lists = _lists(table)
    widths, known = {len(names) for names in lists}, {name for names in lists for name in names[:2]}
    further = {name for names in lists for name in names[2:]}
    if any(map(is_number, further)):  # these could be weights, unless their number varies too much for that
        return max(widths) - min(widths) > 1 or min(widths) == 1
    return min(widths) == 1 < 2 * len(further & known) or further <= known


def is_a_symmetric_list(table: Table) -> bool:
    arcs = {(first, name) for first, *names in _lists(table) for name in names}
    return all((head, tail) in arcs for tail, head in arcs)


# Matrices, with labels above, beside, in both places or nowhere. A symmetric one is undirected.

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
    """A title above the matrix and remarks below it stay unread."""
    rows, sums = _without_margins(source.table.rows)
    source.take_whole(row for row in rows if len(row.cells) > 1 or row.cells[0] in ("[", "]", str(size)))
    source.take_whole(rows[-size:])
    for row in source.table.rows[len(rows) :]:
        if SUMMARY.fullmatch(row.cells[0]):
            source.take_whole([row])
            source.builder.note(f"left out line {row.line}, which sums the others up")
    if sums:
        source.builder.note(f'left out the column "{sums}", which sums the others up')


def _without_margins(rows: list[Row]) -> tuple[list[Row], str | None]:
    """A sheet may have totals and remarks below, and totals to the right. Also returns the name of those."""
    place = next((place for place, row in enumerate(rows) if len(row.cells) > 1), None)
    if place is None:
        return rows, None
    top = rows[place]
    sums = top.cells[-1] if SUMMARY.fullmatch(top.cells[-1]) else None
    labels = {cell.casefold() for cell in top.cells[: -1 if sums else None] if cell}
    labelled = list(itertools.takewhile(lambda row: row.cells[0].casefold() in labels, rows[place + 1 :]))
    end = place + 1 + len(labelled)
    if not is_number(top.cells[0]) and 1 < len(labelled) >= len(labels) - 1 and len(rows) - end <= _MOST_REMARKS:
        rows = rows[:end]
    while len(rows) > 2 and SUMMARY.fullmatch(rows[-1].cells[0]):
        rows = rows[:-1]
    if sums:
        width = max(len(row.cells) for row in rows) - 1
        rows = [row._replace(cells=row.cells[: -1 if row is top else max(width, 1)]) for row in rows]
    return rows, sums


def refuse_part_of_a_matrix(table: Table) -> None:
    """Labels with no rows below them, or with too few, could pass for a link."""
    if not table.rows:
        return
    top, *below = (row.cells for row in table.rows)
    labels = top[1:] if not top[0] else top
    are_numbers = len(labels) > 3 and any(labels == [str(first + n) for n in range(len(labels))] for first in (0, 1))
    are_words = len(labels) > 2 and all(label[:1].isalpha() and "=" not in label for label in labels)
    if not below and table.rows[0].attributes is None and (table.has_a_corner or are_numbers or are_words):
        raise TopologyError(
            f"it has only line {table.rows[0].line}, which looks like the header of a matrix or a table; "
            "add the rows below it, or give --format edgelist if it is a link"
        )
    firsts = {cells[0] for cells in below}
    has_labels = not top[0] or (len(top) > 3 and not any(map(is_number, top)))
    lacks_rows = has_labels and bool(firsts) and firsts < set(top[1:]) and top[:3] != ["", "0", "1"]
    if lacks_rows and all(_is_entry(cell) for cells in below for cell in cells[1:]):
        missing = listing(label for label in top[1:] if label not in firsts)
        raise TopologyError(f"it looks like a matrix that has no row for {missing}; add that, or remove the column")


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
    spellings = {label.casefold(): label for label in labels}
    return [spellings.get(cell.casefold(), cell) for cell in top] if len(spellings) == len(labels) else top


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
