"""The whole picture of a plan: its network, its modes and kernels, and what a tap on it reveals."""

import os
import textwrap
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slnc.algebra.mode import Mode
from slnc.controller.backends.mininet.cluster.placement import Choice, Machines, Pins
from slnc.controller.core import formulas
from slnc.controller.core.plan import Plan
from slnc.controller.errors import InputError
from slnc.controller.files import write_whole
from slnc.controller.plans.choosing import as_plan
from slnc.controller.reports.pictures import panels
from slnc.controller.reports.pictures.network import Marks, paint
from slnc.controller.reports.pictures.sheet import MAX_EDGES, Sheet, lay_out
from slnc.controller.reports.pictures.style import INK, label, render, styled
from slnc.controller.wording import some
from slnc.topologies import Network

EDGE_LABELS = ("auto", "carried", "ids", "none")
_MOST_LABELLED = 60  # edges, unless labels are asked for
_POINTS_AN_INCH = 72
_PANEL_WIDTH, _LEAST_HEIGHT, _LEAST_WIDTH = 215, 370, 400
_LINE_HEIGHT, _LEGEND_ENTRY_WIDTH, _LETTER_WIDTH = 15, 100, 6
_MOST_REVEALED = 4


def draw(
    plan: Any,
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
    """Write a plan, a plan file or a topology as SVG, PNG or PDF.

    A given mode is marked, and its edges say what they carry. `tap` and `nodes` mark a tapped set, with what it
    reveals. With `machines`, it shows where `Emulation` would put each node; no machine is reached for that.
    """
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in ("svg", "png", "pdf"):
        raise InputError(f"cannot tell the format of {path}; end its name in .svg, .png or .pdf")
    if edge_labels not in EDGE_LABELS:
        raise InputError(f"the edge labels are one of {', '.join(EDGE_LABELS)}; not {edge_labels!r}")
    plan = as_plan(plan)
    if len(plan.code.network.edges) > MAX_EDGES:
        raise InputError(f"the code uses more than {MAX_EDGES:,} edges, the limit for a picture; try `slnc export`")
    tapped, _ = plan.names.tapped(tap, nodes)
    mode = None if rate is None and level is None else plan.region.resolve(rate, level)
    if tapped or edge_labels == "carried":
        mode = mode or plan.region.default
    choice = Choice.of(machines, pins=pins)
    marks = Marks(tapped, placement=choice.placement(plan, pins) if choice else {})
    with styled():
        figure = plan_figure(plan, [mode] if mode else [], marks, explained=mode, edge_labels=edge_labels)
        write_whole(Path(path), render(figure, kind))


def plan_figure(
    plan: Plan, modes: Collection[Mode], marks: Marks, explained: Mode | None = None, edge_labels: str = "auto"
) -> Figure:
    """The `modes` are ringed. Formulas and the caption are for the one that is `explained`."""
    network = plan.code.network
    is_small = len(network.edges) <= _MOST_LABELLED
    shows_formulas = bool(explained and explained.rate) and (
        edge_labels == "carried" or (edge_labels == "auto" and is_small)
    )
    texts = _ids(network, marks, edge_labels)
    if explained and shows_formulas:
        texts = {edge_id: f"{edge_id}: {formula}" for edge_id, formula in formulas.on_edges(plan, explained).items()}
    caption = _caption(plan, explained, list(marks.tapped), shows_formulas) if explained else []
    canvas = _Canvas(lay_out(plan.topology, network, texts), marks, caption, _PANEL_WIDTH)
    left, top = canvas.width - _PANEL_WIDTH + 45, canvas.height
    panels.draw_modes(canvas.axes(left, top - 160, 135, 135), plan.capacity, plan.modes, modes)
    panels.list_kernels(canvas.axes(left, top - _LEAST_HEIGHT, 135, 145), plan)
    return canvas.figure


def network_figure(network: Network) -> Figure:
    return _Canvas(lay_out(network, network, _ids(network, Marks(), "auto")), Marks(), [], 0).figure


def _ids(network: Network, marks: Marks, edge_labels: str) -> dict[str, str]:
    """On a large network, only the edges that are pointed out have theirs."""
    if edge_labels == "none":
        return {}
    are_all_named = edge_labels == "ids" or len(network.edges) <= _MOST_LABELLED
    pointed_out = {*marks.tapped, *(marks.failed if len(marks.failed) <= _MOST_LABELLED else ())}
    return {edge.id: edge.id for edge in network.edges if are_all_named or edge.id in pointed_out}


def _caption(plan: Plan, mode: Mode, tapped: list[str], shows_formulas: bool) -> list[str]:
    sentences = []
    if shows_formulas:
        symbols = "the precoded symbols x" if plan.family.stripes > 1 else "the message m and the keys k"
        sentences.append(f"At {mode}, each edge carries this combination of {symbols}, over {plan.code.field}.")
    if tapped:
        leaked = plan.leak(*mode, edges=tapped)
        what = f"{leaked} of {mode.rate} message symbols" if leaked else "nothing"
        known = formulas.revealed(plan, mode, tapped) if leaked else []
        spelt_out = f": {some(known, _MOST_REVEALED)}" if known else ""
        sentences.append(f"At {mode}, a tap on {some(tapped)} reveals {what}{spelt_out}.")
    return sentences


class _Canvas:
    """A figure that is measured in points: the network, room on its right, and the legend and a caption below."""

    def __init__(self, sheet: Sheet, marks: Marks, caption: list[str], room: float) -> None:
        own_width = max(sheet.width, _LEAST_WIDTH)
        self.width = own_width + room
        columns = int(self.width // _LEGEND_ENTRY_WIDTH)
        legend_rows = 1 + (5 + len(set(marks.placement.values()))) // columns
        lines = [line for text in caption for line in textwrap.wrap(label(text, 400), int(self.width / _LETTER_WIDTH))]
        below = _LINE_HEIGHT * (legend_rows + len(lines)) + 10
        own_height = max(sheet.height, _LEAST_HEIGHT if room else 0)
        self.height = own_height + below
        self.figure = Figure(figsize=(self.width / _POINTS_AN_INCH, self.height / _POINTS_AN_INCH))
        self.figure.set_layout_engine("none")

        corner = (own_width - sheet.width) / 2, below + (own_height - sheet.height) / 2
        legend = paint(self.axes(*corner, sheet.width, sheet.height), sheet, marks)
        anchor = 0.5, below / self.height
        self.figure.legend(handles=legend, loc="upper center", bbox_to_anchor=anchor, ncols=columns, borderaxespad=0)
        for number, line in enumerate(reversed(lines)):
            self.figure.text(0.5, (6 + _LINE_HEIGHT * number) / self.height, line, ha="center", color=INK, size=10)

    def axes(self, left: float, bottom: float, width: float, height: float) -> Axes:
        return self.figure.add_axes((left / self.width, bottom / self.height, width / self.width, height / self.height))
