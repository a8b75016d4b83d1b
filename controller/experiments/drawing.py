"""Pictures of a plan: the oriented network, its kernels, and the triangle of modes."""

import itertools
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import MaxNLocator

from ...algebra.mode import Mode
from ..core.plan import Plan
from ..emulation.cluster.choice import Choice, Machines, Pins
from ..emulation.cluster.placement import nodes_by_machine
from ..errors import InputError
from ..files import write_whole
from ..plans.choosing import as_plan
from . import layout
from .style import BLUE, GREEN, GREY, INK, ORANGE, PALE, PURPLE, RED, label, render, styled

MAX_EDGES = 2000
_MOST_LABELS, _KERNEL_LINES, _KERNEL_WIDTH = 80, 18, 44
_CHIP = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
_HALOS = ("#f3dd8c", "#bfd9f2", "#e6bfe0", "#bfe3c5", "#f5c4b0", "#d0d0d0", "#9fe0e0", "#d6c8a4", "#c4bff0", "#dbeb9a")
_ROLES = {"source": (ORANGE, "s"), "relay": (BLUE, "o"), "sink": (GREEN, "D")}


def draw(
    plan: Any,
    path: str | os.PathLike[str],
    rate: int | None = None,
    level: int | None = None,
    *,
    machines: Machines = None,
    pins: Pins = None,
) -> None:
    """Write a plan, a plan file or a topology as SVG, PNG or PDF. A given mode is marked.

    With `machines`, it shows where `Emulation` would put each node. No machine is reached for that.
    """
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in ("svg", "png", "pdf"):
        raise InputError(f"cannot tell the format of {path}; end its name in .svg, .png or .pdf")
    plan = as_plan(plan)
    if len(plan.code.network.edges) > MAX_EDGES:
        raise InputError(f"the code uses more than {MAX_EDGES:,} edges, the limit for a picture; try `slnc export`")
    marked = [] if rate is None and level is None else [plan.region.resolve(rate, level)]
    choice = Choice.of(machines, pins=pins)
    placement = choice.placement(plan, pins) if choice else {}
    with styled():
        write_whole(Path(path), render(plan_figure(plan, marked, placement=placement), kind))


def plan_figure(
    plan: Plan,
    marked: Collection[Mode] = (),
    tapped: Collection[str] = (),
    failed: Collection[str] = (),
    placement: Mapping[str, str] | None = None,
) -> Figure:
    figure = Figure(figsize=(10, 6))
    panels = figure.subplot_mosaic([["network", "modes"], ["network", "kernels"]], width_ratios=[2.1, 1])
    figure.set_layout_engine("constrained", hspace=0.08)
    if len(plan.code.network.edges) <= MAX_EDGES:
        _draw_network(panels["network"], plan, tapped, failed, placement or {})
    panels["network"].axis("off")
    _draw_modes(panels["modes"], plan.capacity, plan.modes, marked)
    _list_kernels(panels["kernels"], plan)
    return figure


