"""Reads a trace: a link's settings over time, from a CSV file or from a trace of Mahimahi.

Mahimahi's format (Netravali and others, USENIX ATC 2015) has a line for each packet of 1,500 bytes that the link can
deliver, with its time in ms. It starts again after its last line.
"""

import difflib
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from slnc.controller.emulation.requests import Step, Trace
from slnc.controller.errors import InputError
from slnc.controller.options import LinkOptions, declared
from slnc.topologies.errors import TopologyError, listing
from slnc.topologies.impairments import has_unit, is_unit_of
from slnc.topologies.readers.tables import Row, is_number, read_table
from slnc.topologies.text import read_text

MAX_STEPS = 36_000
_SETTINGS = {name: option for name, option in declared(LinkOptions).items() if name != "trace"}
_COLUMNS = ("time", "state", *_SETTINGS)
_OTHER_NAMES = {"bandwidth": "bw", "seconds": "time", "t": "time"}
_SECONDS_IN = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "min": 60.0}
_NAME_AND_UNIT = re.compile(r"([a-z]+)[\s_]*[(\[]?([^()\[\]]*)[)\]]?", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # which must not pass for a comment
_LONGEST_SECONDS = 1e6
_AS_ALIKE_AS_A_TYPO = 0.75
_MOST_TITLE_ROWS = 5
_MAHIMAHI_BITS, _MAHIMAHI_STEP_MS = 8 * 1500, 100


class _Column(NamedTuple):
    name: str
    unit: str


def read_trace(path: str | os.PathLike[str]) -> Trace:
    """Raises `InputError`."""
    path = Path(path)
    try:
        text = read_text(path)
        lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
        for number, line in lines:
            if error_text := _SPREADSHEET_ERROR.match(line):
                raise InputError(f"line {number} has the spreadsheet's error {error_text[0]}; mend that cell")
        lines = [(number, line) for number, line in lines if line and not line.startswith("#")]
        if not lines:
            raise InputError("it is empty; write a header such as time,bw and a row for each change")
        steps, period = _from_mahimahi(lines) if lines[0][1].isdecimal() else (_from_a_table(text, len(lines)), None)
    except (InputError, TopologyError) as error:
        raise InputError(f"the trace {path}: {error}") from None
    return Trace(path.name, steps, period)


def _check_length(steps: int) -> None:
    if steps > MAX_STEPS:
        raise InputError(f"it has more than the limit of {MAX_STEPS:,} steps; use a part of it")


# Mahimahi


def _from_mahimahi(lines: Sequence[tuple[int, str]]) -> tuple[list[Step], float | None]:
    """A step for about each 100 ms, with that time's mean bandwidth, and the period after which they repeat."""
    times = list(_delivery_times(lines))
    period_ms = times[-1]
    if not period_ms:
        raise InputError("a Mahimahi trace must end after 0 ms, since it repeats from its last line")
    count = max(period_ms // _MAHIMAHI_STEP_MS + (period_ms % _MAHIMAHI_STEP_MS > 0), 1)
    _check_length(count)
    # A delivery at the very end of a step belongs to that step.
    deliveries = Counter(max(time * count - 1, 0) // period_ms for time in times)
    step_seconds = period_ms / count / 1000
    steps: list[Step] = []
    for number in range(count):
        mbit = _SETTINGS["bw"].checked(round(deliveries[number] * _MAHIMAHI_BITS / step_seconds / 1e6, 6))
        if not steps or steps[-1].settings["bw"] != mbit:
            steps.append(Step(round(number * step_seconds, 6), {"bw": mbit}))
    return steps, period_ms / 1000 if len(steps) > 1 else None


def _delivery_times(lines: Sequence[tuple[int, str]]) -> Iterator[int]:
    latest = 0
    for number, line in lines:
        if not line.isdecimal() or len(line) > 15:
            raise InputError(f'line {number} is "{line[:40]}"; a Mahimahi trace has one time in whole ms on each line')
        if int(line) < latest:
            raise InputError(f"line {number} goes back in time, to {line} ms from {latest}; sort the lines")
        yield (latest := int(line))


# CSV


def _from_a_table(text: str, lines: int) -> list[Step]:
    _check_length(lines - _MOST_TITLE_ROWS - 2)
    table = read_table(text)
    columns, rows = _header(table.rows)
    if not rows:
        raise InputError("it has a header and no rows; add one for each change")
    _check_length(len(rows))
    _refuse_unclear_marks(rows)
    steps: list[Step] = []
    for row in rows:
        try:
            steps.append(_step(columns, row))
        except InputError as error:
            raise InputError(f"line {row.line}: {error}") from None
        if len(steps) > 1 and steps[-1].seconds < steps[-2].seconds:
            raise InputError(f"line {row.line} goes back in time; sort the rows by time")
    return steps


def _header(rows: list[Row]) -> tuple[list[_Column | None], list[Row]]:
    """The columns, and the rows below them. A column without a name may only number the rows, as pandas writes it."""
    for place, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        columns = [_column(cell) for cell in row.cells]
        if len(columns) > 1 and any(column and column.name == "time" for column in columns):
            below = rows[place + 1 :]
            if below and not any(any(map(str.isdigit, cell)) for cell in below[0].cells):  # a row of units
                units = [cell.strip("()[]-–") for cell in below.pop(0).cells] + [""] * len(columns)
                columns = [
                    each and each._replace(unit=unit or each.unit) for each, unit in zip(columns, units, strict=False)
                ]
            return _known_columns(columns, row.cells), below
    raise InputError('it has no header with "time" and a setting; begin with a line such as time,bw,delay')


def _column(cell: str) -> _Column | None:
    if not (parts := _NAME_AND_UNIT.fullmatch(cell)):
        return _Column(cell, "") if cell else None
    name = parts[1].lower()
    return _Column(_OTHER_NAMES.get(name, name), parts[2].strip())


def _known_columns(columns: Sequence[_Column | None], cells: Sequence[str]) -> list[_Column | None]:
    """None stands for one that is left out."""
    known = [column if column and column.name in _COLUMNS else None for column in columns]
    names = [column.name for column in known if column]
    for column in filter(None, known):
        if names.count(column.name) > 1:
            raise InputError(f"it has two columns for {column.name}; remove one")
        is_a_unit = (
            column.unit.lower() in _SECONDS_IN if column.name == "time" else is_unit_of(column.name, column.unit)
        )
        if column.unit and not is_a_unit:
            raise InputError(f'"{column.unit}" is no unit of {column.name}; `slnc link --help` has the units')
    others = [cell or f"column {place + 1}" for place, cell in enumerate(cells) if not known[place] and (place or cell)]
    for cell in others:
        if meant := difflib.get_close_matches(cell.lower(), _COLUMNS, 1, _AS_ALIKE_AS_A_TYPO):
            raise InputError(f'the column "{cell}" is no link setting; did you mean "{meant[0]}"?')
    if names == ["time"]:
        raise InputError(f"no column is a link setting; name them from {listing(_COLUMNS[1:], len(_COLUMNS))}")
    if others:
        warnings.warn(f"the trace's {listing(others)} is no link setting, and is left out", stacklevel=1)
    return known


def _refuse_unclear_marks(rows: Sequence[Row]) -> None:
    """1,500 may be one and a half or fifteen hundred. So may 1.500, in a file that has decimal commas."""
    numbers = [(row.line, cell) for row in rows for cell in row.cells if is_number(cell)]
    unclear = {cell for _, cell in numbers if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell)}
    has_decimal_commas = any("," in cell and cell not in unclear for _, cell in numbers)
    for line, cell in numbers:
        if cell in unclear and ("." in cell) == has_decimal_commas:
            raise InputError(f'line {line}: "{cell}" can be read in two ways; write it with no mark for thousands')


def _step(columns: Sequence[_Column | None], row: Row) -> Step:
    """An empty cell leaves its setting as it is."""
    if len(row.cells) > len(columns):
        raise InputError(f"it has {len(row.cells)} cells under {len(columns)} columns; check its commas")
    seconds = None
    settings: dict[str, Any] = {}
    for column, cell in zip(columns, row.cells, strict=False):
        if not (column and cell):
            continue
        value = cell.replace(",", ".") if is_number(cell) else cell
        if column.name == "time":
            seconds = _seconds(value, column.unit)
        elif column.name != "state":
            with_its_unit = value if has_unit(column.name, value) else f"{value} {column.unit}".strip()
            settings[column.name] = _SETTINGS[column.name].checked(with_its_unit)
        elif cell.lower() in ("up", "down"):
            settings["up"] = cell.lower() == "up"
        else:
            raise InputError(f'the state is up or down, not "{cell}"')
    if seconds is None:
        raise InputError("it has no time; give each row its seconds from the start")
    return Step(seconds, settings)


def _seconds(cell: str, unit: str) -> float:
    number, own_unit = re.split(r"\s*(?=[a-z]*$)", cell.lower(), maxsplit=1)
    scale = _SECONDS_IN.get(own_unit or unit.lower())
    if not (
        scale and is_number(number) and 0 <= (seconds := float(number.replace(",", ".")) * scale) <= _LONGEST_SECONDS
    ):
        raise InputError(f'the time is in seconds from now, from 0 to {_LONGEST_SECONDS:,.0f}; not "{cell}"')
    return seconds
