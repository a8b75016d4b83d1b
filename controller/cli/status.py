"""`slnc status`, once or live."""

import contextlib
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator

from ...algebra.mode import Mode
from ..api import Emulation
from ..emulation.control.reports import EdgeReport, Status
from ..emulation.control.settings import LOCALHOST
from ..modes import triangle
from ..wording import count, link_state
from .machines import cable_lines, machine_lines
from .output import harmless, report, say, table

_WATCH_SECONDS, _EDGES_A_LINE, _ADDRESSES_SHOWN = 0.5, 5, 6
_ROLES = ("source", "sink", "relay")


def status(arguments: Namespace) -> int:
    emulation = Emulation.connect(arguments.name)
    before, then = emulation.status(), time.monotonic()
    if not arguments.watch:
        return report(arguments.json, before, describe(before))
    with _screen(arguments.json) as show, contextlib.suppress(KeyboardInterrupt):
        while True:
            time.sleep(_WATCH_SECONDS)
            current, now = emulation.status(), time.monotonic()
            for name, node in current["nodes"].items():
                if node["role"] == "sink":
                    gained = max(node.get("bytes", 0) - before["nodes"][name].get("bytes", 0), 0)
                    node["goodput_mbit"] = round(gained * 8e-6 / (now - then), 1)
            show(current)
            before, then = current, now
    return 0


def describe(status: Status, with_triangle: bool = True) -> Iterator[str]:
    mode, nodes = Mode(status["rate"], status["level"]), status["nodes"]
    yield f'"{status["name"]}": rate {mode.rate}, level {mode.level} (C = {status["capacity"]}, pid {status["pid"]})'
    yield ""
    if with_triangle:
        yield triangle(status["capacity"], mode, [Mode(**each) for each in status["modes"]]) + "\n"
    watching = any("goodput_mbit" in node for node in nodes.values())
    yield from _node_table(status, watching)
    yield ""
    if not watching:
        names = [f"{edge['id']} ({edge['tail']} -> {edge['head']})" for edge in status["edges"].values()]
        yield from (", ".join(names[at : at + _EDGES_A_LINE]) for at in range(0, len(names), _EDGES_A_LINE))
        yield from cable_lines(status) if status["cables"] else ()
        yield from addresses_line(status)
    yield from machine_lines(status)
    yield from _impaired_edges(status)
    if status["repair"]:
        sent, saved = (sum(node[key] for node in nodes.values()) for key in ("repair_frames_out", "repaired"))
        yield f"{count(sent, 'repair frame')} made up for {count(saved, 'lost frame')}"
    for name, node in nodes.items():
        if node["role"] == "sink" and len(node["modes"]) < len(status["modes"]):
            modes = ", ".join(str(Mode(**mode)) for mode in node["modes"])
            yield f"{name} can decode {f'only {modes}' if modes else 'no mode'}"
        if node.get("corrected") or node.get("suspects"):
            told = f"; suspect: {', '.join(node['suspects'])}" if node["suspects"] else ""
            yield f"{name} corrected {count(node.get('corrected', 0), 'generation')}{told}"
        if "address" in node and node.get("can_answer") is False:
            yield f"{name} cannot answer: an edge on its way back is down"
    problems = [("the controller", status["problem"]), *((name, node["problem"]) for name, node in nodes.items())]
    yield from (f"{name} {problem}" for name, problem in problems if problem)
    yield f"Logs: {status['log_dir']}"


def addresses_line(status: Status) -> Iterator[str]:
    addresses = [f"{name} {node['address']}" for name, node in status["nodes"].items() if "address" in node]
    if addresses:
        more = ", ... (--json lists all)" if len(addresses) > _ADDRESSES_SHOWN else ""
        yield f"Addresses for `slnc exec`: {', '.join(addresses[:_ADDRESSES_SHOWN])}{more}"


def _node_table(status: Status, watching: bool) -> list[str]:
    rows: list[dict[str, object]] = []
    for name, node in sorted(status["nodes"].items(), key=lambda item: _ROLES.index(item[1]["role"])):
        dropped = ", ".join(f"{reason} {number:,}" for reason, number in node["dropped"].items())
        row = {
            "node": name,
            "role": node["role"] if node["state"] == "running" else f"{node['role']} ({node['state']})",
            "machine": node["machine"],
            "pid": str(node["pid"]),
            "updates": node["configurations"],
            "frames in": node["frames_in"],
            "frames out": node["frames_out"],
            "Mbit/s": node.get("goodput_mbit", ""),
            "dropped": dropped or "-",
        }
        rows.append(row)
    is_shown = {"machine": list(status["machines"]) != [LOCALHOST], "Mbit/s": watching}
    columns = [column for column in rows[0] if is_shown.get(column, True)]
    return table([columns, *([row[column] for column in columns] for row in rows)])


def _impaired_edges(status: Status) -> Iterator[str]:
    states = {link_state(edge) for edge in status["edges"].values()}
    if len(states) == 1 < len(status["edges"]) and states != {"up"}:
        yield f"All edges: {states.pop()}"
    else:
        yield from (describe_edge(edge) for edge in status["edges"].values() if link_state(edge) != "up")


def describe_edge(edge: EdgeReport) -> str:
    return f"{edge['id']} ({edge['tail']} -> {edge['head']}): {link_state(edge)}"


def _fitted(status: Status, height: int) -> str:
    """On a small screen: no triangle, and only the nodes in most trouble, then the source and the sinks."""
    lines = list(describe(status))
    if "\n".join(lines).count("\n") >= height:
        nodes = status["nodes"]
        by_interest = sorted(nodes, key=lambda name: (not nodes[name]["dropped"], nodes[name]["role"] == "relay"))
        shown = {name: nodes[name] for name in by_interest[: max(height - 10, 3)]}
        lines = list(describe(status | {"nodes": shown}, with_triangle=False))
        lines += [f"{len(nodes) - len(shown)} more nodes: `slnc status` lists all"] * (len(shown) < len(nodes))
    return "\n".join(lines)


@contextlib.contextmanager
def _screen(as_json: bool) -> Iterator[Callable[[Status], object]]:
    if as_json:
        yield lambda current: (report(True, current, []), sys.stdout.flush())
    elif not sys.stdout.isatty():
        yield lambda current: say(*describe(current), "")
    else:
        from rich.live import Live
        from rich.text import Text

        with Live(auto_refresh=False) as live:
            yield lambda current: live.update(Text(harmless(_fitted(current, live.console.height - 1))), refresh=True)
