"""`slnc status`."""

from argparse import Namespace
from collections.abc import Iterator

from ...algebra.mode import Mode
from ..api import Emulation
from ..emulation.control.reports import Status
from ..emulation.control.settings import LOCALHOST
from ..modes import triangle
from .machines import cable_lines
from .output import report, table
from .remarks import remarks
from .watch import watch

_EDGES_A_LINE, _ADDRESSES_SHOWN = 5, 6
_ROLES = ("source", "sink", "relay")


def status(arguments: Namespace) -> int:
    emulation = Emulation.connect(arguments.name)
    if arguments.watch:
        return watch(emulation, arguments.json)
    current = emulation.status()
    return report(arguments.json, current, describe(current))


def describe(status: Status) -> Iterator[str]:
    mode = Mode(status["rate"], status["level"])
    yield f'"{status["name"]}": rate {mode.rate}, level {mode.level} (C = {status["capacity"]}, pid {status["pid"]})'
    yield ""
    yield triangle(status["capacity"], mode, [Mode(**each) for each in status["modes"]]) + "\n"
    yield from _node_table(status)
    yield ""
    names = [f"{edge['id']} ({edge['tail']} -> {edge['head']})" for edge in status["edges"].values()]
    yield from (", ".join(names[at : at + _EDGES_A_LINE]) for at in range(0, len(names), _EDGES_A_LINE))
    yield from cable_lines(status) if status["cables"] else ()
    yield from addresses_line(status)
    yield from remarks(status)
    yield f"Logs: {status['log_dir']}"


def addresses_line(status: Status) -> Iterator[str]:
    addresses = [f"{name} {node['address']}" for name, node in status["nodes"].items() if "address" in node]
    if addresses:
        more = ", ... (--json lists all)" if len(addresses) > _ADDRESSES_SHOWN else ""
        yield f"Addresses for `slnc exec`: {', '.join(addresses[:_ADDRESSES_SHOWN])}{more}"


def _node_table(status: Status) -> list[str]:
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
            "dropped": dropped or "-",
        }
        rows.append(row)
    is_spread = list(status["machines"]) != [LOCALHOST]
    columns = [column for column in rows[0] if column != "machine" or is_spread]
    return table([columns, *([row[column] for column in columns] for row in rows)])
