"""Reads a scenario file into a plan, the emulation's options, and events in order of time.

All of it is checked before anything starts, and each error names its key. `schema.py` checks the file's shape; this
module checks what it says against the plan.
"""

import contextlib
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from slnc.algebra.mode import Mode
from slnc.controller.adversary.analyser import Target
from slnc.controller.backends import refuse_what_needs_real_hosts
from slnc.controller.backends.mininet.cluster.placement import Choice
from slnc.controller.core.names import NotInUseError
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.capture_files import checked_capture
from slnc.controller.emulation.framing import code_format
from slnc.controller.emulation.links import checked_settings
from slnc.controller.emulation.settings import MAX_MBIT, MIN_MBIT
from slnc.controller.errors import InputError
from slnc.controller.experiments import schema
from slnc.controller.experiments.schema import Toml, checked_number, typed, under_key
from slnc.controller.experiments.variation import VARIATION_KEYS, substituted
from slnc.controller.options import EmulationOptions
from slnc.controller.plans.choosing import plan as make_plan
from slnc.controller.plans.plan_file import is_plan_file, load_plan
from slnc.controller.progress import Progress
from slnc.node_agent.protocol.blocks import MAX_PACKET_BYTES
from slnc.topologies.errors import refuse_unknown_keys
from slnc.topologies.readers import CUSTOM_FILE
from slnc.topologies.text import parse_json, parse_toml, read_text

VERSION = 1
MAX_SECONDS = 24 * 3600
_PACKET_BYTES = 1400  # of traffic that gives no size
_OPTION_KEYS = schema.PLANNING_KEYS | schema.EMULATION_KEYS
_KEYS = ("version", *schema.Document.__struct_fields__, *_OPTION_KEYS, *VARIATION_KEYS)

Plans = dict[str, Plan]  # those that were made already, by what they were made of


@dataclass(frozen=True)
class Event:
    """`value` is a `Mode` for a switch, a node's name for a kill, a `Target` or None for a tap, and else keywords."""

    at: float
    action: str
    value: Any


@dataclass(frozen=True)
class Scenario:
    """One run, ready to start.

    `values` stand for the names that the `text` varies. The seed among the `options` is the links'. `inputs` are the
    files that the traffic reads, in the order in which the text names them.
    """

    text: str
    values: Mapping[str, object]
    plan: Plan
    options: EmulationOptions
    seconds: float
    events: list[Event]
    expect: dict[str, float]
    inputs: list[Path]


@dataclass(frozen=True)
class ScenarioFile:
    """`run` is the run.json beside the copy that a log folder keeps. That copy runs on the folder's plan and inputs.

    A `backend` replaces the one that the file names.
    """

    path: Path
    text: str
    document: Toml
    run: Toml | None
    backend: str | None = None

    @classmethod
    def read(cls, path: Path, backend: str | None = None) -> "ScenarioFile":
        with under_key(str(path)):
            text, beside = read_text(path), path.with_name("run.json")
            document = parse_toml(text)
            is_kept_copy = path.name == "scenario.toml" and beside.is_file()
            run = typed(parse_json(read_text(beside)), dict, "{}") if is_kept_copy else None
            refuse_unknown_keys(document, _KEYS, "the scenario")
            if document.get("version", VERSION) != VERSION:
                raise InputError(f"version {document['version']!r} is not {VERSION}; upgrade slnc to read it")
        return cls(path, text, document, run, backend)

    @property
    def is_a_sweep(self) -> bool:
        return self.run is None and any(key in self.document for key in VARIATION_KEYS)

    def scenario(
        self, progress: Progress, values: Mapping[str, object] | None = None, plans: Plans | None = None
    ) -> Scenario:
        """One combination of a sweep, if it has `values`."""
        values = values or (self.run or {}).get("values", {})
        plans = {} if plans is None else plans
        try:
            return _read(self, values, plans, progress)
        except NotInUseError as error:
            return _on_shortest_paths(self, values, plans, progress, error)


def kept_input(log_dir: Path, number: int, original: Path) -> Path:
    """Where a log folder keeps its copy of a file that the traffic reads."""
    return log_dir / "inputs" / str(number) / original.name


def load_scenario(path: Path, progress: Progress, backend: str | None = None) -> Scenario:
    file = ScenarioFile.read(path, backend)
    with under_key(str(path)):
        return file.scenario(progress)


def _on_shortest_paths(
    file: ScenarioFile, values: Mapping[str, object], plans: Plans, progress: Progress, first_error: InputError
) -> Scenario:
    """A scenario from when plans took the shortest paths may name an edge or a node that only those use."""
    if values:  # the runs of a sweep must not differ in what it does not vary
        raise first_error
    try:
        scenario = _read(file, values, plans, progress, default_paths="shortest")
    except InputError:
        raise first_error from None
    advice = 'add paths = "shortest" to it'
    warnings.warn(f"{file.path} names a part of the shortest paths, so it runs on those; {advice}", stacklevel=1)
    return scenario


