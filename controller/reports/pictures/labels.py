"""Finds each label a place on no node and on no other label, and on as few edges as can be."""

import functools
import itertools
import warnings
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from slnc.algebra.field import Array
from slnc.controller.reports.pictures.curves import Curve
from slnc.controller.reports.pictures.style import FONT

Kind = Literal["end", "relay", "unused", "edge"]  # an end is the source or a sink
SIZES: dict[Kind, float] = {"end": 11, "relay": 9, "unused": 8, "edge": 8}

_PADDING = 1.5
_ALONG_AN_EDGE = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.2, 0.8])
_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 315, 225, 20, 160, 200, 340, 70, 110, 250, 290])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_RING_STEP = 9


class Label(NamedTuple):
    """`owner` is a node's name or an edge's id. One that had to move away has a line to its `anchor`."""

    owner: str
    text: str
    kind: Kind
    centre: Array
    half_size: Array
    anchor: Array | None


@functools.lru_cache(maxsize=4096)
def half_size(text: str, kind: Kind) -> Array:
    size = SIZES[kind]
    font = FontProperties(family=FONT, size=size, weight="bold" if kind == "end" else "normal")
    with warnings.catch_warnings(action="ignore"):  # a letter that the font lacks is reported when it is drawn
        width, _, _ = text_to_path.get_text_width_height_descent(text, font, ismath=False)
    wide_letters = sum(ord(letter) >= 0x2E80 for letter in text)  # another font draws those, a full square each
    return np.array([width + 0.5 * size * wide_letters, 1.2 * size]) / 2 + _PADDING


class Labeller:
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
