"""The picture of a plan: its network, its modes and kernels, and what a tap on it reveals.

`layout.py` says where everything goes. This module paints it with matplotlib, on axes whose unit is one point.
"""

import itertools
import os
import textwrap
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path as CurvePath
from matplotlib.ticker import MaxNLocator

from slnc.algebra.mode import Mode, carrying_modes
from slnc.controller.backends.mininet.cluster.placement import Choice, Machines, Pins, nodes_by_machine
from slnc.controller.core import formulas
from slnc.controller.core.names import several
from slnc.controller.core.plan import Plan
from slnc.controller.errors import InputError
from slnc.controller.files import write_whole
from slnc.controller.modes import Region
from slnc.controller.plans.choosing import as_plan
from slnc.controller.plans.tap_text import sets_in_use
from slnc.controller.reports.pictures import captions
from slnc.controller.reports.pictures.layout import MAX_EDGES, RADII, SIZES, Layout, kind_of, lay_out
from slnc.controller.reports.pictures.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALE,
    PURPLE,
    RED,
    SKY,
    label,
    render,
    styled,
)
from slnc.topologies import Network
from slnc.topologies.readers import Topology

EDGE_LABELS = ("auto", "carried", "ids", "none")
_MOST_LABELLED = 60  # edges, unless labels are asked for
_POINTS_AN_INCH = 72
_PANEL_WIDTH, _LEAST_HEIGHT, _LEAST_WIDTH = 215, 370, 400
_LINE_HEIGHT, _LEGEND_ENTRY_WIDTH, _LETTER_WIDTH = 15, 100, 6
_THINNEST, _IN_A_SET, _THICKEST = 1.2, 1.8, 4.0
_MOST_DOTS_A_ROW = 16

_ROLES = {"source": (ORANGE, "s"), "relay": (BLUE, "o"), "sink": (GREEN, "D")}
_HALOS = ("#f3dd8c", "#bfd9f2", "#e6bfe0", "#bfe3c5", "#f5c4b0", "#d0d0d0", "#9fe0e0", "#d6c8a4", "#c4bff0", "#dbeb9a")
_SET_COLORS = (BLUE, ORANGE, GREEN, SKY, INK)
_CHIP = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.88}
_WIDTH_OF_A_MARKER = {"s": 1.6, "o": 2.0, "D": 1.4}  # in radii

_KERNEL_LINES, _KERNEL_WIDTH = 12, 36


@dataclass(frozen=True)
class Marks:
    """What a picture points out. `placement` has each node's machine, and `asked` the names that a tap was given by."""

    tapped: Collection[str] = ()
    failed: Collection[str] = ()
    placement: Mapping[str, str] = field(default_factory=dict)
    asked: Collection[str] = ()


def draw(
    plan: Plan | Topology,
    path: str | os.PathLike[str],
    rate: int | None = None,
    level: int | None = None,
    *,
    tap: Iterable[str] = (),
    nodes: Iterable[object] = (),
    edge_labels: str = "auto",
    machines: Machines = None,
    pins: Pins = None,
) -> None:
    """Write a picture of a plan: its network, its modes and its kernels.

    With a `rate` or a `level`, that mode is ringed, and the edges say what they carry in it. It returns nothing.

    Args:
        plan: A `Plan`, a plan file, or a topology, which is planned with the default options.
        path: The file to write. Its ending, .svg, .png or .pdf, gives the format.
        rate: The mode's message symbols in a generation; with only a level, the most that it allows.
        level: The mode's security level; with only a rate, the highest that it allows.
        tap: The edges or wiretap sets to mark as tapped. A caption says what they reveal, by default in the default
            mode.
        nodes: Nodes to tap likewise, with all that they hear.
        edge_labels: "carried" for formulas, "ids", "none", or "auto", which labels networks of up to 60 edges.
        machines: Show where `Emulation` would put each node among these. No machine is reached for that.
        pins: Nodes that must be on certain machines, as in `{"s": "localhost"}`.

    Raises:
        InputError: The format, mode, edge, node or machine is unknown, or the code uses more than 2,000 edges.
        VerificationError: The plan fails its check.
    """
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in ("svg", "png", "pdf"):
        raise InputError(f"cannot tell the format of {path}; end its name in .svg, .png or .pdf")
    if edge_labels not in EDGE_LABELS:
        raise InputError(f"the edge labels are one of {', '.join(EDGE_LABELS)}; not {edge_labels!r}")
    plan = as_plan(plan)
    if len(plan.links.edges) > MAX_EDGES:
        raise InputError(f"the code uses more than {MAX_EDGES:,} edges, the limit for a picture; try `slnc export`")
    asked = several(tap)
    tapped, _ = plan.names.tapped(asked, nodes)
    mode = None if rate is None and level is None else plan.region.resolve(rate, level)
    if tapped or edge_labels == "carried":
        mode = mode or plan.region.default
    choice = Choice.of(machines, pins=pins)
    marks = Marks(tapped, placement=choice.placement(plan, pins) if choice else {}, asked=asked)
    with styled():
        figure = plan_figure(plan, [mode] if mode else [], marks, explained=mode, edge_labels=edge_labels)
        write_whole(Path(path), render(figure, kind))


