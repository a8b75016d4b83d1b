"""Paints a sheet with matplotlib, on axes whose unit is one point."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from slnc.controller.backends.mininet.cluster.placement import nodes_by_machine
from slnc.controller.reports.pictures.labels import SIZES
from slnc.controller.reports.pictures.sheet import RADII, Sheet, kind_of
from slnc.controller.reports.pictures.style import BLUE, GREEN, GREY, INK, ORANGE, PALE, PURPLE, RED, label

_ROLES = {"source": (ORANGE, "s"), "relay": (BLUE, "o"), "sink": (GREEN, "D")}
_HALOS = ("#f3dd8c", "#bfd9f2", "#e6bfe0", "#bfe3c5", "#f5c4b0", "#d0d0d0", "#9fe0e0", "#d6c8a4", "#c4bff0", "#dbeb9a")
_CHIP = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.88}
_WIDTH_OF_A_MARKER = {"s": 1.6, "o": 2.0, "D": 1.4}  # in radii


@dataclass(frozen=True)
class Marks:
    """What a picture points out. `placement` has each node's machine."""

    tapped: Collection[str] = ()
    failed: Collection[str] = ()
    placement: Mapping[str, str] = field(default_factory=dict)


def paint(axes: Axes, sheet: Sheet, marks: Marks) -> list[Line2D]:
    """Returns the legend's entries."""
    legend = [_dot(role, color, shape) for role, (color, shape) in _ROLES.items()]
    legend += _paint_what_is_unused(axes, sheet)
    legend += _paint_machines(axes, sheet, marks.placement)
    legend += _paint_edges(axes, sheet, marks)
    _paint_nodes(axes, sheet)
    _paint_labels(axes, sheet)
    axes.set(xlim=(0, sheet.width), ylim=(0, sheet.height))
    axes.axis("off")
    return legend


def _dot(name: str, color: str, shape: str, size: float = 6) -> Line2D:
    return Line2D([], [], color=color, marker=shape, markersize=size, ls="", label=name)


def _paint_what_is_unused(axes: Axes, sheet: Sheet) -> list[Line2D]:
    idle = [curve.points() for edge_id, curve in sheet.curves.items() if edge_id not in sheet.used.edge_index]
    axes.add_collection(LineCollection(idle, colors=PALE, linewidths=0.7, zorder=0))
    if unused := [point for name, point in sheet.nodes.items() if name not in sheet.used.nodes]:
        xs, ys = np.transpose(unused)
        axes.scatter(xs, ys, s=(2 * RADII["unused"]) ** 2, color=PALE, lw=0, zorder=3, gid="unused-nodes")
    return [Line2D([], [], color=PALE, label="not used")] if idle else []


def _paint_machines(axes: Axes, sheet: Sheet, placement: Mapping[str, str]) -> list[Line2D]:
    """A halo behind each node."""
    legend = []
    for (machine, nodes), color in zip(nodes_by_machine(placement).items(), itertools.cycle(_HALOS), strict=False):
        xs, ys = np.transpose([sheet.nodes[node] for node in nodes])
        axes.scatter(xs, ys, s=27**2, color=color, lw=0, zorder=0.5)
        legend.append(_dot(f"on {label(machine)}", color, "o", size=11))
    return legend


def _paint_edges(axes: Axes, sheet: Sheet, marks: Marks) -> list[Line2D]:
    for edge in sheet.used.edges:
        curve = sheet.curves[edge.id]
        if edge.id in marks.tapped:
            axes.plot(*curve.points().T, color=PURPLE, lw=8, alpha=0.5, zorder=1)
        visible = curve.ending_short(RADII[kind_of(sheet.used, edge.head)])
        path = Path(np.array(visible), [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        color, dashes = (RED, "--") if edge.id in marks.failed else (GREY, "-")
        arrow = FancyArrowPatch(
            path=path, arrowstyle="-|>", mutation_scale=10, color=color, ls=dashes, lw=1.2, zorder=2
        )
        axes.add_artist(arrow)
    legend = [Line2D([], [], color=PURPLE, lw=6, alpha=0.5, label="tapped")] if marks.tapped else []
    return legend + ([Line2D([], [], color=RED, ls="--", label="failed, lossy or jammed")] if marks.failed else [])


def _paint_nodes(axes: Axes, sheet: Sheet) -> None:
    for role, (color, shape) in _ROLES.items():
        if names := [name for name in sheet.used.nodes if sheet.used.role(name) == role]:
            xs, ys = np.transpose([sheet.nodes[name] for name in names])
            width = _WIDTH_OF_A_MARKER[shape] * RADII[kind_of(sheet.used, names[0])]
            outline = 0 if role == "relay" else 1
            axes.scatter(
                xs, ys, s=width**2, c=color, marker=shape, edgecolors=INK, lw=outline, zorder=3, gid=f"{role}s"
            )


def _paint_labels(axes: Axes, sheet: Sheet) -> None:
    for each in sheet.labels:
        if each.anchor is not None:
            axes.plot(*np.transpose([each.anchor, each.centre]), color=INK, lw=0.5, ls=":", zorder=2.5)
        x, y = each.centre
        color, weight = GREY if each.kind == "unused" else INK, "bold" if each.kind == "end" else "normal"
        text = axes.text(x, y, each.text, ha="center", va="center", bbox=_CHIP, zorder=4)
        text.set(size=SIZES[each.kind], color=color, weight=weight)
