"""What is out of the ordinary in an emulation's status, a line each."""

from collections.abc import Iterator

from ...algebra.mode import Mode
from ..emulation.control.reports import EdgeReport, Status
from ..wording import count, link_state
from .machines import machine_lines


def remarks(status: Status) -> Iterator[str]:
    nodes = status["nodes"]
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
            yield f"{name} cannot answer: an edge on its way back is down or jammed"
    problems = [("the controller", status["problem"]), *((name, node["problem"]) for name, node in nodes.items())]
    yield from (f"{name} {problem}" for name, problem in problems if problem)
    yield from (f"warning: {warning}" for warning in status["warnings"])


def _impaired_edges(status: Status) -> Iterator[str]:
    states = {link_state(edge) for edge in status["edges"].values()}
    if len(states) == 1 < len(status["edges"]) and states != {"up"}:
        yield f"All edges: {states.pop()}"
    else:
        yield from (describe_edge(edge) for edge in status["edges"].values() if link_state(edge) != "up")


def describe_edge(edge: EdgeReport) -> str:
    return f"{edge['id']} ({edge['tail']} -> {edge['head']}): {link_state(edge)}"
