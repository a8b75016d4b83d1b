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
    rows = [(number, _cells(line, delimiter)) for number, line in lines]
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


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.strip().replace("\t", " ")
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _split_header(rows: list[Row]) -> tuple[list[str], tuple[int, int], list[Row]]:
    """The column names, the two columns that hold a link's ends, and the rows below the header."""
    for place, (_, cells) in enumerate(rows[:5]):
        columns = [re.sub(r"[\s_-]", "", cell.lower()) for cell in cells]
        for first, second in _HEADERS:
            if first in columns and second in columns:
                return columns, (columns.index(first), columns.index(second)), rows[place + 1 :]
        if sum(map(bool, cells)) > 1 and place == 0 and len(rows) > 1 and _has_wordy_header(rows):
            return columns, (0, 1), rows[1:]
    return [], (0, 1), rows


def _has_wordy_header(rows: list[Row]) -> bool:
    """Whether the first row is words, above columns that hold nothing but numbers."""
    ends = [[cell.isdecimal() for cell in cells[:2]] for _, cells in rows]
    return not any(ends[0]) and all(map(all, ends[1:]))
