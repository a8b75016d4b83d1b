"""What the live page is sent of an emulation: its layout once, and then its state, with rates in place of counts.

Nodes and edges are lists, in the same order in every message. The page's y runs downwards. The page scales the
geometry to its window, and places the labels itself.
"""

from collections import deque
from typing import NamedTuple

from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.controller.core import formulas
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.settings import MAX_MBIT, MIN_MBIT
from slnc.controller.emulation.status import EdgeReport, NodeReport, Status
from slnc.controller.errors import InputError
from slnc.controller.plans.tap_text import sets_in_use
from slnc.controller.reports.pictures.captions import link_names, link_usage, sets_by_link
from slnc.controller.reports.pictures.layout import MAX_EDGES, Layout, lay_out
from slnc.controller.reports.pictures.style import label
from slnc.controller.web.remarks import remarks
from slnc.controller.wording import backend_in_words, count, link_state

_LONGEST_NAME = 22
_NOTES = {  # shorter than in a sentence; where an edge has no room for all, the last are left out
    "corrupt": "{:g}% jammed",
    "loss": "{:g}% loss",
    "gemodel": "bursty loss",
    "trace": "trace",
    "bw": "{:g} Mbit/s",
    "delay": "{:g} ms",
    "jitter": "± {:g} ms",
    "queue": "queue {:,}",
}

_RATE_SECONDS = 0.9  # at least; rates over less would flicker
_ETHERNET_BYTES = 14

Json = dict[str, object]


# The layout


def page_layout(plan: Plan, status: Status) -> Json:
    used = plan.links
    if len(used.edges) > MAX_EDGES:
        raise InputError(f"the page draws at most {MAX_EDGES:,} edges; use `slnc status --watch` for this network")
    layout, region = lay_out(plan.topology, used, {}), plan.region
    held_levels = range((region.top_level if region.by_sets or region.why else plan.capacity) + 1)
    return {
        "name": status["name"],
        "about": _about(plan, status),
        "nodes": [_node_shape(layout, name) | {"role": used.role(name)} for name in used.nodes],
        "edges": _edge_shapes(layout, plan),
        "sets": [{"name": name, "edges": link_ids} for name, link_ids in sets_in_use(used).items()],
        "unused_nodes": [_node_shape(layout, name) for name in layout.nodes if name not in used.nodes],
        "unused_edges": [_curve(layout, edge_id) for edge_id in layout.curves if edge_id not in used.edge_index],
        "modes": [*plan.modes, *(Mode(0, level) for level in held_levels)],
        "traffic_range": (MIN_MBIT, MAX_MBIT),
    }


def _about(plan: Plan, status: Status) -> list[str]:
    facts = [
        backend_in_words(status["backend"], status["default_bw"]),
        f"scheme {plan.scheme}",
        f"construction {plan.construction}",
        f"C = {plan.capacity}",
        str(plan.code.field),
    ]
    if plan.unit:
        facts.append(f"lanes of {plan.unit:g} Mbit/s")
    if plan.topology.wiretap is not None:
        facts.append(count(len(plan.topology.wiretap), "wiretap set"))
    return facts


def _node_shape(layout: Layout, name: str) -> Json:
    return {"name": name, "label": label(name, _LONGEST_NAME), "at": _point(layout, layout.nodes[name])}


def _edge_shapes(layout: Layout, plan: Plan) -> list[Json]:
    names, sets, usage = link_names(plan.links), sets_by_link(plan.links), link_usage(plan)
    return [
        {
            "name": edge.id,
            "label": label(names[edge.id]),
            "tail": edge.tail,
            "head": edge.head,
            "curve": _curve(layout, edge.id),
            "sets": sets.get(edge.id, []),
            "usage": usage.get(edge.id),
        }
        for edge in plan.links.edges
    ]


def _point(layout: Layout, point: Array) -> tuple[float, float]:
    return round(float(point[0]), 1), round(layout.height - float(point[1]), 1)


def _curve(layout: Layout, edge_id: str) -> list[tuple[float, float]]:
    return [_point(layout, point) for point in layout.curves[edge_id]]


# The state


class _Sample(NamedTuple):
    moment: float
    status: Status


class StatusWindow:
    """The statuses of about the last second, from which the rates come."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._network = plan, plan.links
        self._samples: deque[_Sample] = deque()
        self._formulas: dict[Mode, dict[str, str]] = {}

    @property
    def latest(self) -> Status:
        return self._samples[-1].status

    @property
    def moment(self) -> float:
        return self._samples[-1].moment

    @property
    def mode(self) -> Mode:
        return Mode(self.latest["rate"], self.latest["level"])

    def add(self, status: Status, moment: float) -> None:
        self._samples.append(_Sample(moment, status))
        while len(self._samples) > 2 and moment - self._samples[1].moment > _RATE_SECONDS:
            self._samples.popleft()

    def describe(self) -> Json:
        (then, before), (now, status) = self._samples[0], self._samples[-1]
        to_mbit = 8e-6 / (now - then) if now > then else 0
        frame_mbit = (status["mtu"] + _ETHERNET_BYTES) * to_mbit
        carried = self._carried()
        suspects = _likeliest_suspects(status)
        return {
            "moment": now,
            "mode": self.mode,
            "traffic_mbit": status["traffic_mbit"],
            "remarks": remarks(status),
            "nodes": [
                _node_state(status["nodes"][name], before["nodes"][name], to_mbit) for name in self._network.nodes
            ],
            "edges": [
                _edge_state(status["edges"][edge.id], before["edges"][edge.id], frame_mbit)
                | {"carries": carried.get(edge.id), "is_suspect": edge.id in suspects}
                for edge in self._network.edges
            ],
        }

    def _carried(self) -> dict[str, str]:
        if self.mode.rate and self.mode not in self._formulas:
            self._formulas[self.mode] = formulas.on_edges(self._plan, self.mode)
        return self._formulas.get(self.mode, {})


def _likeliest_suspects(status: Status) -> set[str]:
    """Where one sink names some of the edges that another does, its shorter list explains the noise at both."""
    lists = [set(node["suspects"]) for node in status["nodes"].values() if node.get("suspects")]
    return {edge_id for edge_ids in lists if not any(other < edge_ids for other in lists) for edge_id in edge_ids}


def _node_state(node: NodeReport, before: NodeReport, to_mbit: float) -> Json:
    gained = max(node.get("bytes", 0) - before.get("bytes", 0), 0)
    shown: Json = {"updates": node["configurations"], "restarts": node["restarts"], "state": node["state"]}
    return shown | {"machine": node["machine"], "bytes": node.get("bytes", 0), "mbit": round(gained * to_mbit, 2)}


def _edge_state(edge: EdgeReport, before: EdgeReport, frame_mbit: float) -> Json:
    frames = max(edge["frames"] - before["frames"], 0)
    problems: Json = {
        "is_cut": not edge["up"],
        "is_lossy": bool(edge["loss"] or edge["gemodel"]),
        "is_jammed": bool(edge["corrupt"]),
    }
    settings: Json = dict(edge)
    notes = [] if edge["up"] else ["cut"]
    notes += [text.format(settings[key]) for key, text in _NOTES.items() if settings[key]]
    traffic: Json = {"mbit": round(frames * frame_mbit, 3), "bw": edge["bw"]}
    return problems | traffic | {"state": link_state(edge), "notes": notes}
