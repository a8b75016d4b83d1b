"""The scenario file. All of it is checked before anything starts, and each error names its key."""

import contextlib
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from slnc.controller.backends.mininet.cluster.placement import Choice
from slnc.controller.core.names import NotInUseError
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.framing import code_format
from slnc.controller.emulation.links import repair_percent
from slnc.controller.errors import InputError
from slnc.controller.experiments.actions import ACTIONS, Actions
from slnc.controller.experiments.values import checked_number, checked_table, typed, under_key
from slnc.controller.experiments.variation import VARIATION_KEYS, substituted
from slnc.controller.plans.choosing import plan as make_plan
from slnc.controller.plans.plan_file import is_plan_file, load_plan
from slnc.controller.progress import Progress
from slnc.topologies.errors import refuse_unknown_keys
from slnc.topologies.readers import CUSTOM_FILE
from slnc.topologies.text import parse_json, parse_toml, read_text

VERSION = 1
MAX_SECONDS = 24 * 3600
_PLANNING_KEYS = {
    "source": (str, '"s"'),
    "sinks": (list, '["t1", "t2"]'),
    "field": (int, "256"),
    "construction": (str | int, '"universal"'),
    "seed": (int, "7"),
    "paths": (str, '"shortest"'),
    "format": (str, '"matrix"'),
    "undirected": (bool, "true"),
}
_CLUSTER_KEYS = {
    "machines": (list | str, '["localhost", "lab1"]'),
    "ssh_config": (str, '"lab.conf"'),
    "pins": (dict, '{ s = "localhost" }'),
}
_EMULATION_KEYS = ("mtu", "memory", "repair", *_CLUSTER_KEYS)
_TIMELINE_KEYS = ("seconds", "traffic", "events", "sweep", "expect")
_KEYS = ("version", "topology", *_PLANNING_KEYS, *_EMULATION_KEYS, *_TIMELINE_KEYS, *VARIATION_KEYS)

Plans = dict[str, Plan]  # those that were made already, by what they were made of


@dataclass(frozen=True)
class Event:
    at: float
    action: str
    value: Any


@dataclass
class Scenario:
    """`inputs` are the files that its traffic reads, in the order in which it names them.

    `cluster` has the keywords of `Emulation` for several machines, if it names any. `values` stand for the
    names that the `text` varies.
    """

    text: str
    plan: Plan
    values: Mapping[str, Any]
    seed: int = 0  # the links'
    seconds: float = 0
    mtu: int = 1500
    memory: float | None = None
    repair: int = 0
    cluster: dict[str, Any] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    expect: dict[str, float] = field(default_factory=dict)
    inputs: list[Path] = field(default_factory=list)


@dataclass(frozen=True)
class ScenarioFile:
    """`run` is the run.json beside the copy that a log folder keeps. That copy runs on the folder's plan and inputs."""

    path: Path
    text: str
    document: dict[str, Any]
    run: dict[str, Any] | None

    @classmethod
    def read(cls, path: Path) -> "ScenarioFile":
        with under_key(str(path)):
            text, beside = read_text(path), path.with_name("run.json")
            is_kept_copy = path.name == "scenario.toml" and beside.is_file()
            file = cls(
                path, text, parse_toml(text), typed(parse_json(read_text(beside)), dict, "{}") if is_kept_copy else None
            )
            refuse_unknown_keys(file.document, _KEYS, "the scenario")
            if file.document.get("version", VERSION) != VERSION:
                raise InputError(f"version {file.document['version']!r} is not {VERSION}; upgrade slnc to read it")
        return file

    @property
    def is_a_sweep(self) -> bool:
        return self.run is None and any(key in self.document for key in VARIATION_KEYS)

    def scenario(
        self, progress: Progress, values: Mapping[str, Any] | None = None, plans: Plans | None = None
    ) -> Scenario:
        """One combination of a sweep, if it has `values`."""
        values = values or (self.run or {}).get("values", {})
        plans = {} if plans is None else plans
        try:
            return _Reader(self, values, plans, progress).read()
        except NotInUseError as error:
            return _on_shortest_paths(self, values, plans, progress, error)


def load_scenario(path: Path, progress: Progress) -> Scenario:
    file = ScenarioFile.read(path)
    with under_key(str(path)):
        return file.scenario(progress)


def _on_shortest_paths(
    file: ScenarioFile, values: Mapping[str, Any], plans: Plans, progress: Progress, first_error: InputError
) -> Scenario:
    """A scenario from when plans took the shortest paths may name an edge or a node that only those use."""
    if values:  # the runs of a sweep must not differ in what it does not vary
        raise first_error
    try:
        scenario = _Reader(file, values, plans, progress, default_paths="shortest").read()
    except InputError:
        raise first_error from None
    advice = 'add paths = "shortest" to it'
    warnings.warn(f"{file.path} names a part of the shortest paths, so it runs on those; {advice}", stacklevel=1)
    return scenario