def plan_figure(
    plan: Plan, modes: Collection[Mode], marks: Marks, explained: Mode | None = None, edge_labels: str = "auto"
) -> Figure:
    """The `modes` are ringed. Formulas and the caption are for the one that is `explained`."""
    network = plan.links
    usage = captions.link_usage(plan)
    formulas_are_legible = len(network.edges) <= _MOST_LABELLED and not usage
    shows_formulas = plan.scheme != "rlnc" and (
        edge_labels == "carried" or (edge_labels == "auto" and formulas_are_legible)
    )
    texts, caption = _ids(network, marks, edge_labels), captions.about_the_links(plan)
    if explained and explained.rate and shows_formulas:
        names = captions.link_names(network)
        texts = {link: f"{names[link]}: {formula}" for link, formula in formulas.on_edges(plan, explained).items()}
        caption.append(captions.about_the_formulas(plan, explained))
    elif usage and edge_labels != "ids":
        texts = {link: f"{text}: {usage[link]}" for link, text in texts.items()}
    if explained and marks.tapped:
        caption += captions.about_a_tap(plan, explained, list(marks.tapped), marks.asked)
    canvas = _Canvas(lay_out(plan.topology, network, texts), marks, caption, _PANEL_WIDTH, plan.lanes)
    left, top = canvas.width - _PANEL_WIDTH + 45, canvas.height
    _paint_modes(canvas.axes(left, top - 160, 135, 135), plan.region, modes)
    _paint_kernels(canvas.axes(left, top - _LEAST_HEIGHT, 135, 145), plan)
    return canvas.figure


def network_figure(network: Network) -> Figure:
    return _Canvas(lay_out(network, network, _ids(network, Marks(), "auto")), Marks(), [], 0, {}).figure


def _ids(network: Network, marks: Marks, edge_labels: str) -> dict[str, str]:
    """On a large network, only the edges that are pointed out have theirs."""
    if edge_labels == "none":
        return {}
    are_all_named = edge_labels == "ids" or len(network.edges) <= _MOST_LABELLED
    pointed_out = {*marks.tapped, *(marks.failed if len(marks.failed) <= _MOST_LABELLED else ())}
    if len(in_sets := captions.sets_by_link(network)) <= _MOST_LABELLED:
        pointed_out.update(in_sets)
    return {link: name for link, name in captions.link_names(network).items() if are_all_named or link in pointed_out}


