"""Text as a table: rows of cells, split by commas, semicolons, tabs, bars or spaces, perhaps under a header.

`edge_lists` and `adjacency` read graphs from a table, and `formats` detects which kind it holds.
"""

import ast
import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from slnc.topologies.errors import TopologyError
from slnc.topologies.limits import MAX_FILE_BYTES, MAX_LINKS, MAX_NESTING, MAX_NODES, check_nesting, check_size

SUMMARY = re.compile(r"(?:(?:grand |sub)?totals?|sum|average|mean|count|degree):?", re.IGNORECASE)
_COMMENT = ("#", "%", "//", "```")
_TUPLE = re.compile(r"\((?:[^()]|\((?:[^()]|\([^()]*+\))*+\))*+\)")
_DICTIONARY = re.compile(r"""\{(?:['"].*|)\}\s*\Z""")
_NUMBER = re.compile(r"[+-]?(?:\d++(?:[.,]\d*+)?|\.\d++)(?:[eE][+-]?\d++)?")


class Row(NamedTuple):
    """`attributes` come from a dictionary at the line's end, as networkx writes it."""

    line: int
    cells: list[str]
    attributes: dict[str, object] | None


class Table(NamedTuple):
    """`comments` are those above the first row. `has_a_corner` says that the first row began with an empty cell."""

    rows: list[Row]
    comments: list[str]
    delimiter: str
    has_a_corner: bool = False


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
    else:
        texts = _with_one_delimiter(texts, delimiter)
    csv.field_size_limit(MAX_FILE_BYTES)
    reader = csv.reader((text + "\n" for text in texts), delimiter=delimiter, skipinitialspace=True)
    try:  # a quoted name may run over several lines
        rows = [Row(lines[reader.line_num - 1][0], _trimmed(cells), parts[reader.line_num - 1][1]) for cells in reader]
    except csv.Error as error:
        raise TopologyError(f"line {lines[reader.line_num - 1][0]}: {error}; check its quotes") from None
    rows = [row for row in rows if row.cells]
    return Table(_without_empty_columns(rows), comments, delimiter, bool(rows) and not rows[0].cells[0])


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT) or ("---" in line and not line.strip("-|+: \t"))  # or a rule


def _without_comment(text: str) -> str:
    return text if '"' in text else text.partition(" #")[0]


def _without_dictionary(number: int, line: str) -> tuple[str, dict[str, object] | None]:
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
    is_inside_numbers = mark == "," and _has_decimal_commas_between_spaces(words)
    if is_inside_names or is_inside_numbers or (mark == "\t" and _has_spaces_between_the_ends(bare)):
        return " "
    return mark if 2 * count >= len(sample) else " "


def _has_decimal_commas_between_spaces(lines: list[list[str]]) -> bool:
    """As in: a b 0,5"""
    are_wide = all(len(words) > 2 and "," not in words[0] + words[1] for words in lines)
    return are_wide and all(re.match(r"[\d.]+,\d", word) for words in lines for word in words if "," in word)


def _has_spaces_between_the_ends(lines: list[str]) -> bool:
    """As in "a b", a tab, and then a value."""
    parts = [line.partition("\t") for line in lines]
    pairs = [first.split() for first, _, _ in parts]
    if any(len(pair) != 2 for pair in pairs) or not all(rest.strip()[:1].isdigit() for _, _, rest in parts[1:]):
        return False
    return bool({tail for tail, _ in pairs} & {head for _, head in pairs})


def _with_one_delimiter(texts: list[str], delimiter: str) -> list[str]:
    """A header, a line of counts or a line that was typed later may have spaces where the others have the delimiter."""
    if all(delimiter in text for text in texts):
        return texts
    rows = [text.split(delimiter) for text in texts[:200] if delimiter in text]
    widths, names = set(map(len, rows)), {cell.strip() for cells in rows for cell in cells[:2]}

    def is_a_row(place: int, words: list[str]) -> bool:
        if place < 2 and all(map(is_count, words)):
            return True
        is_a_header = place < _MOST_TITLE_ROWS and named_ends(words) is not None
        return len(words) in widths and (is_a_header or not names.isdisjoint(words[:2]))

    mended = list(texts)
    for place, text in enumerate(texts):
        if delimiter not in text and '"' not in text:
            words = [word for word in re.split(r"[\s,;]+" if place == 0 else r"\s+", text) if word]
            mended[place] = delimiter.join(words) if is_a_row(place, words) else text
    return mended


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


# An edge list's header: the columns' names, their units, and which two hold a link's ends

