"""Adjacency lists: a node and then its neighbours on each line, or networkx's multiline form."""

from slnc.topologies.graph import Graph
from slnc.topologies.link_attributes import setting_by_unit
from slnc.topologies.readers.source import Source
from slnc.topologies.readers.tables import Row, Table, is_count, is_number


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
