"""What stands beside a plan's network: the triangle of modes, and the kernels."""

from collections.abc import Collection

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from slnc.algebra.mode import Mode
from slnc.controller.core.plan import Plan
from slnc.controller.reports.pictures.style import BLUE, ORANGE, PALE, label

_KERNEL_LINES, _KERNEL_WIDTH = 12, 36


def draw_modes(axes: Axes, capacity: int, carrying: Collection[Mode], marked: Collection[Mode]) -> None:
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


def list_kernels(axes: Axes, plan: Plan) -> None:
    lines = []
    for name, kernel in plan.code.kernels.items():
        rows = "; ".join(" ".join(map(str, row)) for row in kernel.tolist())
        if name != plan.code.network.source:
            text = f"[{rows}]" if len(rows) < _KERNEL_WIDTH - 16 else f"{len(kernel)} × {kernel.shape[1]} matrix"
            lines.append((label(name, 12), text))
    width = max((len(name) for name, _ in lines), default=0)
    shown = [f"{name:{width}}  {text}" for name, text in lines[:_KERNEL_LINES]]
    shown += [f"and {len(lines) - len(shown)} more"] * (len(lines) > len(shown))
    axes.set_title(f"Fixed kernels over {plan.code.field}", pad=8)
    text = "\n".join(shown).replace(" ", "\N{NO-BREAK SPACE}") or "none: no node forwards"
    axes.text(-0.1, 0.97, text, va="top", family="monospace", size=8)
    axes.axis("off")
