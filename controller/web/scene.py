"""What the page draws once for an emulation: its network, laid out as `draw` does it, and its modes.

Nodes and edges are lists, and later messages keep their order. The page's y runs downwards.
"""

from typing import Any

from slnc.algebra.field import Array
from slnc.controller.core.plan import Plan
from slnc.controller.errors import InputError
from slnc.controller.reports.pictures.labels import SIZES, Kind, Label
from slnc.controller.reports.pictures.sheet import MAX_EDGES, Sheet, kind_of, lay_out
from slnc.topologies import Edge

_RADII: dict[Kind, float] = {"end": 13, "relay": 9, "unused": 3}  # with room for the count of updates
_MOST_LABELLED = 60


def scene_of(plan: Plan) -> dict[str, Any]:
    used = plan.code.network
    if len(used.edges) > MAX_EDGES:
        raise InputError(f"the page draws at most {MAX_EDGES:,} edges; use `slnc status --watch` for this network")
    ids = {edge.id: edge.id for edge in used.edges if len(used.edges) <= _MOST_LABELLED}
    sheet = lay_out(plan.topology, used, ids, _RADII)
    return {
        "width": sheet.width,
        "height": sheet.height,
        "nodes": [_node(sheet, name) for name in used.nodes],
        "edges": [_edge(sheet, edge) for edge in used.edges],
        "unused_nodes": [_point(sheet, at) for name, at in sheet.nodes.items() if name not in used.nodes],
        "unused_edges": [_path(sheet, *curve) for edge, curve in sheet.curves.items() if edge not in used.edge_index],
        "labels": [_label(sheet, label) for label in sheet.labels],
        "capacity": plan.capacity,
        "modes": plan.modes,
        "about": f"C = {plan.capacity} · {plan.code.field} · construction {plan.construction}",
    }


def _node(sheet: Sheet, name: str) -> dict[str, Any]:
    radius = _RADII[kind_of(sheet.used, name)]
    return {"name": name, "role": sheet.used.role(name), "at": _point(sheet, sheet.nodes[name]), "radius": radius}


def _edge(sheet: Sheet, edge: Edge) -> dict[str, Any]:
    curve = sheet.curves[edge.id].ending_short(_RADII[kind_of(sheet.used, edge.head)] + 5)
    return {"name": edge.id, "tail": edge.tail, "head": edge.head, "path": _path(sheet, *curve)}


def _label(sheet: Sheet, label: Label) -> dict[str, Any]:
    anchor = None if label.anchor is None else _point(sheet, label.anchor)
    place = {"at": _point(sheet, label.centre), "anchor": anchor}
    return {"owner": label.owner, "text": label.text, "kind": label.kind, "size": SIZES[label.kind], **place}


def _point(sheet: Sheet, point: Array) -> tuple[float, float]:
    return round(float(point[0]), 1), round(sheet.height - float(point[1]), 1)


def _path(sheet: Sheet, tail: Array, control: Array, head: Array) -> str:
    return "M{} {} Q{} {} {} {}".format(*_point(sheet, tail), *_point(sheet, control), *_point(sheet, head))
