"""The scenario file. All of it is checked before anything starts, and each error names its key."""

import contextlib
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...algebra.mode import Mode
from ...node_agent.protocol.records import MAX_PACKET_BYTES
from ...topologies import TopologyError
from ...topologies.errors import refuse_unknown_keys
from ...topologies.readers import CUSTOM_FILE
from ...topologies.text import parse_json, parse_toml, read_text
from ..adversary.hearing import Target
from ..core.names import NotInUseError
from ..core.plan import Plan
from ..emulation.cluster.choice import Choice
from ..emulation.control.framing import code_format
from ..emulation.control.link_settings import SETTINGS, checked_settings, repair_percent
from ..emulation.control.settings import MAX_MBIT, MIN_MBIT
from ..emulation.user.captures import checked_capture
from ..errors import InputError
from ..plans.choosing import plan as make_plan
from ..plans.plan_file import is_plan_file, load_plan
from ..progress import Progress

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
_KEYS = ("version", "topology", *_PLANNING_KEYS, *_EMULATION_KEYS, "seconds", "traffic", "events", "sweep", "expect")
_ACTIONS = ("switch", "link", "kill", "tap", "traffic")


@dataclass(frozen=True)
class Event:
    at: float
    action: str
    value: Any


@dataclass
class Scenario:
    """`inputs` are the files that its traffic reads, in the order in which it names them.

    `cluster` has the keywords of `Emulation` for several machines, if it names any.
    """

    text: str
    plan: Plan
    seconds: float = 0
    mtu: int = 1500
    memory: float | None = None
    repair: int = 0
    cluster: dict[str, Any] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    expect: dict[str, float] = field(default_factory=dict)
    inputs: list[Path] = field(default_factory=list)


def kept_input(log_dir: Path, number: int, original: Path) -> Path:
    return log_dir / "inputs" / str(number) / original.name


def load_scenario(path: Path, progress: Progress) -> Scenario:
    """The copy in a log folder runs on that folder's plan and inputs, wherever the originals have gone."""
    with _at(str(path)):
        try:
            return _Reader(path, progress).read()
        except NotInUseError as error:
            return _on_shortest_paths(path, progress, error)


def _on_shortest_paths(path: Path, progress: Progress, first_error: InputError) -> Scenario:
    """A scenario from when plans took the shortest paths may name an edge or a node that only those use."""
    try:
        scenario = _Reader(path, progress, default_paths="shortest").read()
    except InputError:
        raise first_error from None
    advice = 'add paths = "shortest" to it'
    warnings.warn(f"{path} names a part of the shortest paths, so it runs on those; {advice}", stacklevel=1)
    return scenario


@contextlib.contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except (InputError, TopologyError) as error:
        kind = NotInUseError if isinstance(error, NotInUseError) else InputError
        raise kind(f"{key}: {error}") from None


def _typed(value: Any, kind: Any, example: str) -> Any:
    if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
        raise InputError(f"must be something like {example}, not {value!r}")
    return value


def _table(value: Any, keys: tuple[str, ...], example: str) -> dict[str, Any]:
    refuse_unknown_keys(_typed(value, dict, example), keys, "the table")
    return dict(value)


def _number(table: dict[str, Any], key: str, least: float, most: float, default: float | None = None) -> float:
    value = table.get(key, default)
    if not isinstance(value, int | float) or isinstance(value, bool) or not least <= value <= most:
        found = "it is missing" if value is None else f"not {value!r}"
        raise InputError(f"{key} must be a number from {least:g} to {most:g}; {found}")
    return value


