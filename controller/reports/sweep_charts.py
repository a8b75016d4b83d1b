"""A sweep's curves: each measure against the name that has the most values, with a series for the other names.

Each figure is one column of a paper wide, and tells its series apart by shape, not only by colour.
"""

import functools
import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from slnc.algebra.integers import divide_up
from slnc.controller.experiments.sweep_tables import measured_figures
from slnc.controller.experiments.tables import Row
from slnc.controller.experiments.variation import Variation, as_cell
from slnc.controller.reports.pictures.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, label
from slnc.topologies import TopologyError
from slnc.topologies.impairments import impairment

COLUMN_INCHES = 3.4
_PLOT_INCHES, _LEGEND_ROW_INCHES, _LETTERS_A_ROW = 2.1, 0.17, 48
_FONT_SIZE = 8
_MOST_FIGURES = 12  # of each measure
_MOST_OF_PROGRAMS = 12  # of the figures that programs print, so many are plotted

# By a scenario's key: the quantity, and its unit.
_QUANTITIES = {
    "loss": ("loss", "%"),
    "corrupt": ("jammed payloads", "%"),
    "repair": ("repair", "%"),
    "delay": ("delay", "ms"),
    "jitter": ("jitter", "ms"),
    "bw": ("link bandwidth", "Mbit/s"),
    "queue": ("queue", "frames"),
    "mbit": ("offered traffic", "Mbit/s"),
    "size": ("packet size", "bytes"),
    "mtu": ("MTU", "bytes"),
    "memory": ("memory budget", "MB"),
    "seconds": ("duration", "s"),
    "at": ("time of the event", "s"),
    "rate": ("rate ω", "symbols"),
    "level": ("level r", "taps"),
    "for_level": ("level r", "taps"),
    "max_level": ("highest level", "taps"),
    "unit": ("lane", "Mbit/s"),
}
_WITH_UNITS = ("loss", "corrupt", "repair", "delay", "jitter", "bw", "queue")
_COUNTED = {"tap": "tapped edges", "edges": "tapped edges", "nodes": "tapped nodes", "edge": "failed or changed links"}


class Axis(NamedTuple):
    """`places` are by a value's cell. Values that are no quantities stand at 0, 1, 2, …, under their `names`."""

    name: str
    title: str
    places: dict[object, float]
    names: list[str] | None = None


class _Look(NamedTuple):
    color: str
    marker: str
    is_filled: bool
    dashes: str


_LOOKS = (
    _Look(INK, "o", True, "-"),
    _Look(RED, "s", False, "--"),
    _Look(BLUE, "^", True, ":"),
    _Look(GREEN, "D", False, "-."),
    _Look(ORANGE, "v", True, "-"),
    _Look(PURPLE, "P", False, "--"),
)


class _Measure(NamedTuple):
    column: str
    title: str
    prediction: str | None = None
    theory: str = ""


_MEASURES = {
    "delivery": _Measure("delivered", "delivered (share of bytes)", "predicted_survived", "generations that survive"),
    "survival": _Measure(
        "survived", "survived (share of traffic due)", "predicted_survived", "by the kernels and loss"
    ),
    "goodput": _Measure("goodput_mbit", "goodput (Mbit/s)", "predicted_goodput_mbit", "by ω, links and loss"),
    "latency": _Measure("latency_p50_ms", "median latency (ms)"),
    "leakage": _Measure("leaked", "leaked (symbols per generation)", "predicted_leaked", "the plan's leak"),
    "outages": _Measure("outage_seconds", "time in outages (s)"),
}


def figures(variation: Variation, points: Sequence[Row]) -> dict[str, Figure]:
    """By name. Beyond six series, "goodput-2" follows "goodput"."""
    axis, series = axis_of(variation), defaultdict(list)
    for point in points:
        others = (in_a_legend(variation, name, point[name]) for name in variation.values if name != axis.name)
        series[", ".join(others)].append(point)
    named = list(series.items())
    groups = [dict(named[first : first + len(_LOOKS)]) for first in range(0, len(named), len(_LOOKS))]
    measures = _MEASURES | {
        re.sub(r"[^\w.-]", "_", column, flags=re.ASCII)[:80]: _Measure(column, label(column))
        for column in measured_figures(points)[:_MOST_OF_PROGRAMS]
    }
    if not any(point["outage_seconds"] for point in points):
        del measures["outages"]
    return {
        name if number == 1 else f"{name}-{number}": _figure(axis, measure, group)
        for name, measure in measures.items()
        for number, group in enumerate(groups[:_MOST_FIGURES], 1)
        if any(point[measure.column] is not None for point in itertools.chain(*group.values()))
    }


def _figure(axis: Axis, measure: _Measure, series: dict[str, list[Row]]) -> Figure:
    figure = Figure()
    axes, legend = figure.subplots(), dict[str, Artist]()
    for (name, points), look in zip(series.items(), _LOOKS, strict=False):
        ordered = sorted(points, key=lambda point: axis.places[point.get(axis.name)])
        legend[label(name or "measured", _LETTERS_A_ROW)] = _plot(axes, axis, measure, ordered, look)
    everything = list(itertools.chain(*series.values()))
    if measure.prediction and any(point[measure.prediction] is not None for point in everything):
        line = Line2D([], [], color=GREY, lw=1)
        if axis.names or len(axis.places) == 1:
            line.set(ls="", marker="_", markersize=12)
        legend[f"lines, in theory: {measure.theory}"] = line
    if any(point["processor_limited_runs"] for point in everything):
        legend["limited by the processor"] = Line2D([], [], color=INK, ls="", marker="x", markersize=9, mew=0.7)
    _label_axes(axes, axis, measure)
    columns = 2 if 2 * max(map(len, legend)) + 8 <= _LETTERS_A_ROW else 1
    rows = divide_up(len(legend), columns)
    figure.set_size_inches(COLUMN_INCHES, _PLOT_INCHES + _LEGEND_ROW_INCHES * rows)
    figure.legend(
        legend.values(), legend, loc="outside lower center", ncols=columns, fontsize=_FONT_SIZE, labelspacing=0.3
    )
    return figure


