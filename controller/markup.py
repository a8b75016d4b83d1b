"""Tables as HTML, for reports and notebooks. Every value is escaped."""

from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

_MOST_ROWS = 200

Cells = Mapping[str, object]
Column = tuple[str, str | Callable[[Any], object]]  # the heading, and a key of each row or a function of it


def table(rows: Sequence[Cells], *columns: Column) -> str:
    if not rows:
        return ""
    cells = [[cell_of(row, key) for _, key in columns] for row in rows[:_MOST_ROWS]]
    kinds = [
        ' class="text"' if any(isinstance(cell, str) for cell in each) else "" for each in zip(*cells, strict=True)
    ]
    head = "".join(f"<th{kind}>{escape(name)}</th>" for kind, (name, _) in zip(kinds, columns, strict=True))
    lines = ("".join(f"<td{kind}>{text(cell)}</td>" for kind, cell in zip(kinds, row, strict=True)) for row in cells)
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    rest = f"<p>{len(rows) - len(cells):,} more rows are in the CSV.</p>" if len(rows) > len(cells) else ""
    return f'<div class="table"><table><tr>{head}</tr>{body}</table></div>{rest}'


def cell_of(row: Cells, key: str | Callable[[Any], object]) -> object:
    return row[key] if isinstance(key, str) else key(row)


def text(value: object, style: str = ",.1f") -> str:
    if isinstance(value, int | float):
        return format(value, "," if isinstance(value, int) else style)
    return "–" if value is None else escape(str(value))
