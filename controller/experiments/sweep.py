"""A sweep's folder: checks every combination, keeps it, and says which runs have no result yet.

Its log folder holds all that is needed to go on, so the original files may change or go:

    sweep.json, scenario.toml
    combinations/N/     the plan, the values and the input files of each that can work
    runs/NAME/          a log folder for each run; its result.json is written last
"""

import contextlib
import dataclasses
import hashlib
import itertools
import json
import os
import re
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TypeVar

import msgspec

from slnc.controller.backends import provider_of
from slnc.controller.emulation.links import check_emulable
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.experiments import one_run, sweep_tables
from slnc.controller.experiments.scenario import Plans, Scenario, ScenarioFile, load_scenario
from slnc.controller.experiments.schema import CLASHES, under_key
from slnc.controller.experiments.sweep_tables import POINT_COLUMNS, RUN_COLUMNS, RunResult, RunRow
from slnc.controller.experiments.tables import Row
from slnc.controller.experiments.variation import Run, Variation, as_cell, in_words
from slnc.controller.files import LOGS, locked, make_folder, new_log_dir, write_whole
from slnc.controller.plans.plan_file import save_plan, to_document
from slnc.controller.progress import Progress, silent
from slnc.controller.user_code import load

VERSION = 1
MAX_JOBS = 256


@dataclass(frozen=True)
class Manifest:
    """`digest` tells this sweep from any with another text, plan or input. `seconds` are by combination.

    `cannot_work` has the reason for each combination that is left out, by its number from 1.
    """

    name: str
    digest: str
    variation: Variation
    seconds: list[float]
    version: int = VERSION
    cannot_work: dict[str, str] = field(default_factory=dict)

    @property
    def working(self) -> list[int]:
        """The combinations that run, counted from 0."""
        return [number for number in range(len(self.seconds)) if str(number + 1) not in self.cannot_work]


@dataclass(frozen=True)
class Result:
    """One run's: a row for each sink."""

    rows: Sequence[Row]
    version: int = VERSION


Stored = TypeVar("Stored", Manifest, Result)


def is_sweep_folder(folder: Path) -> bool:
    return (folder / "sweep.json").is_file()


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = _read(path / "sweep.json", Manifest)
        combinations, repeats = self.manifest.variation.combinations(), self.manifest.variation.repeats
        # Each combination once, and then each again: a machine that slows down then affects all alike.
        turns = itertools.product(range(1, repeats + 1), self.manifest.working)
        self.runs = [Run(number, combinations[number], repeat) for repeat, number in turns]
        self.left_out = [
            (Run(number, values, 0), reason)
            for number, values in enumerate(combinations)
            if (reason := self.manifest.cannot_work.get(str(number + 1)))
        ]

    @classmethod
    def create(cls, path: Path, manifest: Manifest, scenarios: list[Scenario]) -> "SweepFolder":
        copies: dict[Path, Path] = {}

        def copy_once(original: Path, kept: Path) -> None:
            if original in copies:
                one_run.link_or_copy(copies[original], kept)
            else:
                shutil.copy(original, kept)
                copies[original] = kept

        for number, scenario in zip(manifest.working, scenarios, strict=True):
            folder = make_folder(_combination(path, number))
            save_plan(scenario.plan, folder / "plan.json")
            one_run.keep(scenario, manifest.name, folder, copy_once)
        write_whole(path / "scenario.toml", scenarios[0].text)
        write_whole(path / "sweep.json", json.dumps(asdict(manifest), indent=2) + "\n")
        return cls(path)

    def scenario_file(self, combination: int) -> Path:
        return _combination(self.path, combination) / "scenario.toml"

    def backends(self) -> list[str]:
        """Those that its combinations run on."""
        names = []
        for number in self.manifest.working:
            with contextlib.suppress(OSError, ValueError, AttributeError):  # its run then fails, and says why
                run = json.loads(self.scenario_file(number).with_name("run.json").read_bytes())
                names.append(str(run.get("backend", "mininet")))
        return list(dict.fromkeys(names))

    def log_dir(self, run: Run) -> Path:
        return self.path / "runs" / run.name

    def to_do(self) -> list[Run]:
        return [run for run in self.runs if not (self.log_dir(run) / "result.json").exists()]

    def save(self, run: Run, rows: list[RunRow]) -> None:
        write_whole(make_folder(self.log_dir(run)) / "result.json", json.dumps(asdict(Result(rows))) + "\n")

    def results(self) -> Iterator[RunResult]:
        """Of the runs that are done, by combination. A column that an earlier release lacked is None."""
        for run in sorted(self.runs, key=lambda run: (run.combination, run.repeat)):
            if (path := self.log_dir(run) / "result.json").exists():
                yield run, [sweep_tables.run_row(row) for row in _read(path, Result).rows]


