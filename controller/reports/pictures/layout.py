"""The geometry of a network's picture, in points from the lower left corner.

`positions.py` places the nodes. Edges then bend apart from their parallel twins, around other nodes, and across few
other edges. Last, each label gets a place on no node and on no other label, and on as few edges as can be.
"""

import functools
import itertools
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from slnc.algebra.field import Array
from slnc.controller.reports.pictures.positions import Positions, arrange, has_geography
from slnc.controller.reports.pictures.style import FONT, label
from slnc.topologies import Edge, Network

_CLEARANCE, _TWINS_APART = 15, 16  # points
_BENDS = (0.0, 0.08, -0.08, 0.16, -0.16, 0.3, -0.3, 0.45, -0.45, 0.6, -0.6)  # of the edge's length
_MOST_UNTANGLED = 60  # edges

Kind = Literal["end", "relay", "unused", "edge"]  # an end is the source or a sink
SIZES: dict[Kind, float] = {"end": 11, "relay": 9, "unused": 8, "edge": 8}
_PADDING = 1.5
_ALONG_AN_EDGE = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.2, 0.8])
_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 315, 225, 20, 160, 200, 340, 70, 110, 250, 290])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_RING_STEP = 9

MAX_EDGES = 2000
RADII: dict[Kind, float] = {"end": 9, "relay": 5.5, "unused": 3}
_MARGIN = 14
_FEW_NODES, _MOST_NAMED = 40, 400
_MOST_UNUSED_OFF_A_MAP = 400  # edges
_LONGEST_NAME, _LONGEST_FORMULA = 22, 44


class Curve(NamedTuple):
    """A quadratic Bézier curve."""

    tail: Array
    control: Array
    head: Array

    def at(self, along: Array) -> Array:
        """A row for each fraction of the way."""
        t = along[:, None]
        return (1 - t) ** 2 * self.tail + 2 * t * (1 - t) * self.control + t**2 * self.head

    def points(self, apart: float = 6) -> Array:
        return self.at(np.linspace(0, 1, 3 + int(np.linalg.norm(self.head - self.tail) / apart)))

    def ending_short(self, distance: float) -> "Curve":
        """So that an arrow's tip touches its node, and does not lie under it."""
        way_in = self.head - self.control
        return self._replace(head=self.head - distance * way_in / np.linalg.norm(way_in))


class Label(NamedTuple):
    """`owner` is a node's name or an edge's id. One that had to move away has a line to its `anchor`."""

    owner: str
    text: str
    kind: Kind
    centre: Array
    half_size: Array
    anchor: Array | None


@dataclass(frozen=True)
class Layout:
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