def _read(
    file: ScenarioFile, values: Mapping[str, object], plans: Plans, progress: Progress, default_paths: str = "quiet"
) -> Scenario:
    table = substituted(file.document, values) if values else file.document
    document = schema.document_of(table)
    planning = schema.options_of(table, schema.PLANNING_KEYS)
    made_of = repr([default_paths, document.topology, planning])
    if made_of not in plans:
        plans[made_of] = _plan(file, document.topology, planning, default_paths, progress)
    plan = plans[made_of]
    options = _emulation_options(file, table, plan)
    seconds, switches = _duration_and_mode_sweep(document, plan.modes)
    reader = _EventReader(file, plan, options.repair)
    events = [*switches, *reader.events(document, seconds)]
    # What happens at one moment is in place before that moment's traffic starts.
    events.sort(key=lambda event: (event.at, event.action == "traffic"))
    with under_key("expect"):
        expect = _expectations(document.expect, events, plan.capacity, seconds)
    return Scenario(file.text, values, plan, options, seconds, events, expect, reader.inputs)


# The plan and the options


def _plan(file: ScenarioFile, topology: str, planning: Toml, default_paths: str, progress: Progress) -> Plan:
    if file.run is not None:
        return load_plan(file.path.with_name("plan.json"), progress)
    with under_key("topology"):
        if re.fullmatch(CUSTOM_FILE, topology):
            raise InputError("a scenario runs no code; make a plan with `slnc plan`, and name that")
        beside = file.path.parent / topology
        with contextlib.suppress(OSError, ValueError):
            topology = str(beside) if beside.is_file() else topology
        if not is_plan_file(topology):
            if isinstance(sets := planning.get("wiretap"), str) and sets not in ("edges", "nodes"):
                planning = {**planning, "wiretap": file.path.parent / sets}
            return make_plan(topology, progress=progress, **{"paths": default_paths, **planning})
        # A key that the emulation has too, such as the seed, still has a use.
        if fixed := [key for key in planning if key not in schema.EMULATION_KEYS]:
            raise InputError(f"a plan has its {', '.join(fixed)} fixed; leave that out, or name a topology")
        return load_plan(topology, progress)


def _emulation_options(file: ScenarioFile, table: Toml, plan: Plan) -> EmulationOptions:
    given = schema.options_of(table, schema.EMULATION_KEYS)
    if backend := file.backend or (file.run or {}).get("backend"):
        given |= schema.options_of({"backend": backend}, schema.EMULATION_KEYS)
    with under_key("seed"):
        given["seed"] = typed((file.run or {}).get("link_seed", given.get("seed", plan.seed)), int, "7")
    for key in ("ssh_config", "pins"):
        if key in given and "machines" not in given:
            raise InputError(f"{key} means nothing without machines; add those, or leave {key} out")
    if given.get("ssh_config"):
        given["ssh_config"] = _ssh_config(file, given["ssh_config"])
    options = EmulationOptions(**given)
    with under_key("backend"):
        refuse_what_needs_real_hosts(options)
    with under_key("mtu"):
        code_format(plan, options.mtu)
    with under_key("pcap_dir"):
        _check_pcap_dir(options.pcap_dir or "")
    with under_key("machines"):
        choice = Choice.of(options.machines, options.ssh_config, options.pins)
    with under_key("pins"):
        if choice:
            choice.placement(plan, options.pins)
    return options


def _ssh_config(file: ScenarioFile, written: str) -> str:
    """It names keys and other files, so a log folder keeps its path and no copy."""
    if file.run is not None:
        return str(file.run.get("ssh_config", written))
    return os.path.abspath(file.path.parent / os.path.expanduser(written))


def _check_pcap_dir(written: str) -> None:
    if "\0" in written:
        raise schema.unlike('"pcap"', written)
    if os.path.normpath(written).split(os.sep)[0] == os.pardir:
        raise InputError(f'"{written}" leads out of the run\'s log folder; name a folder in it, or an absolute path')


# The timeline


def _duration_and_mode_sweep(document: schema.Document, modes: Sequence[Mode]) -> tuple[float, list[Event]]:
    """The run's seconds, and the switches of `sweep`. Each mode has its own seconds, or an equal share of the run's."""
    step, written = None, document.seconds
    if isinstance(document.sweep, schema.ModeSweep):
        with under_key("sweep"):
            step = checked_number("seconds", document.sweep.seconds, 0.1, MAX_SECONDS)
        written = step * len(modes) if written is None else written
    seconds = checked_number("seconds", written, 0.1, MAX_SECONDS)
    if document.sweep is False:
        return seconds, []
    step = step or seconds / len(modes)
    if step * (len(modes) - 1) >= seconds:
        raise InputError(f"sweep: its {len(modes)} modes do not fit in seconds; leave seconds out")
    return seconds, [Event(turn * step, "switch", mode) for turn, mode in enumerate(modes)]