class _Reader:
    def __init__(
        self,
        file: ScenarioFile,
        values: Mapping[str, Any],
        plans: Plans,
        progress: Progress,
        default_paths: str = "quiet",
    ) -> None:
        self._document = substituted(file.document, values) if values else file.document
        self._folder, self._run, self._default_paths = file.path.parent, file.run, default_paths
        made_of = repr([default_paths, *map(self._document.get, ("topology", *_PLANNING_KEYS))])
        if made_of not in plans:
            plans[made_of] = self._plan(progress)
        self._scenario = Scenario(file.text, plans[made_of], values)

    def read(self) -> Scenario:
        document, scenario = self._document, self._scenario
        with under_key("seed"):
            scenario.seed = typed(
                (self._run or {}).get("link_seed", document.get("seed", scenario.plan.seed)), int, "7"
            )
        with under_key("mtu"):
            scenario.mtu = typed(document.get("mtu", 1500), int, "1500")
            code_format(scenario.plan, scenario.mtu)
        if "memory" in document:
            scenario.memory = checked_number(document, "memory", 1, 1e9)
        scenario.repair = repair_percent(document.get("repair", 0))
        scenario.cluster = self._cluster()
        self._actions = Actions(scenario.plan, scenario.repair, self._folder, is_kept_copy=self._run is not None)
        scenario.inputs = self._actions.inputs
        sweep = self._sweep()
        swept_seconds = sweep * len(scenario.plan.modes) if sweep else None
        scenario.seconds = checked_number(document, "seconds", 0.1, MAX_SECONDS, swept_seconds)
        if sweep is not None:
            self._add_sweep(sweep or scenario.seconds / len(scenario.plan.modes))
        if "traffic" in document:
            scenario.events.append(Event(0, "traffic", self._actions.read("traffic", document["traffic"])))
        with under_key("events"):
            entries = typed(document.get("events", []), list, "[{ at = 1, switch = { level = 2 } }]")
        for number, entry in enumerate(entries, 1):
            with under_key(f"events, number {number}"):
                self._add_event(entry, sweep is not None)
        # What happens at one moment is in place before that moment's traffic starts.
        scenario.events.sort(key=lambda event: (event.at, event.action == "traffic"))
        with under_key("expect"):
            scenario.expect = self._expectations(document.get("expect", {}))
        return scenario

    def _plan(self, progress: Progress) -> Plan:
        if self._run is not None:
            return load_plan(self._folder / "plan.json", progress)
        options = {}
        for key, (kind, example) in _PLANNING_KEYS.items():
            if key in self._document:
                with under_key(key):
                    options[key] = typed(self._document[key], kind, example)
        with under_key("topology"):
            topology = typed(self._document.get("topology"), str, '"paper", or a file beside the scenario')
            if re.fullmatch(CUSTOM_FILE, topology):
                raise InputError("a scenario runs no code; make a plan with `slnc plan`, and name that")
            beside = self._folder / topology
            with contextlib.suppress(OSError, ValueError):
                topology = str(beside) if beside.is_file() else topology
            if not is_plan_file(topology):
                return make_plan(topology, progress=progress, **{"paths": self._default_paths, **options})
            options.pop("seed", None)  # it is still the links'
            if options:
                raise InputError(f"a plan has its {', '.join(options)} fixed; leave that out, or name a topology")
            return load_plan(topology, progress)

    def _cluster(self) -> dict[str, Any]:
        document, cluster = self._document, {}
        for key, (kind, example) in _CLUSTER_KEYS.items():
            if key in document:
                with under_key(key):
                    cluster[key] = typed(document[key], kind, example)
                if "machines" not in document:
                    raise InputError(f"{key} means nothing without machines; add those, or leave {key} out")
        if "ssh_config" in cluster:
            cluster["ssh_config"] = self._ssh_config(cluster["ssh_config"])
        with under_key("machines"):
            choice = Choice.of(**cluster) if cluster else None
        with under_key("pins"):
            if choice:
                choice.placement(self._scenario.plan, cluster.get("pins"))
        return cluster

    def _ssh_config(self, written: str) -> str:
        """It names keys and other files, so a log folder keeps its path and no copy."""
        if self._run is not None:
            return str(self._run.get("ssh_config", written))
        return os.path.abspath(self._folder / os.path.expanduser(written))

    def _sweep(self) -> float | None:
        """Seconds for each mode; 0 to share the scenario's seconds; None for no sweep."""
        sweep = self._document.get("sweep", False)
        with under_key("sweep"):
            if isinstance(sweep, bool):
                return 0 if sweep else None
            return checked_number(
                checked_table(sweep, ("seconds",), "true or { seconds = 2 }"), "seconds", 0.1, MAX_SECONDS
            )

    def _add_sweep(self, step: float) -> None:
        modes = self._scenario.plan.modes
        if step * (len(modes) - 1) >= self._scenario.seconds:
            raise InputError(f"sweep: its {len(modes)} modes do not fit in seconds; leave seconds out")
        self._scenario.events += [Event(turn * step, "switch", mode) for turn, mode in enumerate(modes)]

    def _add_event(self, entry: Any, sweeping: bool) -> None:
        entry = checked_table(entry, ("at", *ACTIONS), "{ at = 1, switch = { level = 2 } }")
        at = checked_number(entry, "at", 0, self._scenario.seconds)
        if len(entry) == 1:
            raise InputError(f"it does nothing; add one of {', '.join(ACTIONS)}")
        if sweeping and "switch" in entry:
            raise InputError("switch: a sweep sets the modes; leave one of the two out")
        for action in filter(entry.__contains__, ACTIONS):
            self._scenario.events.append(Event(at, action, self._actions.read(action, entry[action])))

    def _expectations(self, value: Any) -> dict[str, float]:
        limits = {"delivered": 1, "leaked": self._scenario.plan.capacity, "leaked_from": self._scenario.seconds}
        table = checked_table(value, tuple(limits), "{ delivered = 0.99, leaked = 0 }")
        actions = {event.action for event in self._scenario.events if event.value}
        for key, needed, there in (
            ("delivered", "traffic", actions),
            ("leaked", "tap", actions),
            ("leaked_from", "leaked", table),
        ):
            if key in table and needed not in there:
                raise InputError(f"{key} means nothing without {needed}; add that, or leave {key} out")
        return {key: checked_number(table, key, 0, limits[key]) for key in table}
