"""The charts of one run's report, drawn from its tables."""

import itertools

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from slnc.algebra.mode import Mode
from slnc.controller.experiments.logs import Interval
from slnc.controller.experiments.tables import (
    EventRow,
    GoodputRow,
    ModeRow,
    NodeRow,
    Tables,
    is_unknown,
    number,
)
from slnc.controller.experiments.tap_tables import LeakageRow
from slnc.controller.reports.pictures.style import BLUE, GREY, INK, ORANGE, PALE, PURPLE, RED, SERIES, label

_MOST_MARKS, _MOST_BANDS, _MOST_SERIES, _MOST_NAMES = 40, 1000, 12, 24
_MARKED = ("link", "agent ended", "machine lost", "tap", "trace", "policy", "relay failed")


def timeline_chart(tables: Tables, intervals: list[Interval]) -> Figure:
    """Goodput and, if anyone tapped, leakage below it: both on the time axis of the switches, taps and faults."""
    goodput, leakage, events = tables["goodput"], tables["leakage"], tables["events"]
    figure = Figure(figsize=(10, 5.2 if leakage else 3.8))
    panels = figure.subplots(2, sharex=True, height_ratios=[2.4, 1]) if leakage else [figure.subplots()]
    marks = _marks(events)
    legend = _plot_goodput(panels[0], goodput, headroom=1.45 if marks else 1.1)
    if leakage:
        legend += _plot_leakage(panels[1], leakage)
    for axes in panels:
        _shade_modes(axes, intervals, named=axes is panels[0])
        _draw_marks(axes, marks, intervals[-1].stop, named=axes is panels[0])
    panels[-1].set(xlabel="time (s)", xlim=(0, intervals[-1].stop))
    figure.legend([artist for artist, _ in legend], [name for _, name in legend], loc="outside lower center", ncols=6)
    return figure


def _plot_goodput(axes: Axes, goodput: list[GoodputRow], headroom: float) -> list[tuple[Artist, str]]:
    legend: list[tuple[Artist, str]] = []
    sinks = itertools.groupby(goodput, key=lambda row: row["sink"])
    for (sink, group), color, dashes in zip(sinks, itertools.cycle(SERIES), itertools.cycle(("-", "--", ":", "-."))):
        seconds, mbit = zip(*((row["seconds"], row["mbit"]) for row in group), strict=True)
        (line,) = axes.plot(seconds, mbit, color=color, ls=dashes, lw=1.8)
        legend.append((line, label(sink)))
    axes.set(ylabel="goodput (Mbit/s)", ylim=(0, headroom * max(1e-3, *(row["mbit"] for row in goodput))))
    return legend[:_MOST_SERIES]


def _plot_leakage(axes: Axes, leakage: list[LeakageRow]) -> list[tuple[Artist, str]]:
    legend: dict[str, Artist] = {}
    for row in leakage:
        period = row["from_seconds"], row["to_seconds"]
        if row["verdict"] == "broken":
            legend["tap broken"] = axes.axvspan(*period, facecolor="none", edgecolor=RED, hatch="xx", lw=0)
        elif is_unknown(row):
            legend["leak unknown"] = axes.axvspan(*period, facecolor="none", edgecolor=GREY, hatch="///", lw=0)
        if row["leaked"] is not None and not is_unknown(row):
            axes.fill_between(period, row["leaked"], color=PURPLE, alpha=0.3, lw=0)
            (legend["leaked"],) = axes.plot(period, [row["leaked"]] * 2, color=PURPLE, lw=3, solid_capstyle="butt")
        (legend["rate: all that could leak"],) = axes.plot(period, [row["rate"]] * 2, color=INK, lw=0.9, ls=":")
    most = max(1, *(row["rate"] for row in leakage))
    axes.set(ylabel="leaked (symbols\nper generation)", ylim=(-0.12 * most, 1.12 * most))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return [(artist, name) for name, artist in legend.items()]


