"""Text as rows of cells, split by commas, semicolons, tabs, bars or spaces."""

import ast
import csv
import re
from collections import Counter
from typing import Any, NamedTuple

from slnc.topologies.errors import TopologyError
from slnc.topologies.limits import MAX_FILE_BYTES, MAX_LINKS, MAX_NESTING, MAX_NODES, check_nesting, check_size

_COMMENT = ("#", "%", "//")
_TUPLE = re.compile(r"\((?:[^()]|\((?:[^()]|\([^()]*+\))*+\))*+\)")
_DICTIONARY = re.compile(r"""\{(?:['"].*|)\}\s*\Z""")
_NUMBER = re.compile(r"[+-]?(?:\d++(?:[.,]\d*+)?|\.\d++)(?:[eE][+-]?\d++)?")


class Row(NamedTuple):
    """`attributes` come from a dictionary at the line's end, as networkx writes it."""

    line: int
    cells: list[str]
    attributes: dict[Any, Any] | None


class Table(NamedTuple):
    """`comments` are those above the first row."""

    rows: list[Row]
    comments: list[str]
    delimiter: str


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_count(cell: str) -> bool:
    return cell.isdecimal() and len(cell) < 10


def read_table(text: str) -> Table:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;|\xa0")]
    first = next((at for at, (_, line) in enumerate(lines) if not _is_comment(line)), 0)
    comments = [line.strip().lstrip("#%/ ") for _, line in lines[:first]]
    lines = [(number, line) for number, line in lines if not _is_comment(line)]
    check_size(0, len(lines) - MAX_LINKS - MAX_NODES)  # a link may be listed twice, and the nodes too
    if lines and re.fullmatch(r"sep=.", lines[0][1]):  # Excel's hint
        del lines[0]

    parts = [_without_dictionary(*line) for line in lines]
    texts = [_with_tuples_quoted(text) for text, _ in parts]
    delimiter = _delimiter(texts[:200])
    if delimiter == " ":
        texts = [_without_comment(text).strip().replace("\t", " ") for text in texts]
    elif re.fullmatch(r"[\d ]+", texts[0] if texts else ""):  # a line of counts, as Inet has above its tabs
        texts[0] = delimiter.join(texts[0].split())
    csv.field_size_limit(MAX_FILE_BYTES)
    reader = csv.reader((text + "\n" for text in texts), delimiter=delimiter, skipinitialspace=True)
    try:  # a quoted name may run over several lines
        rows = [Row(lines[reader.line_num - 1][0], _trimmed(cells), parts[reader.line_num - 1][1]) for cells in reader]
    except csv.Error as error:
        raise TopologyError(f"line {lines[reader.line_num - 1][0]}: {error}; check its quotes") from None
    return Table(_without_empty_columns([row for row in rows if row.cells]), comments, delimiter)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT)


def _without_comment(text: str) -> str:
    return text if '"' in text else text.partition(" #")[0]


def _without_dictionary(number: int, line: str) -> tuple[str, dict[Any, Any] | None]:
    start = line.find("{")
    if start <= 0 or line[start - 1] not in " \t,;|" or not _DICTIONARY.match(line, start):
        return line, None
    written = re.sub(r"\bnp\.\w{1,20}\(([^()]{0,40})\)", r"\1", line[start:].strip())  # NumPy's own spelling
    written = re.sub(r": (?:inf|nan)\b", ": None", written)
    if re.search(rf"[(\[{{]{{{MAX_NESTING}}}", written):
        check_nesting(MAX_NESTING + 1)
    try:
        return line[: start - 1], {} if written == "{}" else dict(ast.literal_eval(written))
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        raise TopologyError(f"line {number} ends in something that is not a plain dictionary; mend it") from None


def _with_tuples_quoted(line: str) -> str:
    """networkx writes a node such as (0, 1) without quotes."""
    return _TUPLE.sub(r'"\g<0>"', line) if line.startswith("(") and '"' not in line and len(line) < 1000 else line


def _delimiter(sample: list[str]) -> str:
    """The mark that the most lines have outside quotes, or else a space."""
    bare = [re.sub(r'"[^"]*"| #.*', "x", line[:2000]).strip() for line in sample]
    lines_with = Counter({mark: sum(mark in line for line in bare) for mark in "\t;,|"})
    mark, count = lines_with.most_common(1)[0]
    words = [line.split() for line in bare]
    is_inside_names = mark == "," and all(len(line) > 1 and all("," in word[1:-1] for word in line) for line in words)
    return mark if 2 * count >= len(sample) and not is_inside_names else " "


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    filled = {place for row in rows for place, cell in enumerate(row.cells) if cell}
    if len(filled) == max(filled, default=-1) + 1:
        return rows
    return [row._replace(cells=[cell for place, cell in enumerate(row.cells) if place in filled]) for row in rows]
