"""What the live page is sent of an emulation: its layout once, and then its state, with rates in place of counts.

Nodes and edges are lists, in the same order in every message. The page's y runs downwards.
"""

from collections import deque
from typing import NamedTuple

from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.controller.core import formulas
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.status import EdgeReport, NodeReport, Status
from slnc.controller.errors import InputError
from slnc.controller.plans.tap_text import sets_in_use
from slnc.controller.reports.pictures.captions import link_names, link_usage, sets_by_link
from slnc.controller.reports.pictures.layout import MAX_EDGES, SIZES, Kind, Label, Layout, kind_of, lay_out
from slnc.controller.wording import link_state
from slnc.topologies import Edge

_RADII: dict[Kind, float] = {"end": 13, "relay": 9, "unused": 3}  # with room for the count of updates
_MOST_LABELLED = 60

_RATE_SECONDS = 0.9  # at least; rates over less would flicker
_ETHERNET_BYTES = 14

Json = dict[str, object]


# The layout


def page_layout(plan: Plan) -> Json:
    used = plan.links
    if len(used.edges) > MAX_EDGES:
        raise InputError(f"the page draws at most {MAX_EDGES:,} edges; use `slnc status --watch` for this network")
    layout = lay_out(plan.topology, used, link_names(used) if len(used.edges) <= _MOST_LABELLED else {}, _RADII)
    sets, usage, region = sets_by_link(used), link_usage(plan), plan.region
    held_levels = range((region.top_level if region.by_sets or region.why else plan.capacity) + 1)
    return {
        "width": layout.width,
        "height": layout.height,
        "nodes": [_node_shape(layout, name) for name in used.nodes],
        "edges": [
            _edge_shape(layout, edge) | {"sets": sets.get(edge.id, []), "usage": usage.get(edge.id)}
            for edge in used.edges
        ],
        "sets": [{"name": name, "edges": link_ids} for name, link_ids in sets_in_use(used).items()],
        "unused_nodes": [_point(layout, at) for name, at in layout.nodes.items() if name not in used.nodes],
        "unused_edges": [_path(layout, *curve) for edge, curve in layout.curves.items() if edge not in used.edge_index],
        "labels": [_label(layout, label) for label in layout.labels],
        "modes": [*plan.modes, *(Mode(0, level) for level in held_levels)],
        "about": f"C = {plan.capacity} · {plan.code.field} · construction {plan.construction}",
    }


def _node_shape(layout: Layout, name: str) -> Json:
    radius = _RADII[kind_of(layout.used, name)]
    return {"name": name, "role": layout.used.role(name), "at": _point(layout, layout.nodes[name]), "radius": radius}


def _edge_shape(layout: Layout, edge: Edge) -> Json:
    curve = layout.curves[edge.id].ending_short(_RADII[kind_of(layout.used, edge.head)] + 5)
    return {"name": edge.id, "tail": edge.tail, "head": edge.head, "path": _path(layout, *curve)}


def _label(layout: Layout, label: Label) -> Json:
    anchor = None if label.anchor is None else _point(layout, label.anchor)
    place = {"at": _point(layout, label.centre), "anchor": anchor}
    return {"owner": label.owner, "text": label.text, "kind": label.kind, "size": SIZES[label.kind], **place}


def _point(layout: Layout, point: Array) -> tuple[float, float]:
    return round(float(point[0]), 1), round(layout.height - float(point[1]), 1)


def _path(layout: Layout, tail: Array, control: Array, head: Array) -> str:
    return "M{} {} Q{} {} {} {}".format(*_point(layout, tail), *_point(layout, control), *_point(layout, head))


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
        return {
            "moment": now,
            "mode": self.mode,
            "traffic_mbit": status["traffic_mbit"],
            "nodes": [
                _node_state(status["nodes"][name], before["nodes"][name], to_mbit) for name in self._network.nodes
            ],
            "edges": [
                _edge_state(status["edges"][edge.id], before["edges"][edge.id], frame_mbit)
                | {"carries": carried.get(edge.id)}
                for edge in self._network.edges
            ],
        }

    def _carried(self) -> dict[str, str]:
        if self.mode.rate and self.mode not in self._formulas:
            self._formulas[self.mode] = formulas.on_edges(self._plan, self.mode)
        return self._formulas.get(self.mode, {})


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
    return problems | {"state": link_state(edge), "mbit": round(frames * frame_mbit, 3)}
