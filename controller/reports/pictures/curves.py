"""How edges bend: apart from their parallel twins, around other nodes, and across few other edges."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slnc.algebra.field import Array
from slnc.controller.reports.pictures.positions import Positions
from slnc.topologies import Edge

_CLEARANCE, _TWINS_APART = 15, 16  # points
_BENDS = (0.0, 0.08, -0.08, 0.16, -0.16, 0.3, -0.3, 0.45, -0.45, 0.6, -0.6)  # of the edge's length
_MOST_UNTANGLED = 60  # edges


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


def bend_edges(edges: Sequence[Edge], placed: Positions, untangle: bool) -> dict[str, Curve]:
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