def _combination(path: Path, number: int) -> Path:
    return path / "combinations" / str(number + 1)


def _read(path: Path, kind: type[Stored]) -> Stored:
    try:
        document = json.loads(path.read_bytes())
        if (version := document["version"]) == VERSION:
            return msgspec.convert(document, kind)
    except (ValueError, KeyError, TypeError, msgspec.ValidationError):
        remedy = "delete it to have that run done again" if kind is Result else "run the scenario in a new folder"
        raise InputError(f"{path} is damaged; {remedy}") from None
    raise InputError(f"{path} has version {version!r}; upgrade slnc to read it")


# Checking the combinations, and finding the folder


@contextlib.contextmanager
def open_sweep(file: ScenarioFile, log_dir: Path | None, jobs: int, progress: Progress) -> Iterator[SweepFolder]:
    """Its folder, new or to go on with, which no other process can run meanwhile."""
    if _is_kept(file):
        manifest, scenarios = _kept(file, progress)
    else:
        manifest, scenarios = checked(file, progress)
        with under_key(str(file.path)):
            _require_emulable(scenarios)
    check_jobs(jobs, scenarios)
    path = log_dir or _unfinished(file, manifest) or new_log_dir(manifest.name).absolute()
    with locked(make_folder(path)):
        yield _opened(path, manifest, scenarios)


def check_jobs(jobs: int, scenarios: list[Scenario]) -> None:
    if type(jobs) is not int or not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"the jobs must be a whole number from 1 to {MAX_JOBS}, not {jobs!r}")
    if jobs > 1 and any(scenario.options.backend != "sim" for scenario in scenarios):
        raise InputError("runs on Mininet would disturb each other's speed; leave --jobs out, or add --backend sim")


def _is_kept(file: ScenarioFile) -> bool:
    return file.path.name == "scenario.toml" and is_sweep_folder(file.path.parent)


def _kept(file: ScenarioFile, progress: Progress) -> tuple[Manifest, list[Scenario]]:
    folder = SweepFolder(file.path.parent)
    files = map(folder.scenario_file, folder.manifest.working)
    scenarios = [load_scenario(each, progress, file.backend) for each in files]
    if scenarios[0].text != file.text:
        raise InputError(f"{file.path} was changed after its sweep began; move it out of that folder, and run it there")
    if file.backend:  # on another back end it is another sweep
        _require_emulable(scenarios)
        return dataclasses.replace(folder.manifest, digest=_digest(scenarios)), scenarios
    return folder.manifest, scenarios


def checked(file: ScenarioFile, progress: Progress) -> tuple[Manifest, list[Scenario]]:
    with under_key(str(file.path)):
        variation = Variation.of(file.document)
        if taken := variation.values.keys() & ({*RUN_COLUMNS, *POINT_COLUMNS} - {"backend"}):
            raise InputError(f"vary: {taken.pop()} is the name of a column of results; pick another")
        combinations, plans = variation.combinations(), Plans()
        scenarios: dict[int, Scenario] = {}
        cannot_work: dict[int, str] = {}
        for number, values in enumerate(combinations):
            progress("checking the combinations", number, len(combinations))
            with _under_values(values):
                try:
                    scenarios[number] = file.scenario(silent, values, plans)
                except CLASHES as error:
                    cannot_work[number] = str(error)
        _refuse_values_that_never_work(variation, cannot_work)
    working = list(scenarios.values())
    seconds = [scenarios[number].seconds if number in scenarios else 0 for number in range(len(combinations))]
    reasons = {str(number + 1): _in_one_line(reason) for number, reason in cannot_work.items()}
    return Manifest(file.path.stem, _digest(working), variation, seconds, cannot_work=reasons), working


