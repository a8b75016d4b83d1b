"""Text for people, JSON for scripts, and progress bars. Users' labels are printed as they are."""

import contextlib
import json
import re
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from slnc.controller.progress import Progress, silent

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_BAR_AFTER_SECONDS = 0.3


def harmless(text: str) -> str:
    """Spell out the characters with which a label could steer the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def say(*lines: str) -> None:
    print(harmless("\n".join(lines)), flush=True)


def warn(message: object) -> None:
    print(harmless(f"slnc: {message}"), file=sys.stderr, flush=True)


def report(as_json: bool, data: Any, lines: Iterable[str]) -> int:
    if as_json:
        print(json.dumps(data, ensure_ascii=sys.stdout.encoding.lower() != "utf-8"))
    else:
        say(*lines)
    return 0


def table(rows: Sequence[Sequence[object]]) -> list[str]:
    """Numbers go to the right, and nothing is ever cut short."""
    cells = [[f"{cell:,}" if type(cell) is int else str(cell) for cell in row] for row in rows]
    widths = [min(max(map(len, column)), 40) for column in zip(*cells, strict=True)]
    numeric = [any(type(cell) in (int, float) for cell in column) for column in zip(*rows, strict=True)]
    aligned = (
        (
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        )
        for row in cells
    )
    return ["  ".join(row).rstrip() for row in aligned]


@contextlib.contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on standard error, once the work has proved to be long, and only on a terminal."""
    if not sys.stderr.isatty():
        yield silent
        return
    started = time.monotonic()
    bars: list[Any] = []
    with contextlib.ExitStack() as cleanup:

        def show(what: str, done: int, total: int) -> None:
            if not bars and time.monotonic() - started > _BAR_AFTER_SECONDS:
                bars.append(cleanup.enter_context(_new_bar()))
            if bars:
                bars[0].update(0, description=harmless(what), completed=done, total=total)

        yield show


def _new_bar() -> Any:
    from rich import progress
    from rich.console import Console

    words = progress.TextColumn("{task.description}", markup=False)
    columns = words, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn()
    bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
    bar.add_task("")
    return bar


def with_a_word_on_rate_zero(progress: Progress) -> Progress:
    """For a file on its way: a bar that stands still would not say what the file waits for."""
    notes = {"held at rate 0": "the rate is 0, so the file waits for `slnc switch`"}

    def show(what: str, done: int, total: int) -> None:
        if note := notes.pop(what, None):
            warn(note)
        progress(what, done, total)

    return show