class _Canvas:
    """A figure that is measured in points: the network, room on its right, and the legend and a caption below."""

    def __init__(self, layout: Layout, marks: Marks, caption: list[str], room: float, lanes: Mapping[str, int]) -> None:
        own_width = max(layout.width, _LEAST_WIDTH)
        self.width = own_width + room
        columns = int(self.width // _LEGEND_ENTRY_WIDTH)
        legend_rows = 1 + (5 + len(set(marks.placement.values())) + len(_set_colors(layout.used)[1])) // columns
        lines = [line for text in caption for line in textwrap.wrap(label(text, 400), int(self.width / _LETTER_WIDTH))]
        below = _LINE_HEIGHT * (legend_rows + len(lines)) + 10
        own_height = max(layout.height, _LEAST_HEIGHT if room else 0)
        self.height = own_height + below
        self.figure = Figure(figsize=(self.width / _POINTS_AN_INCH, self.height / _POINTS_AN_INCH))
        self.figure.set_layout_engine("none")

        corner = (own_width - layout.width) / 2, below + (own_height - layout.height) / 2
        legend = _paint_network(self.axes(*corner, layout.width, layout.height), layout, marks, lanes)
        anchor = 0.5, below / self.height
        self.figure.legend(handles=legend, loc="upper center", bbox_to_anchor=anchor, ncols=columns, borderaxespad=0)
        for number, line in enumerate(reversed(lines)):
            self.figure.text(0.5, (6 + _LINE_HEIGHT * number) / self.height, line, ha="center", color=INK, size=10)

    def axes(self, left: float, bottom: float, width: float, height: float) -> Axes:
        return self.figure.add_axes((left / self.width, bottom / self.height, width / self.width, height / self.height))


# The network


def _paint_network(axes: Axes, layout: Layout, marks: Marks, lanes: Mapping[str, int]) -> list[Line2D]:
    """Returns the legend's entries."""
    legend = [_dot(role, color, shape) for role, (color, shape) in _ROLES.items()]
    legend += _paint_what_is_unused(axes, layout)
    legend += _paint_machines(axes, layout, marks.placement)
    legend += _paint_edges(axes, layout, marks, lanes)
    _paint_nodes(axes, layout)
    _paint_labels(axes, layout)
    axes.set(xlim=(0, layout.width), ylim=(0, layout.height))
    axes.axis("off")
    return legend


def _dot(name: str, color: str, shape: str, size: float = 6) -> Line2D:
    return Line2D([], [], color=color, marker=shape, markersize=size, ls="", label=name)


def _paint_what_is_unused(axes: Axes, layout: Layout) -> list[Line2D]:
    idle = [curve.points() for edge_id, curve in layout.curves.items() if edge_id not in layout.used.edge_index]
    axes.add_collection(LineCollection(idle, colors=PALE, linewidths=0.7, zorder=0))
    if unused := [point for name, point in layout.nodes.items() if name not in layout.used.nodes]:
        xs, ys = np.transpose(unused)
        axes.scatter(xs, ys, s=(2 * RADII["unused"]) ** 2, color=PALE, lw=0, zorder=3, gid="unused-nodes")
    return [Line2D([], [], color=PALE, label="not used")] if idle else []


def _paint_machines(axes: Axes, layout: Layout, placement: Mapping[str, str]) -> list[Line2D]:
    """A halo behind each node."""
    legend = []
    for (machine, nodes), color in zip(nodes_by_machine(placement).items(), itertools.cycle(_HALOS), strict=False):
        xs, ys = np.transpose([layout.nodes[node] for node in nodes])
        axes.scatter(xs, ys, s=27**2, color=color, lw=0, zorder=0.5)
        legend.append(_dot(f"on {label(machine)}", color, "o", size=11))
    return legend


def _set_colors(network: Network) -> tuple[dict[str, str], list[Line2D]]:
    """By link, and as the legend's entries. Sets that overlap, or are many, all get one colour."""
    sets = sets_in_use(network)
    members = [link_id for link_ids in (network.wiretap or {}).values() for link_id in link_ids]
    is_in_one_named_set = len(set(members)) == len(members) == sum(map(len, sets.values()))
    if len(sets) > len(_SET_COLORS) or not is_in_one_named_set:
        sets = {"in a wiretap set": tuple(members)}
    color_of = dict(zip(sets, _SET_COLORS, strict=False))
    legend = [Line2D([], [], color=color, lw=_IN_A_SET, label=label(name, 16)) for name, color in color_of.items()]
    return {link_id: color_of[name] for name, link_ids in sets.items() for link_id in link_ids}, legend


def _paint_edges(axes: Axes, layout: Layout, marks: Marks, lanes: Mapping[str, int]) -> list[Line2D]:
    """A link is thicker with more lanes."""
    colors, legend = _set_colors(layout.used)
    most_lanes = max(lanes.values(), default=1)
    for edge in layout.used.edges:
        curve = layout.curves[edge.id]
        if edge.id in marks.tapped:
            axes.plot(*curve.points().T, color=PURPLE, lw=8, alpha=0.5, zorder=1)
        visible = curve.ending_short(RADII[kind_of(layout.used, edge.head)])
        path = CurvePath(np.array(visible), [CurvePath.MOVETO, CurvePath.CURVE3, CurvePath.CURVE3])
        color, dashes = (RED, "--") if edge.id in marks.failed else (colors.get(edge.id, GREY), "-")
        width = _IN_A_SET if edge.id in colors else _THINNEST
        if most_lanes > 1:
            width = _THINNEST + (_THICKEST - _THINNEST) * (lanes[edge.id] - 1) / (most_lanes - 1)
        arrow = FancyArrowPatch(
            path=path, arrowstyle="-|>", mutation_scale=10, color=color, ls=dashes, lw=width, zorder=2
        )
        axes.add_artist(arrow)
    legend += [Line2D([], [], color=PURPLE, lw=6, alpha=0.5, label="tapped")] if marks.tapped else []
    return legend + ([Line2D([], [], color=RED, ls="--", label="failed, lossy or jammed")] if marks.failed else [])


def _paint_nodes(axes: Axes, layout: Layout) -> None:
    for role, (color, shape) in _ROLES.items():
        if names := [name for name in layout.used.nodes if layout.used.role(name) == role]:
            xs, ys = np.transpose([layout.nodes[name] for name in names])
            width = _WIDTH_OF_A_MARKER[shape] * RADII[kind_of(layout.used, names[0])]
            outline = 0 if role == "relay" else 1
            axes.scatter(
                xs, ys, s=width**2, c=color, marker=shape, edgecolors=INK, lw=outline, zorder=3, gid=f"{role}s"
            )


def _paint_labels(axes: Axes, layout: Layout) -> None:
    for each in layout.labels:
        if each.anchor is not None:
            axes.plot(*np.transpose([each.anchor, each.centre]), color=INK, lw=0.5, ls=":", zorder=2.5)
        x, y = each.centre
        color, weight = GREY if each.kind == "unused" else INK, "bold" if each.kind == "end" else "normal"
        text = axes.text(x, y, each.text, ha="center", va="center", bbox=_CHIP, zorder=4)
        text.set(size=SIZES[each.kind], color=color, weight=weight)


# The panels beside it


def _paint_modes(axes: Axes, region: Region, marked: Collection[Mode]) -> None:
    """Where dots would run together, each level is a bar as long as its highest rate."""
    capacity = region.capacity
    is_triangle = not region.by_sets and (capacity <= _MOST_DOTS_A_ROW or region.top_level == capacity - 1)
    top = capacity if is_triangle else max(region.top_level, 1, *(mode.level for mode in marked))
    size = max(8.0, min(45, 900 / max(capacity, top) ** 2))
    fastest = [mode for mode in region.fastest_by_level if mode.rate]
    has_gaps = sum(mode.rate for mode in fastest) > len(region.modes)
    if max(capacity, top) > _MOST_DOTS_A_ROW and not has_gaps:
        rates, levels = zip(*fastest, strict=True)
        axes.barh(levels, rates, height=1 if top > _MOST_DOTS_A_ROW else min(0.6, 0.12 * top), color=BLUE, lw=0)
    else:
        shown = {*region.modes, *(Mode(0, level) for level in range(top + 1))}
        if is_triangle:
            axes.fill([0, capacity, 0], [0, 0, capacity], color=BLUE, alpha=0.08, lw=0)
            shown.update(carrying_modes(capacity))
        rates, levels = zip(*sorted(shown), strict=True)
        colors = [BLUE if mode in region.modes else PALE for mode in sorted(shown)]
        axes.scatter(rates, levels, s=size, color=colors, clip_on=False)
    if marked:
        rates, levels = zip(*marked, strict=True)
        axes.scatter(rates, levels, s=max(4 * size, 80), facecolor="none", edgecolor=ORANGE, lw=2, clip_on=False)
    axes.set(xlabel="rate ω", ylabel="security level r", title=f"Modes, C = {capacity}")
    axes.set(xlim=(-0.08 * capacity, 1.08 * capacity), ylim=(-0.08 * top, 1.08 * top))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True))


def _paint_kernels(axes: Axes, plan: Plan) -> None:
    axes.axis("off")
    if plan.scheme == "rlnc":
        axes.set_title(f"Random kernels over {plan.code.field}", pad=8)
        return
    lines = []
    for name, kernel in plan.code.kernels.items():
        rows = "; ".join(" ".join(map(str, row)) for row in kernel.tolist())
        if name != plan.links.source:
            text = f"[{rows}]" if len(rows) < _KERNEL_WIDTH - 16 else f"{len(kernel)} × {kernel.shape[1]} matrix"
            lines.append((label(name, 12), text))
    width = max((len(name) for name, _ in lines), default=0)
    shown = [f"{name:{width}}  {text}" for name, text in lines[:_KERNEL_LINES]]
    shown += [f"and {len(lines) - len(shown)} more"] * (len(lines) > len(shown))
    axes.set_title(f"Fixed kernels over {plan.code.field}", pad=8)
    text = "\n".join(shown).replace(" ", "\N{NO-BREAK SPACE}") or "none: no node forwards"
    axes.text(-0.1, 0.97, text, va="top", family="monospace", size=8)