def lay_out(whole: Network, used: Network, edge_labels: Mapping[str, str]) -> Layout:
    most_unused = MAX_EDGES if has_geography(whole) else _MOST_UNUSED_OFF_A_MAP
    shown = whole if len(whole.edges) - len(used.edges) <= most_unused else used
    texts = {edge_id: label(text, _LONGEST_FORMULA) for edge_id, text in edge_labels.items()}
    placed = arrange(shown, _spacing(shown, texts))
    curves = _bend_edges(shown.edges, placed, untangle=not has_geography(shown))
    labels = _labels(used, placed, curves, texts)

    corners = [each.centre + sign * each.half_size for each in labels for sign in (-1, 1)]
    everything = np.vstack([*placed.values(), *corners, *(curve.points(30) for curve in curves.values())])
    origin = everything.min(axis=0) - _MARGIN
    width, height = everything.max(axis=0) + _MARGIN - origin
    return Layout(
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


def _labels(used: Network, placed: Positions, curves: dict[str, Curve], texts: Mapping[str, str]) -> list[Label]:
    kinds = {name: kind_of(used, name) for name in placed}
    reaches = np.array([RADII[kind] + 1 for kind in kinds.values()])
    lines = np.vstack([curves[edge.id].points(3) for edge in used.edges])
    labeller = _Labeller(np.array(list(placed.values())), reaches, lines)

    def name_all(wanted: Kind) -> None:
        for name, kind in kinds.items():
            if kind == wanted and (kind == "end" or len(placed) <= _MOST_NAMED):
                labeller.beside(name, label(name, _LONGEST_NAME), kind, placed[name], RADII[kind] + 1)

    name_all("end")
    name_all("relay")
    shortest_first = sorted(texts, key=lambda edge_id: np.linalg.norm(curves[edge_id].head - curves[edge_id].tail))
    for edge_id in shortest_first:
        labeller.along(edge_id, texts[edge_id], curves[edge_id])
    name_all("unused")
    return labeller.labels


def _moved(placed: Label, by: np.ndarray) -> Label:
    return placed._replace(centre=placed.centre + by, anchor=None if placed.anchor is None else placed.anchor + by)


# Bending the edges


def _bend_edges(edges: Sequence[Edge], placed: Positions, untangle: bool) -> dict[str, Curve]:
    """With `untangle`, an edge that skips rows also bends to cross fewer edges."""
    bundles = defaultdict(list)
    for edge in edges:
        bundles[tuple(sorted((edge.tail, edge.head)))].append(edge)
    names, points = np.array(list(placed), object), np.array(list(placed.values()))
    segments = np.array([(placed[one], placed[other]) for one, other in bundles])
    heights = np.abs(segments[:, 0, 1] - segments[:, 1, 1])
    curves = {}
    for number, ((one, other), twins) in enumerate(bundles.items()):
        skips_rows = heights[number] > 1.5 * heights.min()
        avoids = untangle and skips_rows and len(edges) <= _MOST_UNTANGLED
        to_avoid = np.delete(segments, number, axis=0) if avoids else segments[:0]
        bend = _best_bend(placed[one], placed[other], points[(names != one) & (names != other)], to_avoid)
        for place, edge in enumerate(twins):
            aside = 2 * _TWINS_APART * (place - (len(twins) - 1) / 2)
            control = _control(placed[one], placed[other], bend, aside)
            curves[edge.id] = Curve(placed[edge.tail], control, placed[edge.head])
    return {edge.id: curves[edge.id] for edge in edges}


def _control(start: Array, stop: Array, bend: float, aside: float = 0) -> Array:
    normal = np.array([stop[1] - start[1], start[0] - stop[0]])
    return (start + stop) / 2 + (bend + aside / np.linalg.norm(normal)) * normal


def _best_bend(start: Array, stop: Array, nodes: Array, segments: Array) -> float:
    reach = 0.6 * np.linalg.norm(stop - start) + _CLEARANCE
    near = nodes[np.linalg.norm(nodes - (start + stop) / 2, axis=1) < reach]
    costs = []
    for bend in _BENDS:
        path = Curve(start, _control(start, stop, bend), stop).points()[1:-1]
        room = np.linalg.norm(path[:, None] - near, axis=2).min(initial=_CLEARANCE)
        costs.append((-round(room / 3), _crossings(path, segments), abs(bend), bend))
        if room == _CLEARANCE and not costs[-1][1]:
            break
    return min(costs)[-1]


def _crossings(path: Array, segments: Array) -> int:
    def side(start: Array, stop: Array, point: Array) -> Array:
        way, offset = stop - start, point - start
        return way[..., 0] * offset[..., 1] > way[..., 1] * offset[..., 0]

    a, b, c, d = path[:-1, None], path[1:, None], segments[:, 0], segments[:, 1]
    return int(((side(a, b, c) != side(a, b, d)) & (side(c, d, a) != side(c, d, b))).sum())


# Placing the labels


@functools.lru_cache(maxsize=4096)
def half_size(text: str, kind: Kind) -> Array:
    size = SIZES[kind]
    font = FontProperties(family=FONT, size=size, weight="bold" if kind == "end" else "normal")
    with warnings.catch_warnings(action="ignore"):  # a letter that the font lacks is reported when it is drawn
        width, _, _ = text_to_path.get_text_width_height_descent(text, font, ismath=False)
    wide_letters = sum(ord(letter) >= 0x2E80 for letter in text)  # another font draws those, a full square each
    return np.array([width + 0.5 * size * wide_letters, 1.2 * size]) / 2 + _PADDING


class _Labeller:
    """Labels that are placed first get the best places. `lines` has points along the edges that matter."""

    def __init__(self, nodes: Array, radii: Array, lines: Array) -> None:
        self._centres, self._halves = nodes, np.column_stack([radii, radii])
        self._lines = lines
        self.labels: list[Label] = []

    def beside(self, owner: str, text: str, kind: Kind, node: Array, radius: float) -> None:
        """A label of an unused node is left out if there is no room right beside it."""
        half = half_size(text, kind)
        for ring, places in enumerate(_rings(node, half, radius + 1)):
            if self._take(Label(owner, text, kind, node, half, node if ring else None), places) or kind == "unused":
                return

    def along(self, owner: str, text: str, curve: Curve) -> None:
        half, on_it = half_size(text, "edge"), curve.at(_ALONG_AN_EDGE)
        if self._take(Label(owner, text, "edge", on_it[0], half, None), on_it):
            return
        for places in _rings(on_it[0], half, _RING_STEP):
            if self._take(Label(owner, text, "edge", on_it[0], half, on_it[0]), places):
                return

    def _take(self, label: Label, places: Array) -> bool:
        """The free place that covers least of the edges; of equals, the first."""
        overlaps = np.abs(places[:, None] - self._centres) < label.half_size + self._halves
        free = places[~overlaps.all(axis=2).any(axis=1)]
        if not len(free):
            return False
        low, high = free.min(axis=0) - label.half_size, free.max(axis=0) + label.half_size
        near = self._lines[((self._lines > low) & (self._lines < high)).all(axis=1)]
        covered = (np.abs(free[:, None] - near) < label.half_size).all(axis=2).sum(axis=1)
        best = free[(covered + 0.3 * np.arange(len(free))).argmin()]
        self._centres = np.vstack([self._centres, best])
        self._halves = np.vstack([self._halves, label.half_size])
        self.labels.append(label._replace(centre=best))
        return True


def _rings(point: Array, half: Array, first_gap: float) -> Iterator[Array]:
    """Places around a point, ever farther away."""
    for gap in itertools.count(first_gap, _RING_STEP):
        reach = np.min((half + gap) / np.maximum(np.abs(_DIRECTIONS), 1e-9), axis=1)
        yield point + reach[:, None] * _DIRECTIONS
