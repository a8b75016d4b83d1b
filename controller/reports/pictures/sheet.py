"""The geometry of a network's picture: nodes, curves and labels, in points from the lower left corner."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from slnc.controller.reports.pictures.curves import Curve, bend_edges
from slnc.controller.reports.pictures.labels import Kind, Label, Labeller
from slnc.controller.reports.pictures.positions import Positions, arrange, has_geography
from slnc.controller.reports.pictures.style import label
from slnc.topologies import Network

MAX_EDGES = 2000
RADII: dict[Kind, float] = {"end": 9, "relay": 5.5, "unused": 3}

_MARGIN = 14
_FEW_NODES, _MOST_NAMED = 40, 400
_MOST_UNUSED_OFF_A_MAP = 400  # edges
_LONGEST_NAME, _LONGEST_FORMULA = 22, 44


@dataclass(frozen=True)
class Sheet:
    """`shown` may have more than the network that is `used`."""

    used: Network
    shown: Network
    nodes: Positions
    curves: dict[str, Curve]
    labels: list[Label]
    width: float
    height: float


def kind_of(used: Network, node: str) -> Kind:
    if node not in used.nodes:
        return "unused"
    return "relay" if used.role(node) == "relay" else "end"


def lay_out(
    whole: Network, used: Network, edge_labels: Mapping[str, str], radii: Mapping[Kind, float] = RADII
) -> Sheet:
    most_unused = MAX_EDGES if has_geography(whole) else _MOST_UNUSED_OFF_A_MAP
    shown = whole if len(whole.edges) - len(used.edges) <= most_unused else used
    texts = {edge_id: label(text, _LONGEST_FORMULA) for edge_id, text in edge_labels.items()}
    placed = arrange(shown, _spacing(shown, texts))
    curves = bend_edges(shown.edges, placed, untangle=not has_geography(shown))
    labels = _labels(used, placed, curves, texts, radii)

    corners = [each.centre + sign * each.half_size for each in labels for sign in (-1, 1)]
    everything = np.vstack([*placed.values(), *corners, *(curve.points(30) for curve in curves.values())])
    origin = everything.min(axis=0) - _MARGIN
    width, height = everything.max(axis=0) + _MARGIN - origin
    return Sheet(
        used,
        shown,
        {name: point - origin for name, point in placed.items()},
        {edge_id: Curve(*(point - origin for point in curve)) for edge_id, curve in curves.items()},
        [_moved(each, -origin) for each in labels],
        float(width),
        float(height),
    )


def _spacing(shown: Network, edge_labels: Mapping[str, str]) -> float:
    """Between neighbours. Formulas on the edges need more."""
    usual = 78 if len(shown.nodes) <= _FEW_NODES else 56
    typical_label = float(np.median([len(text) for text in edge_labels.values()] or [0]))
    return usual + 3.2 * max(typical_label - 5, 0)


def _labels(
    used: Network, placed: Positions, curves: dict[str, Curve], texts: Mapping[str, str], radii: Mapping[Kind, float]
) -> list[Label]:
    kinds = {name: kind_of(used, name) for name in placed}
    reaches = np.array([radii[kind] + 1 for kind in kinds.values()])
    lines = np.vstack([curves[edge.id].points(3) for edge in used.edges])
    labeller = Labeller(np.array(list(placed.values())), reaches, lines)

    def name_all(wanted: Kind) -> None:
        for name, kind in kinds.items():
            if kind == wanted and (kind == "end" or len(placed) <= _MOST_NAMED):
                labeller.beside(name, label(name, _LONGEST_NAME), kind, placed[name], radii[kind] + 1)

    name_all("end")
    name_all("relay")
    shortest_first = sorted(texts, key=lambda edge_id: np.linalg.norm(curves[edge_id].head - curves[edge_id].tail))
    for edge_id in shortest_first:
        labeller.along(edge_id, texts[edge_id], curves[edge_id])
    name_all("unused")
    return labeller.labels


def _moved(placed: Label, by: np.ndarray) -> Label:
    return placed._replace(centre=placed.centre + by, anchor=None if placed.anchor is None else placed.anchor + by)
