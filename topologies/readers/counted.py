"""Links under a line that counts them: plain, and as Inet, Matrix Market, DIMACS, METIS and HPCC write them."""

from collections import Counter
from typing import NamedTuple

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph
from slnc.topologies.limits import check_size
from slnc.topologies.readers.edge_lists import add_links
from slnc.topologies.readers.source import Source
from slnc.topologies.readers.tables import Row, Table, is_count, is_number


class _Counts(NamedTuple):
    """`rows` are those below the counts, and `own_rows` those that they stand in."""

    nodes: int
    links: int | None
    rows: list[Row]
    own_rows: list[Row]


def _counts(table: Table) -> _Counts | None:
    """N; N M; N N M; N and M on a line each; N S M above a line of S switches; or DIMACS's p line."""
    is_dimacs = _is_dimacs(table)
    rows = [row for row in table.rows if row.cells[0] != "c"] if is_dimacs else table.rows
    if not rows:
        return None
    first, own_rows, rest = rows[0].cells, rows[:1], rows[1:]
    if is_dimacs:
        first, rest = (
            first[2:],
            [row._replace(cells=row.cells[1:] or [""]) for row in rest if row.cells[0] in ("e", "a")],
        )
        own_rows += [row for row in table.rows if row.cells[0] == "c"]
    elif len(first) == 1 and rest and len(rest[0].cells) == 1:
        first, own_rows, rest = [*first, *rest[0].cells], rows[:2], rest[1:]
    elif len(first) == 3 and first[0] == first[1]:
        first = first[1:]
    elif _has_a_line_of_switches(rows):
        first, rest = first[::2], rest[first[1] != "0" :]
    if not (1 <= len(first) <= 2 and all(map(is_count, first)) and rest):
        return None
    links = int(first[1]) if first[1:] else None
    if links and all(is_count(row.cells[0]) for row in rest[:links]) and _are_remarks(rest[links:]):
        rest = rest[:links]
    return _Counts(int(first[0]), links, rest, own_rows)


def _has_a_line_of_switches(rows: list[Row]) -> bool:
    """The links below it have another shape than it or the counts have, so those are no links."""
    first = rows[0].cells
    if len(first) != 3 or len(rows) < 3 or not all(map(is_count, first)):
        return False
    second, width = rows[1].cells, len(rows[2].cells)
    if first[1] == "0":
        return width > 3
    return len(second) == int(first[1]) and all(map(is_count, second)) and (width > 3 or width != len(second))


def _are_remarks(rows: list[Row]) -> bool:
    """Text below numbered links, which a program that reads by the counts never gets to."""
    return not any(is_number(row.cells[0]) for row in rows)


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


def refuse_counts_that_do_not_add_up(table: Table) -> None:
    """Whole numbers above links of another shape are more likely to be counts than a link."""
    if len(table.rows) < 4:
        return
    first, second, *rest = table.rows
    width, times = Counter(len(row.cells) for row in rest).most_common(1)[0]
    numbers = [int(cell) for cell in first.cells if is_count(cell)]
    tops = [first, second] if len(second.cells) != width and all(map(is_count, second.cells)) else [first]
    has_another_shape = (
        any(len(row.cells) != width for row in tops) and times >= len(rest) - 1 and 2 * times > len(rest)
    )
    if not has_another_shape or not all(map(is_count, first.cells[:3])):
        return
    links = table.rows[len(tops) :]
    if numbers[0] >= len(_names(links)) - 1 and any(2 * number >= len(links) for number in numbers[1:] or numbers):
        lines = f"lines {first.line} and {second.line} look" if len(tops) > 1 else f"line {first.line} looks"
        raise TopologyError(
            f"{lines} like counts, and not like the {len(links):,} links among {len(_names(links)):,} nodes below; "
            "mend the counts or put # before them, or give --format edgelist if they are a link"
        )


def read_counted(source: Source) -> Graph:
    builder, table = source.builder, source.table
    counts = _counts(table)
    if counts is None:
        raise TopologyError("its first line must count the nodes, and perhaps the links")
    check_size(counts.nodes, 0)
    source.take_whole(counts.own_rows)
    if _are_neighbours(counts) and _is_symmetric(counts):
        source.take_whole(counts.rows)
        for node, row in enumerate(counts.rows, 1):
            for neighbour in row.cells:
                builder.link_once(node, int(neighbour))
        return builder.build()
    if not _are_links(counts):
        links = "" if counts.links is None else f" and {counts.links:,} links"
        raise TopologyError(f"its first line counts {counts.nodes:,} nodes{links}, which the others do not bear out")
    is_one_way = any("MatrixMarket" in comment and "general" in comment for comment in table.comments)
    is_one_way |= _is_dimacs(table) and any(row.cells[0] == "a" for row in table.rows)
    add_links(source, Table(counts.rows, [], table.delimiter), is_one_way)
    if unlinked := counts.nodes - len(_names(counts.rows)):
        builder.note(f"left out {unlinked:,} nodes that have no link")
    return builder.build()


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


def read_inet(source: Source) -> Graph:
    builder, counts = source.builder, _counts(source.table)
    if counts is None or not is_inet(source.table):
        raise TopologyError("Inet has the counts of nodes and links, and then three numbers for each of them")
    source.take_whole([*counts.own_rows, *counts.rows])
    for node, x, y in (row.cells for row in counts.rows[: counts.nodes]):
        builder.node(node, {"x": x, "y": y})
    for tail, head, _ in (row.cells for row in counts.rows[counts.nodes :]):
        builder.link(tail, head, directed=False)
    builder.note("left out the links' weights, which are lengths on Inet's plane")
    return builder.build()