def _refuse_values_that_never_work(variation: Variation, cannot_work: Mapping[int, str]) -> None:
    """Such a value is a mistake, and no clash between two settings. A scheme is none, as its name was checked."""
    combinations = variation.combinations()
    working = [values for number, values in enumerate(combinations) if number not in cannot_work]
    names = [name for name, setting in variation.settings.items() if setting != "scheme"]
    proven = {(name, as_cell(values[name])) for values in working for name in names}
    for number, reason in cannot_work.items():
        values = combinations[number]
        if not working or any((name, as_cell(values[name])) not in proven for name in names):
            with _under_values(values):
                raise InputError(reason)


def _in_one_line(reason: str) -> str:
    """Without the key in front and a picture behind, which help to mend a mistake and not to read a result."""
    return re.sub(r"^(topology|events, number \d+): (switch: )?", "", reason).partition(":\n")[0]


def _require_emulable(scenarios: list[Scenario]) -> None:
    """Other machines are only asked for their memory when their run comes."""
    for scenario in scenarios:
        plan, options = scenario.plan, scenario.options
        with _under_values(scenario.values):
            if not options.ideal_links:
                check_emulable(plan.links)
            provider = provider_of(options.backend)
            try:
                provider.check_size(plan, options)
            except EmulationError as error:
                raise InputError(str(error)) from None
    unlike = {(each.options.backend, each.options.machines): each.options for each in scenarios}
    for options in unlike.values():
        provider_of(options.backend).check_machine(options)
    for policy in {scenario.policy for scenario in scenarios if scenario.policy}:
        with under_key("policy"):
            load(policy)


def _under_values(values: Mapping[str, object]) -> contextlib.AbstractContextManager[None]:
    return under_key(f"with {in_words(values)}") if values else contextlib.nullcontext()


def _digest(scenarios: list[Scenario]) -> str:
    digest = hashlib.sha256(scenarios[0].text.encode(errors="backslashreplace"))
    for plan in dict.fromkeys(scenario.plan for scenario in scenarios):
        digest.update(json.dumps(to_document(plan), sort_keys=True).encode())
    digest.update(b"".join(b"sim" for scenario in scenarios if scenario.options.backend == "sim"))
    for path in dict.fromkeys(path for scenario in scenarios for path in scenario.inputs.values()):
        with path.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def _unfinished(file: ScenarioFile, manifest: Manifest) -> Path | None:
    """The folder of this same sweep that has runs left: the one that was named, or the latest under ./slnc-logs."""
    earlier = [file.path.parent] if _is_kept(file) else sorted(Path(LOGS).glob("*/"), reverse=True)
    for path in filter(is_sweep_folder, earlier):
        with contextlib.suppress(InputError):
            folder = SweepFolder(path)
            if folder.manifest.digest == manifest.digest and folder.to_do():
                return path.absolute()
    return None


def _opened(path: Path, manifest: Manifest, scenarios: list[Scenario]) -> SweepFolder:
    if not is_sweep_folder(path):
        if taken := {"scenario.toml", "report.html", "runs", "events.jsonl"}.intersection(os.listdir(path)):
            raise InputError(f"{path} already has {min(taken)}; give the sweep a --log-dir of its own")
        return SweepFolder.create(path, manifest, scenarios)
    folder = SweepFolder(path)
    if folder.manifest.digest != manifest.digest:
        raise InputError(f"{path} holds a sweep of another scenario, plan, input or back end; pick another --log-dir")
    done = len(folder.runs) - len(folder.to_do())
    warnings.warn(f"{done} of the {len(folder.runs)} runs in {path} are done already, and are kept", stacklevel=1)
    return folder
