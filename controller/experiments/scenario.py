"""Reads a scenario file into a plan, the emulation's options, and events in order of time.

All of it is checked before anything starts, and each error names its key. `schema.py` checks the file's shape; this
module and `actions.py` check what it says against the plan. Reading runs none of the user's code.
"""

import contextlib
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath

from slnc.algebra.mode import Mode
from slnc.controller.backends import refuse_what_needs_real_hosts
from slnc.controller.backends.mininet.cluster.placement import Choice
from slnc.controller.core.names import NotInUseError
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.framing import code_format
from slnc.controller.errors import InputError
from slnc.controller.experiments import schema
from slnc.controller.experiments.actions import Event, EventReader
from slnc.controller.experiments.expectations import Expect, read_expectations
from slnc.controller.experiments.inputs import Inputs
from slnc.controller.experiments.schema import NoPlanError, Toml, checked_number, typed, under_key
from slnc.controller.experiments.variation import VARIATION_KEYS, substituted
from slnc.controller.options import EmulationOptions
from slnc.controller.plans.choosing import plan as make_plan
from slnc.controller.plans.plan_file import is_plan_file, load_plan
from slnc.controller.progress import Progress
from slnc.controller.user_code import Reference
from slnc.topologies.errors import refuse_unknown_keys
from slnc.topologies.readers import CUSTOM_FILE
from slnc.topologies.text import parse_json, parse_toml, read_text

VERSION = 1
MAX_SECONDS = 24 * 3600
SENDING_ACTIONS = ("traffic", "exec")
_OPTION_KEYS = schema.PLANNING_KEYS | schema.EMULATION_KEYS
_KEYS = ("version", *schema.Document.__struct_fields__, *_OPTION_KEYS, *VARIATION_KEYS)

Plans = dict[str, Plan]  # those that were made already, by what they were made of


@dataclass(frozen=True)
class Scenario:
    """One run, ready to start.

    `values` stand for the names that the `text` varies. The seed among the `options` is the links'. `inputs` are the
    user's files that it reads, each by the place of its copy in a log folder.
    """

    text: str
    values: Mapping[str, object]
    plan: Plan
    options: EmulationOptions
    seconds: float
    events: list[Event]
    policy: Reference | None
    expect: Expect
    inputs: dict[PurePath, Path]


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
    inputs = Inputs(file.path.parent, is_kept=file.run is not None)
    options = _emulation_options(file, table, plan, inputs)
    seconds, switches = _duration_and_mode_sweep(document, plan.modes)
    is_a_comparison = bool(values) or not planning.keys().isdisjoint(("scheme", "unit"))
    reader = EventReader(plan, options, inputs, is_a_comparison)
    events = [*switches, *reader.events(document, seconds)]
    # What happens at one moment is in place before that moment's traffic starts.
    events.sort(key=lambda event: (event.at, event.action in SENDING_ACTIONS))
    with under_key("policy"):
        policy = None if document.policy is None else inputs.python(document.policy)
    with under_key("files"):
        for written in document.files:
            inputs.beside_programs(written)
    with under_key("expect"):
        limits = {"delivered": 1, "leaked": plan.capacity, "leaked_from": seconds}
        expect = read_expectations(document.expect, limits, _what_can_be_measured(document), reader.programs)
    return Scenario(file.text, values, plan, options, seconds, events, policy, expect, inputs.found)


def _what_can_be_measured(document: schema.Document) -> set[str]:
    """A policy may send and tap too."""
    sends = document.traffic or document.exec or any(entry.traffic or entry.exec for entry in document.events)
    taps = any(entry.tap not in (None, [], schema.Tap()) for entry in document.events)
    return {action for action, is_there in (("traffic", sends), ("tap", taps)) if is_there or document.policy}


# The plan and the options


def _plan(file: ScenarioFile, topology: str, planning: Toml, default_paths: str, progress: Progress) -> Plan:
    if file.run is not None:
        return load_plan(file.path.with_name("plan.json"), progress)
    with under_key("topology"):
        if re.fullmatch(CUSTOM_FILE, topology):
            raise InputError("a scenario runs no code for its topology; make a plan with `slnc plan`, and name that")
        beside = file.path.parent / topology
        with contextlib.suppress(OSError, ValueError):
            topology = str(beside) if beside.is_file() else topology
        if not is_plan_file(topology):
            if isinstance(sets := planning.get("wiretap"), str) and sets not in ("edges", "nodes"):
                planning = {**planning, "wiretap": file.path.parent / sets}
            try:
                return make_plan(topology, progress=progress, **{"paths": default_paths, **planning})
            except InputError as error:  # each option was checked on its own already
                raise NoPlanError(str(error)) from None
        # A key that the emulation has too, such as the seed, still has a use.
        if fixed := [key for key in planning if key not in schema.EMULATION_KEYS]:
            raise InputError(f"a plan has its {', '.join(fixed)} fixed; leave that out, or name a topology")
        return load_plan(topology, progress)


def _emulation_options(file: ScenarioFile, table: Toml, plan: Plan, inputs: Inputs) -> EmulationOptions:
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
    if given.get("relays"):
        with under_key("relays"):
            given["relays"] = _relays(table["relays"], plan, inputs)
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


def _relays(written: Toml, plan: Plan, inputs: Inputs) -> dict[str, str]:
    relays = {}
    for node, reference in written.items():
        if (role := plan.links.role(plan.names.node(node))) != "relay":
            raise InputError(f'"{node}" is a {role}; only a relay can run code of your own')
        relays[node] = str(inputs.python(reference))
    return relays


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