class _EventReader:
    """Checks each action against the plan. `inputs` gathers the files that the traffic reads."""

    def __init__(self, file: ScenarioFile, plan: Plan, repair: int) -> None:
        self._file, self._plan, self._repair = file, plan, repair
        self.inputs: list[Path] = []

    def events(self, document: schema.Document, seconds: float) -> Iterator[Event]:
        yield from self._actions(0, schema.EventEntry(traffic=document.traffic))
        for number, entry in enumerate(document.events, 1):
            with under_key(f"events, number {number}"):
                at = checked_number("at", entry.at, 0, seconds)
                if document.sweep is not False and entry.switch is not None:
                    raise InputError("switch: a sweep sets the modes; leave one of the two out")
                events = list(self._actions(at, entry))
                if not events:
                    raise InputError(f"it does nothing; add one of {', '.join(schema.ACTIONS)}")
            yield from events

    def _actions(self, at: float, entry: schema.EventEntry) -> Iterator[Event]:
        readers: dict[str, Callable[..., object]] = {
            "switch": self._switch,
            "link": self._link,
            "kill": self._plan.names.node,
            "tap": self._tap,
            "traffic": self._traffic,
        }
        for action in schema.ACTIONS:
            if (written := getattr(entry, action)) is not None:
                with under_key(action):
                    value = readers[action](written)
                yield Event(at, action, value)

    def _switch(self, switch: schema.Switch) -> Mode:
        return self._plan.region.resolve(**msgspec.structs.asdict(switch))

    def _link(self, table: Toml) -> dict[str, object]:
        refuse_unknown_keys(table, ("edge", "state", *schema.LINK_KEYS), "the table")
        with under_key("edge"):
            edge = table.get("edge")
            if type(edge) not in (str, int):
                raise schema.unlike('"e5" or "all"', edge)
            self._plan.names.edges_meant(str(edge))
        if table.get("state", "up") not in ("up", "down") or len(table) == 1:
            raise InputError('give state = "down" or "up", or a setting such as loss, bw or delay')
        state = {"up": table["state"] == "up"} if "state" in table else {}
        settings = checked_settings(schema.options_of(table, schema.LINK_KEYS), self._repair)
        return {"edge": str(edge), **state, **settings}

    def _tap(self, written: list[str | int] | schema.Tap) -> Target | None:
        """None lifts the tap."""
        tap = schema.Tap(edges=written) if isinstance(written, list) else written
        edges = list(map(str, tap.edges))
        nodes = [self._plan.names.node(node) for node in tap.nodes]
        return Target(*self._plan.names.tapped(edges, nodes)) if edges or nodes else None

    def _traffic(self, traffic: schema.Traffic) -> Mapping[str, object]:
        kinds = [kind for kind in ("mbit", "file", "pcap") if getattr(traffic, kind) is not None]
        if len(kinds) != 1 or (traffic.size is not None and traffic.mbit is None):
            raise InputError("give one of mbit (with a packet size, if you like), file and pcap")
        (kind,) = kinds
        if kind != "mbit":
            with under_key(kind):
                return {kind: self._input(getattr(traffic, kind), is_a_capture=kind == "pcap")}
        size = checked_number("size", _PACKET_BYTES if traffic.size is None else traffic.size, 1, MAX_PACKET_BYTES)
        mbit = checked_number("mbit", traffic.mbit, 0 if traffic.mbit == 0 else MIN_MBIT, MAX_MBIT)
        return {"mbit": mbit, "size": math.ceil(size)}

    def _input(self, written: str, is_a_capture: bool) -> Path:
        folder = self._file.path.parent
        path = folder / written.replace("\0", "")
        if self._file.run is not None:
            path = kept_input(folder, len(self.inputs), path)
        if not path.is_file():
            raise InputError(f"there is no file {path}; paths start from the scenario's folder")
        if is_a_capture:
            checked_capture(path)
        self.inputs.append(path)
        return path


def _expectations(expect: schema.Expect, events: list[Event], capacity: int, seconds: float) -> dict[str, float]:
    given = {key: value for key, value in msgspec.structs.asdict(expect).items() if value is not None}
    present = {event.action for event in events if event.value} | given.keys()
    for key, needed in (("delivered", "traffic"), ("leaked", "tap"), ("leaked_from", "leaked")):
        if key in given and needed not in present:
            raise InputError(f"{key} means nothing without {needed}; add that, or leave {key} out")
    limits = {"delivered": 1, "leaked": capacity, "leaked_from": seconds}
    return {key: checked_number(key, value, 0, limits[key]) for key, value in given.items()}
