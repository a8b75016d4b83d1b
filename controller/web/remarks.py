"""What a status has that is out of the ordinary, in sentences for the live page. The gravest come first."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from slnc.algebra.mode import Mode
from slnc.controller.emulation.status import NodeReport, Status
from slnc.controller.wording import count, some

_MOST_NAMED, _MOST_SINKS = 4, 6
_LIMITS = {"bw": "bandwidth", "delay": "delay", "jitter": "jitter", "queue": "queue", "trace": "trace"}


class Remark(NamedTuple):
    kind: Literal["fault", "warning", "note"]
    text: str


def remarks(status: Status) -> list[Remark]:
    return [
        *(Remark("fault", text) for text in _faults(status)),
        *(Remark("warning", text) for text in _jamming(status)),
        *(Remark("warning", f"Warning: {text}.") for text in status["warnings"]),
        *(Remark("note", text) for text in _notes(status)),
    ]


def _faults(status: Status) -> Iterator[str]:
    nodes = status["nodes"]
    for name, machine in status["machines"].items():
        if machine["problem"]:
            yield f"{name}{' was lost' if machine['state'] == 'lost' else ''}: {machine['problem']}."
    if status["problem"]:
        yield f"The controller {status['problem']}."
    yield from (f"{name} {node['problem']}." for name, node in nodes.items() if node["problem"])
    if stopped := [name for name, node in nodes.items() if node["state"] != "running"]:
        yield f"Not running: {some(stopped, _MOST_NAMED)}."
    if failure := status["relay_failure"]:
        yield failure
    mode = {"rate": status["rate"], "level": status["level"]}
    cut_off = [name for name, node in nodes.items() if node["role"] == "sink" and mode not in node["modes"]]
    if cut_off and status["rate"]:
        yield f"{some(cut_off, _MOST_NAMED)} cannot decode {Mode(**mode)} now."


def _jamming(status: Status) -> Iterator[str]:
    noisy = {name: found for name, node in status["nodes"].items() if (found := _noise_at(node))}
    for name in list(noisy)[:_MOST_SINKS]:
        yield f"{name} {noisy[name]}."
    if others := list(noisy)[_MOST_SINKS:]:
        yield f"Noise also reached {some(others, _MOST_NAMED)}."


def _noise_at(node: NodeReport) -> str:
    parts = []
    if corrected := node.get("corrected"):
        parts.append(f"corrected {count(corrected, 'generation')}")
    if corrupt := node["dropped"].get("corrupt"):
        parts.append(f"dropped {count(corrupt, 'corrupt generation')}")
    if suspects := node.get("suspects"):
        parts.append(f"suspects {some(suspects, _MOST_NAMED)}")
    return " and ".join(parts) if len(parts) < 3 else ", ".join(parts)


def _notes(status: Status) -> Iterator[str]:
    if status["relays"]:
        relays = [f"{node} runs {code}" for node, code in status["relays"].items()]
        yield f"Your own relays: {some(relays, _MOST_NAMED)}."
    if repaired := sum(node["repaired"] for node in status["nodes"].values()):
        yield f"Repair frames have made up for {count(repaired, 'lost frame')}."
    limits = []
    for key, name in _LIMITS.items():
        if edge_ids := [edge_id for edge_id, edge in status["edges"].items() if edge.get(key)]:
            where = "every edge" if len(edge_ids) == len(status["edges"]) else some(edge_ids, _MOST_NAMED)
            limits.append(f"{name} on {where}")
    if limits:
        yield f"Mending leaves in place: {'; '.join(limits)}."
