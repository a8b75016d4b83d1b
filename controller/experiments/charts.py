"""The report's charts, drawn from its tables."""

import itertools

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...algebra.mode import Mode
from .style import BLUE, GREY, INK, ORANGE, PALE, PURPLE, RED, SERIES, label
from .tables import Row, Stretch

_MOST_MARKS, _MOST_SERIES, _MOST_NAMES = 40, 12, 24


def goodput_chart(goodput: list[Row], events: list[Row], stretches: list[Stretch]) -> Figure:
    figure = Figure(figsize=(10, 3.8))
    axes = figure.subplots()
    duration, lines, names = stretches[-1].stop, [], []
    sinks = itertools.groupby(goodput, key=lambda row: row["sink"])
    for (sink, group), color, dashes in zip(sinks, itertools.cycle(SERIES), itertools.cycle(("-", "--", ":", "-."))):
        rows = list(group)
        lines += axes.plot(
            [row["seconds"] for row in rows], [row["mbit"] for row in rows], color=color, ls=dashes, lw=1.8
        )
        names.append(label(sink))
    spans = [(mode, list(group)) for mode, group in itertools.groupby(stretches, key=lambda stretch: stretch.mode)]
    for turn, (mode, parts) in enumerate(spans[: 25 * _MOST_MARKS]):
        start, stop = parts[0].start, parts[-1].stop
        axes.axvspan(start, stop, color=BLUE, alpha=0.07 if turn % 2 else 0.02, lw=0)
        if turn:
            axes.axvline(start, color=GREY, lw=0.7)
        if stop - start > duration / 25:
            axes.text((start + stop) / 2, 1.02, str(mode), transform=axes.get_xaxis_transform(), ha="center", color=INK)
    marks = [event for event in events if event["kind"] in ("link", "agent ended", "tap")]
    for turn, event in enumerate(marks[:_MOST_MARKS]):
        color = PURPLE if event["kind"] == "tap" else RED
        axes.axvline(event["seconds"], color=color, ls="--", lw=1)
        text = label(f"{event['kind']} {event['detail']}")
        place = event["seconds"] + duration / 200, 0.95 - 0.06 * (turn % 4)
        axes.text(*place, text, transform=axes.get_xaxis_transform(), color=color, size=8, clip_on=True)
    top = max(1e-3, *(row["mbit"] for row in goodput)) * (1.4 if marks else 1.1)
    axes.set(xlabel="seconds", ylabel="goodput (Mbit/s)", xlim=(0, duration), ylim=(0, top))
    figure.legend(lines[:_MOST_SERIES], names[:_MOST_SERIES], loc="outside lower center", ncols=6)
    return figure


def modes_chart(modes: list[Row]) -> Figure:
    """Each mode at its worst sink."""
    groups = [
        (Mode(*key), list(rows)) for key, rows in itertools.groupby(modes, key=lambda row: (row["rate"], row["level"]))
    ]
    figure = Figure(figsize=(10, 3.2))
    goodput, latency = figure.subplots(1, 2)
    places = np.arange(len(groups))
    for offset, key, color in ((-0.2, "theoretical", PALE), (0.2, "measured", BLUE)):
        heights = [min(row[f"{key}_mbit"] for row in rows) for _, rows in groups]
        goodput.bar(places + offset, heights, 0.4, color=color, label=key)
    for rank, shape, color in ((50, "o", BLUE), (95, "^", ORANGE), (99, "x", RED)):
        worst = [max(row[f"latency_p{rank}_ms"] or 0 for row in rows) or np.nan for _, rows in groups]
        latency.plot(places, worst, shape, color=color, label=f"p{rank}")
    for axes, unit in ((goodput, "goodput (Mbit/s)"), (latency, "latency (ms)")):
        step = 1 + len(groups) // _MOST_NAMES
        axes.set_xticks(
            places[::step], [str(mode) for mode, _ in groups[::step]], rotation=90 if len(groups) > 8 else 0
        )
        axes.set(xlabel="mode (rate, level)", ylabel=unit, xlim=(-0.7, len(groups) - 0.3), ylim=(0, None))
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return figure


def updates_chart(nodes: list[Row]) -> Figure:
    shown = sorted(nodes, key=lambda row: (row["role"] != "source", -row["configurations"]))[:_MOST_NAMES]
    figure = Figure(figsize=(10, 2.4))
    axes = figure.subplots()
    colors = [ORANGE if row["role"] == "source" else BLUE for row in shown]
    axes.bar_label(axes.bar(range(len(shown)), [row["configurations"] for row in shown], 0.6, color=colors))
    axes.set_xticks(range(len(shown)), [label(row["node"], 16) for row in shown], rotation=90 if len(shown) > 9 else 0)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.margins(y=0.15)
    axes.set_ylabel("code updates")
    return figure
