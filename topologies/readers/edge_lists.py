"""Tables with a link on each line: two names, and perhaps values.

Links are undirected, unless a header calls the columns "tail" and "head", or an arrow stands between the names.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph
from slnc.topologies.link_attributes import has_no_value, setting_by_unit
from slnc.topologies.readers.source import Source, column_name
from slnc.topologies.readers.tables import SUMMARY, Header, Row, Table, find_header, folded, is_count, is_number

_ARROWS = {"->": True, "→": True, "=>": True, "-->": True, "--": False, "<->": False, "<-->": False, "-": False}
_ID = re.compile(r"(su|link|edge)?(id|no|number|index)?")
_NAME_AND_VALUE = re.compile(r"([A-Za-z_]\w{0,39})=(.+)")
_INTERFACE = r"(?:eth|en[ops]|ge|xe|et|gi|fa|te|swp|port|[a-z]*ethernet|serial|e(?=\d-))[ -]?\d[\w/.:-]*"
_WITH_AN_INTERFACE = re.compile(rf"([^:]+):{_INTERFACE}|(.+)[./_-]eth\d+", re.IGNORECASE)
_WITH_ANY_PORT = re.compile(r"(.+):[^:]+|(.+)[./_-](?:eth|p)\d+|([^./]+)[./]\d+")
_ARROW_INSIDE = re.compile(r"([\w.:-]*\w)(<->|->|→)(\w[\w.:-]*);?")
_NAMES_OF_NODES = ("node", "nodes", "id", "name")
_COLUMNS_OF_NODES = {"name", "label", "type", "role", "x", "y", "lat", "lon", "latitude"}


class _Line(NamedTuple):
    """A link as its line has it."""

    number: int
    tail: str
    head: str
    directed: bool
    attributes: dict[str, Any]


def read_edge_list(source: Source) -> Graph:
    add_links(source, source.table, directed=False)
    return source.builder.build()


def add_links(source: Source, table: Table, directed: bool) -> None:
    builder, found = source.builder, find_header(table)
    header = found or Header([], (0, 1), table.rows, [], names_the_ends=False)
    source.take_whole(header.own_rows)
    if len(header.columns) > 2 and not header.names_the_ends:
        builder.note(f'took the columns "{header.columns[0][:40]}" and "{header.columns[1][:40]}" for the links\' ends')
    elif found and not header.names_the_ends:
        builder.note(f"took line {header.own_rows[0].line} for a header; if it is a link, put source and target above")
    lines = list(_lines(source, header, table.delimiter, directed or "tail" in map(folded, header.columns)))
    _name_values_by_their_units(source, lines, header.columns)
    if node_of := _nodes_of_ports(source, lines):
        lines = [
            line._replace(tail=node_of.get(line.tail, line.tail), head=node_of.get(line.head, line.head))
            for line in lines
        ]
    for number, tail, head, is_directed, attributes in lines:
        builder.link(tail, head, is_directed, attributes, number)
    if not found and len(lines) > 2:
        _note_an_odd_first_link(source, lines)


def _lines(source: Source, header: Header, delimiter: str, directed: bool) -> Iterator[_Line]:
    names = _names_of_columns(header)
    tail_name, head_name = (names[end] for end in header.ends)
    for row in header.rows:
        if row.cells == header.columns and header.names_the_ends:  # two files were joined
            source.take_whole([row])
            continue
        cells, has_an_arrow = _without_arrow(row.cells)
        if delimiter == " " and len(cells) > len(names):
            cells = _with_units_joined(cells)
        record = source.take(row if cells is row.cells else row._replace(cells=cells), names)
        tail, head = record.take(tail_name, ""), record.take(head_name, "")
        attributes = record.rest()
        if _sums_up(row, tail, head, header.rows):
            source.builder.note(f"left out line {row.line}, which sums the others up")
            continue
        if not (tail and head):
            raise TopologyError(f"line {row.line} does not name two nodes; mend it, or start it with #")
        if header.columns and tail.lower() in _NAMES_OF_NODES and head.lower() in _COLUMNS_OF_NODES:
            raise TopologyError(f"line {row.line} looks like the header of a table of nodes; keep only the links")
        if (kind := str(attributes.get("type")).lower()) in ("directed", "undirected"):
            del attributes["type"]
        for place in range(len(names), len(cells)):
            if (named := _NAME_AND_VALUE.fullmatch(cells[place])) and named[1] not in attributes:
                del attributes[column_name(place)]
                attributes[named[1]] = named[2].strip("'")
        yield _Line(row.line, tail, head, directed or has_an_arrow or kind == "directed", attributes)


def _names_of_columns(header: Header) -> list[str]:
    """A distinct one for each. Of two columns with one name, the last keeps it."""
    columns = header.columns or ["", ""]
    names = [folded(column) if folded(column) in ("id", "type") else column for column in columns]
    last = {name: place for place, name in enumerate(names)}
    for place, name in enumerate(names):
        if not name:
            names[place] = column_name(place)
        elif last[name] != place:
            names[place] = f"{name} in {column_name(place)}"
    return names


def _with_units_joined(cells: list[str]) -> list[str]:
    """Between spaces, "10 Mbps" is still one value."""
    joined = cells[:3]
    for cell in cells[3:]:
        if not cell[:1].isdigit() and setting_by_unit(joined[-1] + cell):
            joined[-1] += cell
        else:
            joined.append(cell)
    return joined


def _sums_up(row: Row, tail: str, head: str, rows: list[Row]) -> bool:
    if not (tail and head):
        return any(SUMMARY.fullmatch(cell) for cell in (tail, head, next(filter(None, row.cells))))
    if row is not rows[-1] or len(rows) < 3 or not SUMMARY.fullmatch(tail):
        return False
    return not any(tail in other.cells or head in other.cells[:2] for other in rows[:-1])


def _name_values_by_their_units(source: Source, lines: list[_Line], columns: list[str]) -> None:
    """In a column without a name, 10Mbps is a bandwidth, 5ms a delay and 1% a loss. Each value must have its unit."""
    names = dict.fromkeys(name for line in lines for name in line.attributes)
    unnamed = [name for name in names if re.fullmatch(r"column \d+", str(name)) and name not in columns]
    taken = {}
    for name in unnamed:
        values = {line.attributes.get(name, "") for line in lines}
        settings = {setting_by_unit(value) for value in values if value != "0" and not has_no_value(value)}
        if len(settings) == 1 and (setting := settings.pop()) and setting not in names and setting not in taken:
            taken[setting] = name
    for line in lines:
        for setting, name in taken.items():
            if name in line.attributes:
                line.attributes[setting] = line.attributes.pop(name)
    if taken:
        source.builder.note(f"by their units, took {', '.join(f'{name} for {key}' for key, name in taken.items())}")
    elif unnamed and not columns:
        source.builder.note("to use values that have no header, add one such as: source target bw delay")


def _nodes_of_ports(source: Source, lines: list[_Line]) -> dict[str, str]:
    """The node of each end such as r1:eth0, if the file names ports. A port has one link, and a node may have more."""
    assumed = source.options.assume
    ends = dict.fromkeys(end for line in lines for end in (line.tail, line.head))
    of_interfaces, of_any_port = _nodes_by(_WITH_AN_INTERFACE, ends), _nodes_by(_WITH_ANY_PORT, ends)
    node_of = of_any_port | of_interfaces
    if not node_of or "no-ports" in assumed:
        return {}
    if "ports" in assumed:
        return node_of
    pairs = {frozenset((line.tail, line.head)) for line in lines}
    shares_a_node = len({node_of.get(end, end) for end in ends}) < len(ends)
    stays_between_nodes = all(len({node_of.get(end, end) for end in pair}) == len(pair) for pair in pairs)
    no_two_links_meet = len(ends) == 2 * len(pairs)
    if not (no_two_links_meet and shares_a_node and stays_between_nodes):
        node_of = of_interfaces
    if node_of:
        example = next(iter(node_of))[:40]
        source.builder.note(f'took "{example}" for a node and its port; if not, give --assume no-ports')
    elif shares_a_node and (example := next((end[:40] for end in of_any_port if end.count(":") == 1), "")):
        source.builder.note(f'took "{example}" for a node; if it is a node and its port, give --assume ports')
    return node_of


def _nodes_by(pattern: re.Pattern[str], ends: Iterable[str]) -> dict[str, str]:
    return {end: next(filter(None, port.groups())) for end in ends if (port := pattern.fullmatch(end))}


def _note_an_odd_first_link(source: Source, lines: list[_Line]) -> None:
    number, tail, head, *_ = lines[0]
    others = {end for line in lines[1:] for end in (line.tail, line.head)}
    if is_count(tail) and is_count(head):
        if head not in others and abs(int(tail) - len(others)) <= 1 and int(head) > len(others):
            source.builder.note(f"took line {number} for a link; if it counts the nodes and links, put # before it")
    elif tail not in others and head not in others:
        source.builder.note(
            f'"{tail[:40]}" and "{head[:40]}" are linked to nothing else; if they are a header, put # before it'
        )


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
    if len(rows) > 1 and all(len(cells) > 1 and setting_by_unit(cells[1]) for cells in rows[1:]):
        return True
    further = {cell for cells in rows for cell in cells[2:] if cell and not cell[0].isdigit() and not is_number(cell)}
    begins_with_ids = bool(header and _ID.fullmatch(folded(header.columns[0])))
    return bool(further & (first | second)) or (begins_with_ids and max(map(len, rows), default=0) > 2)


def _has_only_values(row: Row) -> bool:
    values = _with_units_joined(row.cells)[2:]
    return all(not cell or cell[0].isdigit() or is_number(cell) or _NAME_AND_VALUE.match(cell) for cell in values)


def _keeps_to_columns(table: Table, widths: set[int]) -> bool:
    """Words before a dictionary are parts of names. Between spaces, a varying number of words may be that too."""
    return (len(widths) == 1 or table.delimiter != " ") and all(row.attributes is None for row in table.rows)


def _without_arrow(cells: list[str]) -> tuple[list[str], bool]:
    if len(cells) > 2 and cells[1] in _ARROWS:
        return [cells[0], cells[2].removesuffix(";"), *cells[3:]], _ARROWS[cells[1]]
    if (">" in cells[0] or "→" in cells[0]) and (link := _ARROW_INSIDE.fullmatch(cells[0])):
        return [link[1], link[3], *cells[1:]], _ARROWS[link[2]]
    return cells, False
