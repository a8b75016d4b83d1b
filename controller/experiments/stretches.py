"""A run as a row of stretches, in each of which the mode, the links and the traffic stay the same."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from slnc.algebra.mode import Mode
from slnc.controller.experiments.logs import Line, Logs


class Stretch(NamedTuple):
    """In seconds from the start. `links` are by edge. `offered` is in Mbit/s, and None once files are sent too."""

    start: float
    stop: float
    mode: Mode
    links: dict[str, Line]
    offered: float | None

    @property
    def seconds(self) -> float:
        return self.stop - self.start

    @property
    def bound(self) -> tuple[float, str] | None:
        """On the goodput: Mbit/s and its name."""
        bounds = [(self.mode.rate * link["bw"], "rate x link") for link in self.links.values() if link["bw"]]
        return min([*bounds, (self.offered, "offered")] if self.offered else bounds, default=None)


def stretches(logs: Logs) -> Iterator[Stretch]:
    status = logs.events[0]["status"]
    mode, links = Mode(status["rate"], status["level"]), status["edges"]
    offered, sends_files = 0.0, False
    run_start, run_end = logs.start, logs.end
    changes = logs.of("switch", "link", "traffic", "file", "replay")
    for event, following in itertools.pairwise([logs.events[0], *changes, {"time": run_end}]):
        if event["event"] == "switch":
            mode = Mode(event["rate"], event["level"])
        elif event["event"] == "link":
            links = links | {event["id"]: event}
        elif event["event"] == "traffic":
            offered = event["mbit"]
        sends_files |= event["event"] in ("file", "replay")
        start, stop = max(event["time"], run_start), min(following["time"], run_end)
        if stop > start:
            yield Stretch(start - run_start, stop - run_start, mode, links, None if sends_files else offered)