_PAIRS = [
    pair.split("/")
    for pair in (
        *("tail/head", "source/target", "source/destination", "source/dest", "src/dst", "src/dest", "from/to"),
        *("start/end", "node1/node2", "nodea/nodeb", "fromnodeid/tonodeid", "origin/destination", "src/tgt"),
        *("fromnode/tonode", "sourcenode/targetnode", "sourceid/targetid", "startnode/endnode", "source/sink"),
        "local/remote",
    )
]
_END_WORDS = {word for pair in _PAIRS for word in pair}
_LETTERS = (["u", "v"], ["i", "j"])  # these may well be nodes, so they must be nothing else
# What sets two columns of one kind apart, before or after the word that they share: src_node and dst_node.
_SIDES = [pair.split("/") for pair in ("src/dst", "source/target", "source/destination", "from/to", "local/remote")]
_SIDES += [["a", "b"], ["a", "z"], ["1", "2"]]
_NOT_A_NODE = re.compile(r"port|int(er)?f|iface|^if|ip$|addr|mac|^(lat|lon|lng|x$|y$)")
_MOST_TITLE_ROWS, _MOST_COLUMNS = 5, 40


class Header(NamedTuple):
    """`rows` are those below it, and `own_rows` those that it stands in.

    Unless it `names_the_ends`, those are only taken to be the first two columns.
    """

    columns: list[str]
    ends: tuple[int, int]
    rows: list[Row]
    own_rows: list[Row]
    names_the_ends: bool = True


def find_header(table: Table) -> Header | None:
    rows = table.rows
    uses = Counter(cell for row in rows for cell in row.cells)
    for place, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        # "start" and "end" are nodes, not a header, if both come up again, other than in copies of this row.
        if (ends := named_ends(row.cells)) and min(uses[row.cells[end]] for end in ends) == _copies(row, rows):
            return _with_units(Header(row.cells, ends, rows[place + 1 :], [row]))
    if len(rows) > 1 and (ends := _two_of_a_kind(rows, uses)):
        return _with_units(Header(rows[0].cells, ends, rows[1:], rows[:1]))
    if len(rows) > 1 and len(rows[0].cells) > 1 and _heads_its_columns(rows, uses):
        return _with_units(Header(rows[0].cells, (0, 1), rows[1:], rows[:1], names_the_ends=False))
    for comment in table.comments[-1:] if rows else ():
        cells = [cell.strip() for cell in comment.split(None if table.delimiter == " " else table.delimiter)]
        if len(cells) == len(rows[0].cells) and (ends := named_ends(cells)):
            return Header(cells, ends, rows, [])
    return None


def _copies(header: Row, rows: list[Row]) -> int:
    """Files that were joined have one each. A file of nothing else has parallel links."""
    copies = sum(row.cells == header.cells for row in rows)
    return copies if copies < len(rows) else 1


def folded(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower())


def named_ends(cells: list[str]) -> tuple[int, int] | None:
    names = list(map(folded, cells))
    pairs = (pair for pair in _PAIRS if pair[0] in names and pair[1] in names)
    return next(((names.index(first), names.index(second)) for first, second in pairs), None)


def later_header(rows: list[Row]) -> Row | None:
    """A row far down that names the ends of links, with words that come up nowhere else."""
    uses = Counter(cell for row in rows for cell in row.cells)
    words = {cell for cell, times in uses.items() if times == 1 and cell[:1].isalpha() and folded(cell) in _END_WORDS}
    candidates = (row for row in rows if not words.isdisjoint(row.cells)) if len(words) > 1 else ()
    return next((row for row in candidates if named_ends([cell for cell in row.cells if cell in words])), None)


def _two_of_a_kind(rows: list[Row], uses: Counter[str]) -> tuple[int, int] | None:
    """Among more than two columns, those named as a pair."""
    top = rows[0].cells
    if top[:3] == ["", "0", "1"]:  # as pandas saves a list of pairs
        return 1, 2
    if len(top) < 3 or any(is_number(cell) or (cell and uses[cell] > 1) for cell in top):
        return None
    return paired_ends(top, rows[1].cells)


def paired_ends(columns: list[str], below: Sequence[str] = ()) -> tuple[int, int] | None:
    """Two columns such as src_node and dst_node, unless the names `below` begin with the word that they share."""
    names = list(map(folded, columns[:_MOST_COLUMNS]))
    for (one, first), (other, second) in itertools.combinations(enumerate(names), 2):
        stems = [_stem(first, second, *sides) for sides in _SIDES]
        is_a_name_below = any(folded(cell).startswith(stem) for stem in filter(None, stems) for cell in below)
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
    first, second = map(folded, top[:2])
    stem = _shared_start(first, second)
    are_two_of_a_kind = len(stem) > 2 and not any(folded(cell).startswith(stem) for row in below for cell in row[:2])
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
    return header._replace(columns=columns, rows=header.rows[1:], own_rows=[*header.own_rows, header.rows[0]])
