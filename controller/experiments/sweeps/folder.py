"""A sweep's log folder. It holds all that is needed to go on, so the original files may change or go.

sweep.json, scenario.toml
combinations/N/     the plan, the values and the input files of each
runs/NAME/          a log folder for each run; its result.json is written last
"""

import hashlib
import json
import re
import shutil
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from slnc.controller.errors import InputError
from slnc.controller.experiments import one_run
from slnc.controller.experiments.scenario import Scenario
from slnc.controller.experiments.sweeps.measures import COLUMNS
from slnc.controller.experiments.tables import Row
from slnc.controller.experiments.variation import Variation, as_cell
from slnc.controller.files import make_folder, write_whole
from slnc.controller.plans.plan_file import save_plan, to_document

VERSION = 1
_LONGEST_VALUE = 16  # in a folder's name


@dataclass(frozen=True)
class Manifest:
    """`digest` tells this sweep from any with another text, plan or input. `seconds` are by combination."""

    name: str
    digest: str
    variation: Variation
    seconds: list[float]
    version: int = VERSION


@dataclass(frozen=True)
class Result:
    """One run's: a row for each sink."""

    rows: list[Row]
    version: int = VERSION


class Run(NamedTuple):
    combination: int
    values: dict[str, Any]
    repeat: int

    @property
    def name(self) -> str:
        shown = (re.sub(r"[^\w.]+", "_", str(as_cell(value)), flags=re.ASCII) for value in self.values.values())
        parts = (f"{name}={value[:_LONGEST_VALUE]}" for name, value in zip(self.values, shown, strict=True))
        return "-".join([f"{self.combination + 1:03}", *parts])[:120] + f"-repeat={self.repeat}"


def is_sweep_folder(folder: Path) -> bool:
    return (folder / "sweep.json").is_file()


def digest_of(scenarios: list[Scenario]) -> str:
    digest = hashlib.sha256(scenarios[0].text.encode(errors="backslashreplace"))
    for plan in dict.fromkeys(scenario.plan for scenario in scenarios):
        digest.update(json.dumps(to_document(plan), sort_keys=True).encode())
    for path in dict.fromkeys(path for scenario in scenarios for path in scenario.inputs):
        with path.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = _read(path / "sweep.json", Manifest)
        combinations, repeats = self.manifest.variation.combinations(), self.manifest.variation.repeats
        # Each combination once, and then each again: a machine that slows down then affects all alike.
        self.runs = [Run(*each, repeat) for repeat in range(1, repeats + 1) for each in enumerate(combinations)]

    @classmethod
    def create(cls, path: Path, manifest: Manifest, scenarios: list[Scenario]) -> "SweepFolder":
        copies: dict[Path, Path] = {}

        def copy_once(original: Path, kept: Path) -> None:
            if original in copies:
                one_run.link_or_copy(copies[original], kept)
            else:
                copies[original] = shutil.copyfile(original, kept)

        for number, scenario in enumerate(scenarios):
            folder = make_folder(_combination(path, number))
            save_plan(scenario.plan, folder / "plan.json")
            one_run.keep(scenario, manifest.name, folder, copy_once)
        write_whole(path / "scenario.toml", scenarios[0].text)
        write_whole(path / "sweep.json", json.dumps(asdict(manifest), indent=2) + "\n")
        return cls(path)

    def scenario_file(self, combination: int) -> Path:
        return _combination(self.path, combination) / "scenario.toml"

    def log_dir(self, run: Run) -> Path:
        return self.path / "runs" / run.name

    def to_do(self) -> list[Run]:
        return [run for run in self.runs if not (self.log_dir(run) / "result.json").exists()]

    def save(self, run: Run, rows: list[Row]) -> None:
        write_whole(make_folder(self.log_dir(run)) / "result.json", json.dumps(asdict(Result(rows))) + "\n")

    def results(self) -> Iterator[tuple[Run, list[Row]]]:
        """Of the runs that are done, by combination. A column that an earlier release lacked is None."""
        for run in sorted(self.runs, key=lambda run: (run.combination, run.repeat)):
            if (path := self.log_dir(run) / "result.json").exists():
                yield run, [dict.fromkeys(COLUMNS) | row for row in _read(path, Result).rows]


def _combination(path: Path, number: int) -> Path:
    return path / "combinations" / str(number + 1)


def _read(path: Path, kind: Any) -> Any:
    try:
        document = json.loads(path.read_bytes())
        if (version := document["version"]) == VERSION:
            return msgspec.convert(document, kind)
    except (ValueError, KeyError, TypeError, msgspec.ValidationError):
        remedy = "delete it to have that run done again" if kind is Result else "run the scenario in a new folder"
        raise InputError(f"{path} is damaged; {remedy}") from None
    raise InputError(f"{path} has version {version!r}; upgrade slnc to read it")