class _Reader:
    def __init__(self, path: Path, progress: Progress, default_paths: str = "quiet") -> None:
        text, self._default_paths = read_text(path), default_paths
        self._document, self._folder = parse_toml(text), path.parent
        self._is_kept_copy = path.name == "scenario.toml" and (self._folder / "run.json").is_file()
        refuse_unknown_keys(self._document, _KEYS, "the scenario")
        if self._document.get("version", VERSION) != VERSION:
            raise InputError(f"version {self._document['version']!r} is not {VERSION}; upgrade slnc to read it")
        self._scenario = Scenario(text, self._plan(progress))

    def read(self) -> Scenario:
        document, scenario = self._document, self._scenario
        with _at("mtu"):
            scenario.mtu = _typed(document.get("mtu", 1500), int, "1500")
            code_format(scenario.plan, scenario.mtu)
        if "memory" in document:
            scenario.memory = _number(document, "memory", 1, 1e9)
        scenario.repair = repair_percent(document.get("repair", 0))
        scenario.cluster = self._cluster()
        sweep = self._sweep()
        swept_seconds = sweep * len(scenario.plan.modes) if sweep else None
        scenario.seconds = _number(document, "seconds", 0.1, MAX_SECONDS, swept_seconds)
        if sweep is not None:
            self._add_sweep(sweep or scenario.seconds / len(scenario.plan.modes))
        if "traffic" in document:
            with _at("traffic"):
                scenario.events.append(Event(0, "traffic", self._traffic(document["traffic"])))
        with _at("events"):
            entries = _typed(document.get("events", []), list, "[{ at = 1, switch = { level = 2 } }]")
        for number, entry in enumerate(entries, 1):
            with _at(f"events, number {number}"):
                self._add_event(entry, sweep is not None)
        # What happens at one moment is in place before that moment's traffic starts.
        scenario.events.sort(key=lambda event: (event.at, event.action == "traffic"))
        with _at("expect"):
            scenario.expect = self._expectations(document.get("expect", {}))
        return scenario

    def _plan(self, progress: Progress) -> Plan:
        if self._is_kept_copy:
            return load_plan(self._folder / "plan.json", progress)
        options = {}
        for key, (kind, example) in _PLANNING_KEYS.items():
            if key in self._document:
                with _at(key):
                    options[key] = _typed(self._document[key], kind, example)
        with _at("topology"):
            topology = _typed(self._document.get("topology"), str, '"paper", or a file beside the scenario')
            if re.fullmatch(CUSTOM_FILE, topology):
                raise InputError("a scenario runs no code; make a plan with `slnc plan`, and name that")
            beside = self._folder / topology
            with contextlib.suppress(OSError, ValueError):
                topology = str(beside) if beside.is_file() else topology
            if not is_plan_file(topology):
                return make_plan(topology, progress=progress, **{"paths": self._default_paths, **options})
            if options:
                raise InputError(f"a plan has its {', '.join(options)} fixed; leave that out, or name a topology")
            return load_plan(topology, progress)

    def _cluster(self) -> dict[str, Any]:
        document, cluster = self._document, {}
        for key, (kind, example) in _CLUSTER_KEYS.items():
            if key in document:
                with _at(key):
                    cluster[key] = _typed(document[key], kind, example)
                if "machines" not in document:
                    raise InputError(f"{key} means nothing without machines; add those, or leave {key} out")
        if "ssh_config" in cluster:
            cluster["ssh_config"] = self._ssh_config(cluster["ssh_config"])
        with _at("machines"):
            choice = Choice.of(**cluster) if cluster else None
        with _at("pins"):
            if choice:
                choice.placement(self._scenario.plan, cluster.get("pins"))
        return cluster

    def _ssh_config(self, written: str) -> str:
        """It names keys and other files, so a log folder keeps its path and no copy."""
        if self._is_kept_copy:
            return str(parse_json(read_text(self._folder / "run.json")).get("ssh_config", written))
        return os.path.abspath(self._folder / os.path.expanduser(written))

    def _sweep(self) -> float | None:
        """Seconds for each mode; 0 to share the scenario's seconds; None for no sweep."""
        sweep = self._document.get("sweep", False)
        with _at("sweep"):
            if isinstance(sweep, bool):
                return 0 if sweep else None
            return _number(_table(sweep, ("seconds",), "true or { seconds = 2 }"), "seconds", 0.1, MAX_SECONDS)

    def _add_sweep(self, step: float) -> None:
        modes = self._scenario.plan.modes
        if step * (len(modes) - 1) >= self._scenario.seconds:
            raise InputError(f"sweep: its {len(modes)} modes do not fit in seconds; leave seconds out")
        self._scenario.events += [Event(turn * step, "switch", mode) for turn, mode in enumerate(modes)]

    def _add_event(self, entry: Any, sweeping: bool) -> None:
        entry = _table(entry, ("at", *_ACTIONS), "{ at = 1, switch = { level = 2 } }")
        at = _number(entry, "at", 0, self._scenario.seconds)
        if len(entry) == 1:
            raise InputError(f"it does nothing; add one of {', '.join(_ACTIONS)}")
        if sweeping and "switch" in entry:
            raise InputError("switch: a sweep sets the modes; leave one of the two out")
        readers: dict[str, Callable[[Any], Any]] = {
            "switch": self._switch,
            "link": self._link,
            "kill": self._node,
            "tap": self._tap,
            "traffic": self._traffic,
        }
        for action in filter(entry.__contains__, _ACTIONS):
            with _at(action):
                self._scenario.events.append(Event(at, action, readers[action](entry[action])))

    def _switch(self, value: Any) -> Mode:
        table = _table(value, ("rate", "level"), "{ rate = 1, level = 2 }")
        return self._scenario.plan.region.resolve(table.get("rate"), table.get("level"))

    def _tap(self, value: Any) -> Target | None:
        """None lifts the tap."""
        example = '["e1", "e9"] or { edges = ["e1"], nodes = ["v3"] }'
        table = {"edges": value} if isinstance(value, list) else _table(value, ("edges", "nodes"), example)
        edges = [self._edge(edge) for edge in _typed(table.get("edges", []), list, '["e1", "e9"]')]
        nodes = [self._node(node) for node in _typed(table.get("nodes", []), list, '["v3"]')]
        return Target(*self._scenario.plan.names.tapped(edges, nodes)) if edges or nodes else None

    def _node(self, value: Any) -> str:
        return self._scenario.plan.names.node(_typed(value, str | int, '"v3"'))

    def _link(self, value: Any) -> dict[str, Any]:
        table = _table(value, ("edge", "state", *SETTINGS), '{ edge = "e5", loss = 5 }')
        with _at("edge"):
            change: dict[str, Any] = {"edge": str(_typed(table.get("edge"), str | int, '"e5" or "all"'))}
            self._scenario.plan.names.edges_meant(change["edge"])
        if table.get("state", "up") not in ("up", "down") or len(table) == 1:
            raise InputError('give state = "down" or "up", or a setting such as loss, bw or delay')
        if "state" in table:
            change["up"] = table["state"] == "up"
        return change | checked_settings({key: table[key] for key in SETTINGS if key in table}, self._scenario.repair)

    def _traffic(self, value: Any) -> dict[str, Any]:
        table = _table(value, ("mbit", "size", "file", "pcap"), "{ mbit = 20 }")
        kinds = table.keys() - {"size"}
        if len(kinds) != 1 or ("size" in table and "mbit" not in table):
            raise InputError("give one of mbit (with a packet size, if you like), file and pcap")
        if "mbit" in table:
            size = _number(table, "size", 1, MAX_PACKET_BYTES, 1400)
            return {
                "mbit": _number(table, "mbit", 0 if table["mbit"] == 0 else MIN_MBIT, MAX_MBIT),
                "size": math.ceil(size),
            }
        (kind,) = kinds
        with _at(kind):
            path = self._folder / _typed(table[kind], str, '"data.bin"').replace("\0", "")
            if self._is_kept_copy:
                path = kept_input(self._folder, len(self._scenario.inputs), path)
            if not path.is_file():
                raise InputError(f"there is no file {path}; paths start from the scenario's folder")
            if kind == "pcap":
                checked_capture(path)
        self._scenario.inputs.append(path)
        return {kind: path}

    def _expectations(self, value: Any) -> dict[str, float]:
        limits = {"delivered": 1, "leaked": self._scenario.plan.capacity, "leaked_from": self._scenario.seconds}
        table = _table(value, tuple(limits), "{ delivered = 0.99, leaked = 0 }")
        actions = {event.action for event in self._scenario.events if event.value}
        for key, needed, there in (
            ("delivered", "traffic", actions),
            ("leaked", "tap", actions),
            ("leaked_from", "leaked", table),
        ):
            if key in table and needed not in there:
                raise InputError(f"{key} means nothing without {needed}; add that, or leave {key} out")
        return {key: _number(table, key, 0, limits[key]) for key in table}

    def _edge(self, value: Any) -> str:
        return self._scenario.plan.names.edge(str(_typed(value, str | int, '"e5"')))