def _shade_modes(axes: Axes, intervals: list[Interval], named: bool) -> None:
    spans = [(mode, list(group)) for mode, group in itertools.groupby(intervals, key=lambda interval: interval.mode)]
    for turn, (mode, parts) in enumerate(spans[:_MOST_BANDS]):
        start, stop = parts[0].start, parts[-1].stop
        axes.axvspan(start, stop, color=BLUE, alpha=0.07 if turn % 2 else 0.02, lw=0)
        if turn:
            axes.axvline(start, color=GREY, lw=0.7)
        if named and stop - start > intervals[-1].stop / 25:
            axes.text((start + stop) / 2, 1.02, str(mode), transform=axes.get_xaxis_transform(), ha="center", color=INK)


def _marks(events: list[EventRow]) -> list[EventRow]:
    """`link all` changes one edge after the other. A run of like changes is one mark."""

    def likeness(event: EventRow) -> tuple[str, str]:
        return event["kind"], event["detail"].partition(" ")[2] if event["kind"] == "link" else event["detail"]

    marks: list[EventRow] = []
    for (_, state), alike in itertools.groupby((event for event in events if event["kind"] in _MARKED), key=likeness):
        first, *others = alike
        is_one_change = (
            others and first["kind"] == "link" and others[-1]["seconds"] - first["seconds"] < 0.1 * len(others)
        )
        marks += [first | {"detail": f"×{1 + len(others)} {state}"}] if is_one_change else [first, *others]
    return marks[:_MOST_MARKS]


def _draw_marks(axes: Axes, marks: list[EventRow], duration: float, named: bool) -> None:
    for turn, event in enumerate(marks):
        color = {"tap": PURPLE, "policy": INK}.get(event["kind"], RED)
        axes.axvline(event["seconds"], color=color, ls="--", lw=1)
        if named:
            place = event["seconds"] + duration / 200, 0.95 - 0.06 * (turn % 4)
            text = label(f"{event['kind']} {event['detail']}", 40)
            axes.text(*place, text, transform=axes.get_xaxis_transform(), color=color, size=8, clip_on=True)


def modes_chart(modes: list[ModeRow]) -> Figure:
    """Each mode at its worst sink."""
    groups = [
        (Mode(*key), list(rows)) for key, rows in itertools.groupby(modes, key=lambda row: (row["rate"], row["level"]))
    ]
    figure = Figure(figsize=(10, 3.2))
    goodput, latency = figure.subplots(1, 2)
    places = np.arange(len(groups))
    for offset, key, color in ((-0.2, "theoretical", PALE), (0.2, "measured", BLUE)):
        heights = [min(number(row, f"{key}_mbit") or 0 for row in rows) for _, rows in groups]
        goodput.bar(places + offset, heights, 0.4, color=color, label=key)
    for rank, shape, color in ((50, "o", BLUE), (95, "^", ORANGE), (99, "x", RED)):
        worst = [max(number(row, f"latency_p{rank}_ms") or 0 for row in rows) or np.nan for _, rows in groups]
        latency.plot(places, worst, shape, color=color, label=f"p{rank}")
    for axes, unit in ((goodput, "goodput (Mbit/s)"), (latency, "latency (ms)")):
        step = 1 + len(groups) // _MOST_NAMES
        axes.set_xticks(
            places[::step], [str(mode) for mode, _ in groups[::step]], rotation=90 if len(groups) > 8 else 0
        )
        axes.set(xlabel="mode (rate, level)", ylabel=unit, xlim=(-0.7, len(groups) - 0.3), ylim=(0, None))
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return figure


def updates_chart(nodes: list[NodeRow]) -> Figure:
    shown = sorted(nodes, key=lambda row: (row["role"] != "source", -row["configurations"]))[:_MOST_NAMES]
    figure = Figure(figsize=(10, 2.4))
    axes = figure.subplots()
    colors = [ORANGE if row["role"] == "source" else BLUE for row in shown]
    axes.bar_label(axes.bar(range(len(shown)), [row["configurations"] for row in shown], 0.6, color=colors))
    axes.set_xticks(range(len(shown)), [label(row["node"], 16) for row in shown], rotation=90 if len(shown) > 9 else 0)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.margins(y=0.15)
    axes.set(xlabel="node", ylabel="code updates (count)")
    return figure