def _plot(axes: Axes, axis: Axis, measure: _Measure, points: list[Row], look: _Look) -> Artist:
    """Markers are measured, and lines are theory."""

    def column(key: str) -> np.ndarray:
        return np.array([point[key] for point in points], float)

    places, means = np.array([axis.places[point.get(axis.name)] for point in points]), column(measure.column)
    has_theory = bool(measure.prediction) and not np.isnan(column(measure.prediction or measure.column)).all()
    has_lines = not axis.names and len(points) > 1
    if measure.prediction and has_lines:
        axes.plot(places, column(measure.prediction), color=look.color, ls=look.dashes, lw=1)
    elif measure.prediction:
        axes.plot(places, column(measure.prediction), color=look.color, ls="", marker="_", markersize=14)
    widths = np.nan_to_num(column(f"{measure.column}_ci95"))
    axes.errorbar(places, means, widths, ls="", color=look.color, lw=0.8, capsize=2.5, capthick=0.8)
    size, face = (4, look.color) if look.is_filled else (5.5, "none")
    marked = functools.partial(
        Line2D, color=look.color, marker=look.marker, markersize=size, markeredgewidth=0.9, markerfacecolor=face
    )
    axes.add_line(marked(places, means, ls=""))
    limited = column("processor_limited_runs") > 0
    axes.plot(places[limited], means[limited], color=INK, ls="", marker="x", markersize=9, mew=0.7)
    return marked([], [], ls=look.dashes if has_theory and has_lines else "", lw=1)


def _label_axes(axes: Axes, axis: Axis, measure: _Measure) -> None:
    axes.set_xlabel(label(axis.title), size=_FONT_SIZE)
    axes.set_ylabel(measure.title, size=_FONT_SIZE)
    axes.tick_params(labelsize=_FONT_SIZE)
    is_a_share = measure.column in ("delivered", "survived")
    top = 1 if is_a_share else max(axes.get_ylim()[1], 1 if measure.column == "leaked" else 0)
    is_of_a_program = "." in measure.column  # and may be negative
    axes.set_ylim(min(-0.04 * top, axes.get_ylim()[0] if is_of_a_program else 0), 1.04 * top)
    if measure.column == "leaked":
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    if axis.names:
        is_crowded = sum(len(name) + 2 for name in axis.names) > _LETTERS_A_ROW - 8
        axes.set_xticks(range(len(axis.names)), [label(name, 20) for name in axis.names])
        if is_crowded:
            for tick in axes.get_xticklabels():
                tick.set(rotation=35, ha="right", rotation_mode="anchor")
        axes.set_xlim(-0.5, len(axis.names) - 0.5)
    elif all(float(place).is_integer() for place in axis.places.values()):
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


# The horizontal axis, and the words for the other names


def axis_of(variation: Variation) -> Axis:
    """The name with the most values. Schemes are the series, if anything else varies."""
    if not variation.values:
        return Axis("", "", {None: 0}, ["all runs"])
    name = max(variation.values, key=lambda each: _rank_for_the_axis(variation, each))
    setting, values = variation.settings[name], variation.values[name]
    cells, numbers = list(map(as_cell, values)), [_as_number(setting, value) for value in values]
    if len({number for number in numbers if number is not None}) < len(values):
        title = {"switch": "mode"}.get(setting, setting)
        return Axis(
            name, title, {cell: place for place, cell in enumerate(cells)}, [_short(setting, value) for value in values]
        )
    quantity, unit = (_COUNTED[setting], "count") if setting in _COUNTED else _QUANTITIES[setting]
    return Axis(name, f"{quantity} ({unit})", {cell: number or 0 for cell, number in zip(cells, numbers, strict=True)})


def _rank_for_the_axis(variation: Variation, name: str) -> float:
    values = len(variation.values[name])
    return min(values, 1.5) if variation.settings[name] == "scheme" else values


def in_a_legend(variation: Variation, name: str, cell: object) -> str:
    """Such as "repair 25%"."""
    setting = variation.settings[name]
    value = next(value for value in variation.values[name] if as_cell(value) == cell)
    if list(variation.settings.values()).count(setting) > 1:
        return f"{name} = {cell}"
    if setting == "scheme":
        return str(cell)
    if setting not in _QUANTITIES:
        return f"{'mode' if setting == 'switch' else setting} {_short(setting, value)}"
    quantity, unit = _QUANTITIES[setting]
    if setting == "queue" and _as_number(setting, value) == 0:
        return "queue unlimited"
    if setting in ("rate", "level", "for_level"):
        return f"{quantity} = {cell}"
    return (
        f"{quantity} {cell}" if isinstance(cell, str) else f"{quantity} {cell:.10g}{'' if unit == '%' else ' '}{unit}"
    )


def _short(setting: str, value: object) -> str:
    if setting == "switch" and isinstance(value, dict) and value.keys() == {"rate", "level"}:
        return f"({value['rate']}, {value['level']})"
    return str(as_cell(value))


def _as_number(setting: str, value: object) -> float | None:
    if setting in _COUNTED:
        return len(value) if isinstance(value, list) else None
    if setting in _WITH_UNITS:
        try:
            return float(impairment(setting, value))
        except TopologyError:
            return None
    cell = as_cell(value)
    return cell if setting in _QUANTITIES and not isinstance(cell, str) else None