def _draw_network(
    axes: Axes, plan: Plan, tapped: Collection[str], failed: Collection[str], placement: Mapping[str, str]
) -> None:
    used, whole = plan.code.network, plan.topology
    by_map = layout.has_geography(whole)
    placed = layout.geographic(whole) if by_map else layout.layered(used)
    sparse = len(used.edges) <= _MOST_LABELS
    legend = [Line2D([], [], color=color, marker=shape, ls="", label=role) for role, (color, shape) in _ROLES.items()]
    if by_map:
        idle = [(placed[e.tail], placed[e.head]) for e in whole.edges if e.id not in used.edge_index]
        axes.add_collection(LineCollection(idle, colors=PALE, linewidths=0.8, zorder=0))
        axes.scatter([x for x, _ in placed.values()], [y for _, y in placed.values()], s=10, color=PALE, zorder=1)
        legend.append(Line2D([], [], color=PALE, label="not used"))

    for edge, (bend, middle) in zip(used.edges, layout.curves(used, placed, not by_map), strict=True):
        ends, shape = (tuple(placed[edge.tail]), tuple(placed[edge.head])), f"arc3,rad={bend}"
        if edge.id in tapped:
            axes.add_patch(
                FancyArrowPatch(*ends, connectionstyle=shape, arrowstyle="-", color=PURPLE, lw=7, alpha=0.45)
            )
        color, dashes = (RED, "--") if edge.id in failed else (GREY, "-")
        scale = 1 if sparse else 0.5
        arrow = FancyArrowPatch(*ends, connectionstyle=shape, arrowstyle="-|>", shrinkA=6 * scale, shrinkB=6 * scale)
        arrow.set(color=color, linestyle=dashes, linewidth=1.2 * scale, mutation_scale=11 * scale)
        axes.add_patch(arrow)
        if sparse or edge.id in tapped or edge.id in failed:
            axes.annotate(label(edge.id), tuple(middle), ha="center", va="center", size=8, color=INK, bbox=_CHIP)
    for name in used.nodes:
        color, shape = _ROLES[role := used.role(name)]
        axes.scatter(
            placed[name][0],
            placed[name][1],
            s=90 if sparse or role != "relay" else 12,
            color=color,
            marker=shape,
            zorder=3,
        )
        if sparse or role != "relay":
            x, y = layout.free_side(used, placed, name)
            options: dict[str, Any] = {"xytext": (10 * x, 10 * y), "textcoords": "offset points", "weight": "bold"}
            options["ha"] = "left" if x > 0.4 else "right" if x < -0.4 else "center"
            options["va"] = "bottom" if y > 0.4 else "top" if y < -0.4 else "center"
            axes.annotate(label(name), tuple(placed[name]), color=INK, bbox=_CHIP, zorder=4, **options)

    legend += _draw_machines(axes, placed, placement, 420 if sparse else 70)
    legend += [Line2D([], [], color=PURPLE, lw=6, alpha=0.45, label="tapped")] * bool(tapped)
    legend += [Line2D([], [], color=RED, ls="--", label="failed, lossy or jammed")] * bool(failed)
    axes.legend(
        handles=legend, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=min(len(legend), 6), handlelength=1.5
    )
    xs, ys = zip(*placed.values(), strict=True)
    limits = ((min(xs) - 0.1, max(xs) + 0.1), (min(ys) - 0.08, max(ys) + 0.08))
    axes.set(xlim=limits[0] if by_map else (-0.12, 1.12), ylim=limits[1], aspect="equal")


def _draw_machines(axes: Axes, placed: Mapping[str, Any], placement: Mapping[str, str], size: int) -> list[Line2D]:
    """A halo behind each node. Returns the legend's entries."""
    legend = []
    for (machine, nodes), color in zip(nodes_by_machine(placement).items(), itertools.cycle(_HALOS), strict=False):
        xs, ys = zip(*(placed[node] for node in nodes), strict=True)
        axes.scatter(xs, ys, s=size, color=color, zorder=0.5)
        legend.append(Line2D([], [], color=color, marker="o", markersize=11, ls="", label=f"on {label(machine)}"))
    return legend


def _draw_modes(axes: Axes, capacity: int, carrying: Collection[Mode], marked: Collection[Mode]) -> None:
    axes.fill([0, capacity, 0], [0, 0, capacity], color=BLUE, alpha=0.08, lw=0)
    modes = [(rate, level) for rate in range(capacity + 1) for level in range(capacity + 1 - rate)]
    size = max(4.0, min(45, 900 / capacity**2))
    rates, levels = zip(*modes, strict=True)
    axes.scatter(rates, levels, s=size, color=[BLUE if mode in carrying else PALE for mode in modes], clip_on=False)
    if marked:
        rates, levels = zip(*marked, strict=True)
        axes.scatter(rates, levels, s=4 * size, facecolor="none", edgecolor=ORANGE, lw=2, clip_on=False)
    limits = (-0.08 * capacity, 1.08 * capacity)
    axes.set(xlabel="rate ω", ylabel="security level r", title=f"Modes, C = {capacity}", xlim=limits, ylim=limits)
    axes.set_aspect("equal")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))


def _list_kernels(axes: Axes, plan: Plan) -> None:
    lines = []
    for name, kernel in plan.code.kernels.items():
        rows = "; ".join(" ".join(map(str, row)) for row in kernel.tolist())
        if name != plan.code.network.source:
            text = f"[{rows}]" if len(rows) < _KERNEL_WIDTH - 16 else f"{len(kernel)} × {kernel.shape[1]} matrix"
            lines.append((label(name, 14), text))
    width = max((len(name) for name, _ in lines), default=0)
    shown = [f"{name:{width}}  {text}" for name, text in lines[:_KERNEL_LINES]]
    shown += [f"and {len(lines) - len(shown)} more"] * (len(lines) > len(shown))
    axes.set_title(f"Fixed kernels over {plan.code.field}", pad=8)
    text = "\n".join(shown).replace(" ", "\N{NO-BREAK SPACE}") or "none: no node forwards"
    axes.text(0.05, 0.97, text, va="top", family="monospace", size=8 if len(shown) > 8 else 9)
    axes.axis("off")
