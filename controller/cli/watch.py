"""`slnc status --watch`: one screen, redrawn in place, in 80 columns."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from ..api import Emulation
from ..emulation.control.reports import NodeReport, Status
from ..wording import count
from .output import harmless, report, say, table
from .remarks import remarks

COLUMNS = 80
_SECONDS = 0.5
_PIPED_LINES = 40
_LONGEST_NAME = 18
_FRAME_LINES = 5  # the heading, the table's own, the count of what is left out, and two empty ones


def watch(emulation: Emulation, as_json: bool) -> int:
    before, then = emulation.status(), time.monotonic()
    with _screen(as_json) as show, contextlib.suppress(KeyboardInterrupt):
        while True:
            time.sleep(_SECONDS)
            current, now = emulation.status(), time.monotonic()
            for name, node in current["nodes"].items():
                if node["role"] == "sink":
                    gained = max(node.get("bytes", 0) - before["nodes"][name].get("bytes", 0), 0)
                    node["goodput_mbit"] = round(gained * 8e-6 / (now - then), 1)
            show(current)
            before, then = current, now
    return 0


def fitted(status: Status, height: int, width: int = COLUMNS) -> list[str]:
    """If not all nodes fit: the source, the sinks and those in trouble, as far as they do."""
    nodes, notes = status["nodes"], list(remarks(status))
    if len(notes) > (most_notes := max(height // 4, 2)):
        notes[most_notes - 1 :] = [f"{count(len(notes) - most_notes + 1, 'more remark')}: `slnc status` has all"]
    room = max(height - _FRAME_LINES - len(notes), 1)
    shown = list(nodes) if len(nodes) <= room else _worth_seeing(nodes, room)
    shown.sort(key=lambda name: ("source", "sink", "relay").index(nodes[name]["role"]))
    heading = ["node", "role", "updates", "frames in", "frames out", "Mbit/s", "trouble"]
    lines = [
        f'"{status["name"]}": rate {status["rate"]}, level {status["level"]} (C = {status["capacity"]}); Ctrl-C leaves',
        "",
        *table([heading, *(_row(name, nodes[name]) for name in shown)]),
        *(
            [f"{count(len(nodes) - len(shown), 'more node')}: `slnc status` lists all"]
            if len(shown) < len(nodes)
            else []
        ),
        *(["", *notes] if notes else []),
    ]
    return [_cut(line, width) for line in lines]


def _worth_seeing(nodes: dict[str, NodeReport], room: int) -> list[str]:
    """Troubled relays get at least half of the room if they need it, however many sinks there are."""
    worst_first = sorted(nodes, key=lambda name: _badness(nodes[name]), reverse=True)
    ends = sorted(
        (name for name in worst_first if nodes[name]["role"] != "relay"),
        key=lambda name: nodes[name]["role"] != "source",
    )
    troubled = [name for name in worst_first if nodes[name]["role"] == "relay" and any(_badness(nodes[name]))]
    troubled = troubled[: max(room - len(ends), room // 2)]
    return [*ends[: room - len(troubled)], *troubled]


def _badness(node: NodeReport) -> tuple[bool, bool, int, int]:
    return node["state"] != "running", bool(node["problem"]), node["restarts"], sum(node["dropped"].values())


def _row(name: str, node: NodeReport) -> list[object]:
    troubles = [node["state"]] if node["state"] != "running" else []
    troubles += [count(node["restarts"], "restart")] if node["restarts"] else []
    most_first = sorted(node["dropped"].items(), key=lambda item: -item[1])
    troubles += [f"{reason} {number:,}" for reason, number in most_first]
    counts = node["configurations"], node["frames_in"], node["frames_out"]
    return [_cut(name, _LONGEST_NAME), node["role"], *counts, node.get("goodput_mbit", ""), ", ".join(troubles) or "-"]


def _cut(text: str, width: int) -> str:
    from rich.cells import cell_len, set_cell_size

    line = harmless(text).replace("\n", " ").replace("\t", " ")
    return line if cell_len(line) <= width else set_cell_size(line, width - 1) + "…"


@contextlib.contextmanager
def _screen(as_json: bool) -> Iterator[Callable[[Status], object]]:
    if as_json:
        yield lambda current: (report(True, current, []), sys.stdout.flush())
    elif not sys.stdout.isatty():
        yield lambda current: say(*fitted(current, _PIPED_LINES), "")
    else:
        from rich.live import Live
        from rich.text import Text

        with Live(auto_refresh=False) as live:

            def redraw(current: Status) -> None:
                lines = fitted(current, live.console.height - 1, min(live.console.width, COLUMNS))
                live.update(Text("\n".join(lines)), refresh=True)

            yield redraw
