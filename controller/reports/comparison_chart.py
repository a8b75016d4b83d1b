"""The schemes of a sweep side by side, as bars. Two schemes often carry the same, and their curves would coincide."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from slnc.controller.experiments.tables import Row, number
from slnc.controller.experiments.variation import Variation, as_cell
from slnc.controller.reports.pictures.style import BLUE, GREEN, GREY, INK, ORANGE, PALE, SKY, label
from slnc.controller.reports.sweep_charts import axis_of

_MOST_GROUPS = 8
_GROUP_WIDTH = 0.82
_SCHEMES = {  # each one's name in the legend, and its colour
    "coded": ("coded", BLUE),
    "forwarding": ("forwarding", SKY),
    "rlnc": ("random coding (rlnc)", GREEN),
    "tree": ("uncoded tree", ORANGE),
}
_TITLES = dict.fromkeys(("level", "for_level"), "security level (how many taps learn nothing)")


class _Measure(NamedTuple):
    """A bar's height is the column's value times `scale`. `bound` is a column that no scheme can beat."""

    column: str
    title: str
    scale: float = 1
    bound: str | None = None


_MEASURES = {
    "schemes-goodput": _Measure("goodput_mbit", "goodput (Mbit/s)", bound="bound_mbit"),
    "schemes-delivery": _Measure("delivered_of_offered", "delivered (% of what was offered)", scale=100),
}


def figures(variation: Variation, points: Sequence[Row]) -> dict[str, Figure]:
    """None, unless the sweep varies the scheme and at most one other name, with a few values."""
    scheme = next((name for name, setting in variation.settings.items() if setting == "scheme"), None)
    others = [name for name, values in variation.values.items() if name != scheme and len(values) > 1]
    if scheme is None or len(others) > 1 or not any(point["runs"] for point in points):
        return {}
    groups, title = {"": list(points)}, ""
    if others:
        axis = axis_of(variation)
        cells = sorted(map(as_cell, variation.values[axis.name]), key=lambda cell: axis.places[cell])
        names = axis.names or [f"{axis.places[cell]:g}" for cell in cells]
        by_cell = ([point for point in points if point[axis.name] == cell] for cell in cells)
        groups, title = dict(zip(names, by_cell, strict=True)), _TITLES.get(variation.settings[axis.name], axis.title)
    if len(groups) > _MOST_GROUPS:
        return {}
    schemes = list(map(str, variation.values[scheme]))
    bars = {name: {str(point[scheme]): point for point in group} for name, group in groups.items()}
    return {name: _figure(bars, schemes, measure, title) for name, measure in _MEASURES.items()}


def _figure(groups: dict[str, dict[str, Row]], schemes: list[str], measure: _Measure, title: str) -> Figure:
    figure = Figure(figsize=(max(7.0, 0.45 * len(groups) * len(schemes)), 3.3))
    axes, width = figure.subplots(), _GROUP_WIDTH / len(schemes)
    legend: dict[str, Artist] = {_SCHEMES[scheme][0]: Patch(color=_SCHEMES[scheme][1]) for scheme in schemes}
    for place, points in enumerate(groups.values()):
        for turn, scheme in enumerate(schemes):
            if scheme in points:
                middle = place + (turn + 0.5) * width - _GROUP_WIDTH / 2
                _draw_bar(axes, middle, 0.9 * width, _SCHEMES[scheme][1], points[scheme], measure)
        bounds = {number(point, measure.bound) for point in points.values()} - {None} if measure.bound else set()
        if len(bounds) == 1:
            legend["cut bound"] = _draw_bound(axes, place, bounds.pop() or 0)
    if any(point["processor_limited_runs"] for point in itertools.chain(*map(dict.values, groups.values()))):
        legend["limited by the processor"] = Patch(facecolor=GREY, edgecolor="white", hatch="///")
    axes.set_xticks(range(len(groups)), [label(name, 20) for name in groups])
    axes.set(xlabel=label(title, 60), ylabel=measure.title, xlim=(-0.5, len(groups) - 0.5))
    axes.margins(y=0.07)
    axes.set_ylim(bottom=0)
    axes.tick_params(axis="x", length=0)
    columns = len(legend) if len(legend) <= 5 else 3
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=columns, handlelength=1.5)
    return figure


def _draw_bar(axes: Axes, place: float, width: float, color: str, point: Row, measure: _Measure) -> None:
    mean = number(point, measure.column)
    if mean is None:
        note = "no plan" if point["cannot_work"] else "no result"
        axes.annotate(
            note, (place, 0), (0, 4), textcoords="offset points", rotation=90, ha="center", color=GREY, size=8
        )
        return
    height, error = mean * measure.scale, (number(point, f"{measure.column}_ci95") or 0) * measure.scale
    hatch = "///" if point["processor_limited_runs"] else None
    axes.bar(place, height, width, color=color, edgecolor="white", lw=0, hatch=hatch)
    axes.vlines(place, max(height - error, 0), height + error, color=INK, lw=0.9)
    figure = f"{height:.0f}" if height >= 20 else f"{height:.1f}"
    top = place, height + error
    axes.annotate(figure, top, (0, 1.5), textcoords="offset points", ha="center", va="bottom", color=INK, size=8.5)


def _draw_bound(axes: Axes, place: float, mbit: float) -> Artist:
    """As a pale area behind the bars, since a line would cross their figures. Its own figure stands beside it."""
    (area,) = axes.bar(place, mbit, _GROUP_WIDTH + 0.02, color=PALE, alpha=0.55, lw=0, zorder=0.5)
    corner = place + area.get_width() / 2, mbit
    axes.annotate(f"{mbit:.0f}", corner, (2, -1), textcoords="offset points", va="center", color=GREY, size=8.5)
    return area
