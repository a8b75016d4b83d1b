"""Edge lists: two names a line, split by commas, semicolons, tabs, bars or spaces.

Links are undirected, unless a header row calls the columns "tail" and "head".
"""

import csv
import re
from collections import Counter

from ..errors import TopologyError
from ..graph import Graph, GraphBuilder
from ..limits import MAX_FILE_BYTES, check_size

_HEADERS = (
    ("tail", "head"),
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    ("start", "end"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("fromnodeid", "tonodeid"),
)
_COMMENT = ("#", "%", "//")

Row = tuple[int, list[str]]


def parse(text: str) -> Graph:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;|")]
    lines = [(number, line) for number, line in lines if not line.lstrip().startswith(_COMMENT)]
    check_size(0, len(lines) - 1)
    if lines and re.fullmatch(r"sep=.", lines[0][1]):  # Excel's hint
        del lines[0]
    csv.field_size_limit(MAX_FILE_BYTES)
    delimiter = _delimiter([line for _, line in lines[:200]])
    rows = _without_empty_columns(_rows(lines, delimiter))
    columns, (first, second), rows = _split_header(rows)
    builder = GraphBuilder()
    for number, cells in rows:
        if len(cells) <= max(first, second) or not (cells[first] and cells[second]):
            raise TopologyError(f"line {number} does not name two nodes; mend it, or start it with #")
        attributes = dict(zip(columns, cells, strict=False))
        directed = "tail" in columns or attributes.get("type", "").lower() == "directed"
        builder.link(cells[first], cells[second], directed, attributes)
    return builder.build()


def _delimiter(sample: list[str]) -> str:
    """The mark that the most lines have outside quotes, or else a space."""
    bare = [re.sub(r'"[^"]*"|\{.*\}| #.*', "x", line).strip() for line in sample]
    lines_with = Counter({mark: sum(mark in line for line in bare) for mark in "\t;,|"})
    mark, count = lines_with.most_common(1)[0]
    return mark if 2 * count >= len(sample) else " "


def _rows(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    """A quoted name may run over several lines."""
    texts = (" ".join(line.strip().split("\t")) if delimiter == " " else line for _, line in lines)
    reader = csv.reader((text + "\n" for text in texts), delimiter=delimiter, skipinitialspace=True)
    return [(lines[reader.line_num - 1][0], [cell.strip() for cell in cells]) for cells in reader]


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    filled = {place for _, cells in rows for place, cell in enumerate(cells) if cell}
    return [(number, [cell for place, cell in enumerate(cells) if place in filled]) for number, cells in rows]


def _split_header(rows: list[Row]) -> tuple[list[str], tuple[int, int], list[Row]]:
    """The column names, the two columns that hold a link's ends, and the rows below the header."""
    uses = Counter(cell for _, cells in rows for cell in cells)
    for place, (_, cells) in enumerate(rows[:5]):
        columns = [re.sub(r"[\s_-]", "", cell.lower()) for cell in cells]
        for names in _HEADERS:
            if set(names) <= set(columns):
                first, second = map(columns.index, names)
                # "start" and "end" are nodes, not a header, if both come up again.
                if min(uses[cells[first]], uses[cells[second]]) == 1:
                    return columns, (first, second), rows[place + 1 :]
    numeric = [[cell.isdecimal() for cell in cells[:2]] for _, cells in rows]
    if len(rows) > 1 and not any(numeric[0]) and all(map(all, numeric[1:])):
        return [cell.lower() for cell in rows[0][1]], (0, 1), rows[1:]
    return [], (0, 1), rows
