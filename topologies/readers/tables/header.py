"""An edge list's header, if it has one: the columns' names, their units, and which two hold a link's ends."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from slnc.topologies.readers.tables.rows import Row, Table, is_number

_PAIRS = [
    pair.split("/")
    for pair in (
        *("tail/head", "source/target", "source/destination", "source/dest", "src/dst", "src/dest", "from/to"),
        *("start/end", "node1/node2", "nodea/nodeb", "fromnodeid/tonodeid", "origin/destination", "src/tgt"),
        *("fromnode/tonode", "sourcenode/targetnode", "sourceid/targetid", "startnode/endnode", "source/sink"),
    )
]
_LETTERS = (["u", "v"], ["i", "j"])  # these may well be nodes, so they must be nothing else
# What sets two columns of one kind apart, before or after the word that they share: src_node and dst_node.
_SIDES = [pair.split("/") for pair in ("src/dst", "source/target", "source/destination", "from/to", "local/remote")]
_SIDES += [["a", "b"], ["a", "z"], ["1", "2"]]
_NOT_A_NODE = re.compile(r"port|int(er)?f|iface|^if|ip$|addr|mac|^(lat|lon|lng|x$|y$)")
_MOST_TITLE_ROWS, _MOST_COLUMNS = 5, 40


class Header(NamedTuple):
    """`rows` are those below it. Unless it `names_the_ends`, those are only taken to be the first two columns."""

    columns: list[str]
    ends: tuple[int, int]
    rows: list[Row]
    names_the_ends: bool = True


def find_header(table: Table) -> Header | None:
    rows = table.rows
    uses = Counter(cell for row in rows for cell in row.cells)
    for place, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        # "start" and "end" are nodes, not a header, if both come up again.
        if (ends := _named_ends(row.cells)) and min(uses[row.cells[end]] for end in ends) == 1:
            return _with_units(Header(row.cells, ends, rows[place + 1 :]))
    if len(rows) > 1 and (ends := _two_of_a_kind(rows, uses)):
        return _with_units(Header(rows[0].cells, ends, rows[1:]))
    if len(rows) > 1 and len(rows[0].cells) > 1 and _heads_its_columns(rows, uses):
        return _with_units(Header(rows[0].cells, (0, 1), rows[1:], names_the_ends=False))
    for comment in table.comments[-1:] if rows else ():
        cells = [cell.strip() for cell in comment.split(None if table.delimiter == " " else table.delimiter)]
        if len(cells) == len(rows[0].cells) and (ends := _named_ends(cells)):
            return Header(cells, ends, rows)
    return None


def plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower())


def _named_ends(cells: list[str]) -> tuple[int, int] | None:
    names = list(map(plain, cells))
    pairs = (pair for pair in _PAIRS if set(pair) <= set(names))
    return next(((names.index(first), names.index(second)) for first, second in pairs), None)


def _two_of_a_kind(rows: list[Row], uses: Counter[str]) -> tuple[int, int] | None:
    """Among more than two columns, those named as a pair."""
    top = rows[0].cells
    if top[:3] == ["", "0", "1"]:  # as pandas saves a list of pairs
        return 1, 2
    if len(top) < 3 or any(is_number(cell) or (cell and uses[cell] > 1) for cell in top):
        return None
    names = list(map(plain, top[:_MOST_COLUMNS]))
    for (one, first), (other, second) in itertools.combinations(enumerate(names), 2):
        stems = [_stem(first, second, *sides) for sides in _SIDES]
        is_a_name_below = any(plain(cell).startswith(stem) for stem in filter(None, stems) for cell in rows[1].cells)
        if [first, second] in _LETTERS or (any(stems) and not is_a_name_below):
            return one, other
    return None


def _stem(first: str, second: str, side: str, other_side: str) -> str:
    """The word that both have, if it could mean a node."""
    for stem in (first.removeprefix(side), first.removesuffix(side)):
        if (first, second) in ((side + stem, other_side + stem), (stem + side, stem + other_side)):
            return "" if _NOT_A_NODE.search(stem) else stem
    return ""


def _heads_its_columns(rows: list[Row], uses: Counter[str]) -> bool:
    """Whether a first row of unknown words, which name no node below, is unlike the rows under it."""
    top, below = rows[0].cells, [row.cells for row in rows[1:]]
    if any(uses[cell] > 1 or is_number(cell) for cell in top[:2]):
        return False
    for column, name in enumerate(top):
        cells = [row[column] for row in below if column < len(row) and row[column]]
        if name and not is_number(name) and cells and all(map(is_number, cells)):
            return True
    first, second = map(plain, top[:2])
    stem = _shared_start(first, second)
    are_two_of_a_kind = len(stem) > 2 and not any(plain(cell).startswith(stem) for row in below for cell in row[:2])
    return are_two_of_a_kind or [first, second] in _LETTERS


def _shared_start(first: str, second: str) -> str:
    alike = itertools.takewhile(lambda pair: pair[0] == pair[1], zip(first, second, strict=False))
    return "".join(letter for letter, _ in alike)


def _with_units(header: Header) -> Header:
    """A spreadsheet may have them in a row of their own, with a dash for none."""
    cells = header.rows[0].cells if header.rows else []
    names_a_node = any(end < len(cells) and cells[end] for end in header.ends)
    if not cells or names_a_node or any(map(is_number, cells)):
        return header
    units = [cell.strip("()[]-–") for cell in cells] + [""] * len(header.columns)
    columns = [f"{name} ({unit})" if unit else name for name, unit in zip(header.columns, units, strict=False)]
    return header._replace(columns=columns, rows=header.rows[1:])
