"""Reads a log folder, also one that a crash left unfinished, and cuts its run into intervals.

Every time here comes from the logs. Within an interval the mode, the links and the traffic stay the same.
"""

import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from slnc.algebra.mode import Mode
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.settings import LOCALHOST
from slnc.controller.errors import InputError
from slnc.controller.plans.plan_file import load_plan
from slnc.node_agent.storage.paths import file_name
from slnc.topologies import TopologyError
from slnc.topologies.text import parse_json, read_text

Line = dict[str, Any]
_VERSION = 1
_UNMETERED = ("file", "replay", "exec")  # traffic whose rate no log gives
_OF_TAPS = ("tap_start", "attack", "tap_end")


class TapSpan(NamedTuple):
    """The times are in seconds since 1970. `attack` has the tap's last findings, if it left any."""

    since: float
    until: float
    edges: list[str]
    nodes: list[str]
    attack: Line | None
    is_planned: bool  # by the scenario


@dataclass(frozen=True)
class Logs:
    """`events` are the controller's, the scenario's and the taps' together, in order of time."""

    folder: Path
    plan: Plan
    run: Line
    events: list[Line]
    sinks: dict[str, list[Line]]

    def of(self, *kinds: str) -> list[Line]:
        return [event for event in self.events if event["event"] in kinds]

    @cached_property
    def start(self) -> float:
        return float((self.of("start") or self.events)[0]["time"])

    @cached_property
    def end(self) -> float:
        events = self.events
        if self.of("down"):  # a tap may outlive its emulation
            events = [event for event in events if event["event"] not in _OF_TAPS]
        lines = self.of("end") or [*events, *(line for lines in self.sinks.values() for line in lines)]
        return max(self.start + 0.1, *(float(line["time"]) for line in lines))

    def seconds(self, date: float) -> float:
        """From the start, as the tables give them."""
        return round(max(date - self.start, 0), 3)

    @property
    def finished(self) -> bool:
        completed = [event for event in self.of("end") if event["completed"]]
        return len(completed) == len(self.of("start")) and bool(self.of("down"))

    @property
    def backend(self) -> str:
        return str(self.events[0]["status"].get("backend", "mininet"))

    @property
    def default_bw(self) -> float | None:
        """The speed of a simulated link that has no `bw`."""
        return self.events[0]["status"].get("default_bw")

    @property
    def placement(self) -> dict[str, str]:
        """Each node's machine; empty if all were on the controller's."""
        machines = {name: node.get("machine", LOCALHOST) for name, node in self.events[0]["status"]["nodes"].items()}
        return {} if set(machines.values()) == {LOCALHOST} else machines

    @property
    def relays(self) -> dict[str, str]:
        """The user's own, by node."""
        return self.events[0]["status"].get("relays") or {}

    @property
    def closing_status(self) -> Line:
        """Empty after a crash, and while the emulation runs."""
        return next((event["status"] for event in self.of("down")), {})

    @property
    def taps(self) -> list[TapSpan]:
        """In the order in which they began. A tap logs its findings as it goes, so a crash leaves it some too."""
        attacks = {attack["since"]: attack for attack in self.of("attack")}
        end = self.end
        # Each of a scenario's taps replaces the one before. Older logs have no other record of them.
        planned = {
            tap["time"]: TapSpan(
                tap["time"], following["time"], tap["edges"], tap.get("nodes", []), attacks.get(tap["time"]), True
            )
            for tap, following in itertools.pairwise([*self.of("tap"), {"time": end}])
            if tap["edges"]
        }
        last_logged = {line["since"]: line["time"] for line in [*self.of("tap_start", "attack"), *self.of("tap_end")]}
        others = []
        for tap in self.of("tap_start"):
            since = tap["since"]
            if since not in planned:
                until = max(min(last_logged[since], end), since)
                others.append(TapSpan(since, until, tap["edges"], tap["nodes"], attacks.get(since), False))
        return sorted([*planned.values(), *others], key=lambda tap: tap.since)


class Interval(NamedTuple):
    """A time without changes, in seconds from the start.

    `links` are by edge. `offered` is in Mbit/s, and None once files are sent or programs run too.
    """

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
        paces = (link["bw"] / link.get("lanes", 1) for link in self.links.values() if link["bw"])
        bounds = [(self.mode.rate * pace, "rate x link") for pace in paces]
        return min([*bounds, (self.offered, "offered")] if self.offered else bounds, default=None)


def read_logs(folder: Path) -> Logs:
    events = _lines(folder / "events.jsonl")
    if not events or events[0].get("event") != "up":
        raise InputError(f"{folder} holds no logs of an emulation; give the --log-dir of `slnc run` or `slnc up`")
    plan = load_plan(folder / "plan.json")
    try:
        run = parse_json(read_text(folder / "run.json")) if (folder / "run.json").exists() else {}
    except TopologyError as error:
        raise InputError(f"{folder / 'run.json'}: {error}") from None
    events += _lines(folder / "timeline.jsonl") + _lines(folder / "taps.jsonl")
    events.sort(key=lambda event: event["time"])
    sinks = {sink: _lines(folder / file_name(sink) / "log.jsonl") for sink in plan.links.sinks}
    return Logs(folder, plan, run, events, sinks)


def intervals(logs: Logs) -> Iterator[Interval]:
    status = logs.events[0]["status"]
    mode, links = Mode(status["rate"], status["level"]), status["edges"]
    offered, sends_files = 0.0, False
    run_start, run_end = logs.start, logs.end
    changes = logs.of("switch", "link", "traffic", *_UNMETERED)
    for event, following in itertools.pairwise([logs.events[0], *changes, {"time": run_end}]):
        if event["event"] == "switch":
            mode = Mode(event["rate"], event["level"])
        elif event["event"] == "link":
            links = links | {event["id"]: event}
        elif event["event"] == "traffic":
            offered = event["mbit"]
        sends_files |= event["event"] in _UNMETERED
        start, stop = max(event["time"], run_start), min(following["time"], run_end)
        if stop > start:
            yield Interval(start - run_start, stop - run_start, mode, links, None if sends_files else offered)


def _lines(path: Path) -> list[Line]:
    """Only the last line may be broken, which is what a crash does."""
    if not path.is_file():
        return []
    try:
        texts = read_text(path, 2**31).rstrip("\n").split("\n")
    except TopologyError as error:
        raise InputError(f"{path}: {error}") from None
    lines = []
    for number, text in enumerate(texts, 1):
        try:
            line = json.loads(text)
        except ValueError:
            if number == len(texts) or not text.strip():
                continue
            line = None
        if not isinstance(line, dict) or not isinstance(line.get("time"), int | float):
            raise InputError(f"{path}, line {number}, is damaged; delete that line to report on the rest")
        if line.get("version") != _VERSION:
            raise InputError(f"{path}, line {number}, has version {line.get('version')!r}; upgrade slnc to read it")
        lines.append(line)
    return lines
