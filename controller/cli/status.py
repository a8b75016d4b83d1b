"""`slnc status`: the mode, each node's counts, and what is out of the ordinary. `--watch` redraws it in 80 columns."""

import contextlib
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator

from slnc.algebra.mode import Mode
from slnc.controller.api import Emulation
from slnc.controller.cli.output import harmless, report, say, table
from slnc.controller.emulation.settings import LOCALHOST
from slnc.controller.emulation.status import CableReport, EdgeReport, NodeReport, Status, TapReport
from slnc.controller.modes import Region, modes_in_words
from slnc.controller.wording import backend_in_words, count, link_state, set_lines, some

_EDGES_A_LINE, _ADDRESSES_SHOWN = 5, 6
_ROLES = ("source", "sink", "relay")


_SINKS_NAMED = 3

COLUMNS = 80
_SECONDS = 0.5
_PIPED_LINES = 40
_LONGEST_NAME = 18
_FRAME_LINES = 5  # the heading, the table's own, the count of what is left out, and two empty ones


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
    region = Region(status["capacity"], [Mode(**each) for each in status["modes"]], status["wiretap"] is not None)
    yield region.picture(mode) + "\n"
    yield from _node_table(status)
    yield ""
    names = [f"{edge['id']} ({edge['tail']} -> {edge['head']})" for edge in status["edges"].values()]
    yield from (", ".join(names[at : at + _EDGES_A_LINE]) for at in range(0, len(names), _EDGES_A_LINE))
    yield from set_lines(status["wiretap"] or {})
    yield from cable_lines(status) if status["cables"] else ()
    yield from addresses_line(status)
    yield from scheme_line(status)
    yield from simulator_line(status)
    yield from remarks(status)
    yield f"Logs: {status['log_dir']}"


def scheme_line(status: Status) -> Iterator[str]:
    if status["scheme"] != "coded" or status["unit"]:
        lanes = f", on lanes of {status['unit']:g} Mbit/s" if status["unit"] else ""
        yield f"The scheme is {status['scheme']}{lanes}."


def simulator_line(status: Status) -> Iterator[str]:
    if status["backend"] == "sim":
        yield f"It runs {backend_in_words(status['backend'], status['default_bw'])}."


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


def remarks(status: Status) -> Iterator[str]:
    nodes = status["nodes"]
    yield from machine_lines(status)
    yield from _impaired_edges(status)
    if status["repair"]:
        sent, saved = (sum(node[key] for node in nodes.values()) for key in ("repair_frames_out", "repaired"))
        yield f"{count(sent, 'repair frame')} made up for {count(saved, 'lost frame')}"
    for name, node in nodes.items():
        if node["role"] == "sink" and len(node["modes"]) < len(status["modes"]):
            modes = modes_in_words([Mode(**mode) for mode in node["modes"]])
            yield f"{name} can decode {f'only {modes}' if modes else 'no mode'}"
        if node.get("corrected") or node.get("suspects"):
            told = f"; suspect: {', '.join(node['suspects'])}" if node["suspects"] else ""
            yield f"{name} corrected {count(node.get('corrected', 0), 'generation')}{told}"
        if "address" in node and node.get("can_answer") is False and node.get("has_secret_routes"):
            yield f"{name} cannot answer: too many of its paths back are down or jammed for this level"
    yield from map(_about_a_tap, status["taps"])
    yield from _working_mode(status)
    yield from reverse_path_lines(status)
    problems = [("the controller", status["problem"]), *((name, node["problem"]) for name, node in nodes.items())]
    yield from (f"{name} {problem}" for name, problem in problems if problem)
    yield from (f"warning: {warning}" for warning in status["warnings"])
    yield from (status["relay_failure"] or "").splitlines()


def _about_a_tap(tap: TapReport) -> str:
    nodes = f", with all that {some(tap['nodes'])} hears" if tap["nodes"] else ""
    return f"A tap is on {some(tap['edges'])}{nodes}."


def _working_mode(status: Status) -> Iterator[str]:
    """Where the current mode no longer reaches every sink: the fastest that does, at no lower level if there is one."""
    current, working = Mode(status["rate"], status["level"]), [Mode(**mode) for mode in status["working_modes"]]
    if not current.rate or current in working:
        return
    if not working:
        yield "No mode reaches every sink now."
        return
    best = max(working, key=lambda mode: (min(mode.level, current.level), mode))
    cost = f", but only at level {best.level}" if best.level < current.level else ""
    yield f"{current} does not reach every sink now. {best} would{cost}: `slnc switch {best.rate} {best.level}`"


def reverse_path_lines(status: Status) -> Iterator[str]:
    if silent := [name for name, node in status["nodes"].items() if node.get("has_secret_routes") is False]:
        level = max(mode["level"] for mode in status["modes"])
        yield (
            f"{some(silent)} cannot answer: no disjoint paths back were found that stay secret at level {level}; "
            "a plan with a lower --max-level may have some"
        )


def _impaired_edges(status: Status) -> Iterator[str]:
    states = {link_state(edge) for edge in status["edges"].values()}
    if len(states) == 1 < len(status["edges"]) and states != {"up"}:
        yield f"All edges: {states.pop()}"
    else:
        yield from (describe_edge(edge) for edge in status["edges"].values() if link_state(edge) != "up")


def describe_edge(edge: EdgeReport) -> str:
    return f"{edge['id']} ({edge['tail']} -> {edge['head']}): {link_state(edge)}"


def placement_line(status: Status, wished_mtu: int) -> str:
    shares = ", ".join(f"{machine['hosts']} on {name}" for name, machine in status["machines"].items())
    smaller = f" The MTU is {status['mtu']}, to leave room for VXLAN." if status["mtu"] < wished_mtu else ""
    return f"Hosts: {shares}.{smaller}"


def cable_lines(status: Status) -> Iterator[str]:
    if not status["cables"]:
        yield "No edge crosses a cable."
    for cable in status["cables"]:
        one, other = cable["machines"]
        yield f"A tap between {one} and {other} hears {count(len(cable['edges']), 'edge')}: {_secrecy(cable)}."


def machine_lines(status: Status) -> Iterator[str]:
    for name, machine in status["machines"].items():
        if machine["state"] == "lost":
            yield f"{name} was lost, with {count(machine['hosts'], 'host')}: {machine['problem']}"
        elif machine["problem"]:
            yield f"{name}: {machine['problem']}"


def _secrecy(cable: CableReport) -> str:
    level, exposed = cable["safe_level"], cable["exposed_sinks"]
    message = "no level keeps the message from it" if level is None else f"it learns nothing from level {level} on"
    if not exposed:
        return message
    return f"{message}; it can read the answers of {some(exposed, _SINKS_NAMED)}"


def watch(emulation: Emulation, as_json: bool) -> int:
    before, then = emulation.status(), emulation.now()
    with _screen(as_json) as show, contextlib.suppress(KeyboardInterrupt):
        while True:
            time.sleep(_SECONDS)
            current, now = emulation.status(), emulation.now()
            for name, node in current["nodes"].items():
                if node["role"] == "sink":
                    gained = max(node.get("bytes", 0) - before["nodes"][name].get("bytes", 0), 0)
                    node["goodput_mbit"] = round(gained * 8e-6 / (now - then), 1) if now > then else 0.0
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
