"""Works through a sweep: checks every combination, then does the runs that have no result yet."""

import contextlib
import os
import shlex
import time
import warnings
from pathlib import Path
from typing import Any

from xxhash import xxh32_intdigest

from slnc.controller.backends.mininet import preflight
from slnc.controller.backends.mininet.provider import Wishes, fit
from slnc.controller.emulation.links import check_emulable
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.experiments import one_run
from slnc.controller.experiments.scenario import Plans, Scenario, ScenarioFile, load_scenario
from slnc.controller.experiments.sweeps import measures
from slnc.controller.experiments.sweeps.folder import Manifest, Run, SweepFolder, digest_of, is_sweep_folder
from slnc.controller.experiments.sweeps.points import COLUMNS as POINT_COLUMNS
from slnc.controller.experiments.tables import Row
from slnc.controller.experiments.values import under_key
from slnc.controller.experiments.variation import Variation, in_words
from slnc.controller.files import LOGS, locked, make_folder, new_log_dir
from slnc.controller.progress import Progress, silent
from slnc.controller.reports.report import write_tables
from slnc.controller.reports.sweep import write_sweep_report
from slnc.node_agent.storage.paths import set_aside

_FIRST_GUESS_SECONDS = 2.0  # for starting and stopping a run


def run_sweep(file: ScenarioFile, log_dir: Path | None, progress: Progress) -> dict[str, Any]:
    manifest, scenarios = _kept(file, progress) if _is_kept(file) else _checked(file, progress)
    path = log_dir or _unfinished(file, manifest) or new_log_dir(manifest.name).absolute()
    with locked(make_folder(path)):
        folder = _opened(path, manifest, scenarios)
        try:
            _work_through(folder, progress)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(f"go on with `slnc run {shlex.quote(str(path))}`")
            raise
        finally:
            progress("writing the report", 0, 1)
            summary = write_sweep_report(path)
    return summary


def _is_kept(file: ScenarioFile) -> bool:
    return file.path.name == "scenario.toml" and is_sweep_folder(file.path.parent)


def _kept(file: ScenarioFile, progress: Progress) -> tuple[Manifest, list[Scenario]]:
    folder = SweepFolder(file.path.parent)
    scenarios = [
        load_scenario(folder.scenario_file(number), progress) for number in range(len(folder.manifest.seconds))
    ]
    if scenarios[0].text != file.text:
        raise InputError(f"{file.path} was changed after its sweep began; move it out of that folder, and run it there")
    return folder.manifest, scenarios


def _checked(file: ScenarioFile, progress: Progress) -> tuple[Manifest, list[Scenario]]:
    with under_key(str(file.path)):
        variation = Variation.of(file.document)
        if taken := variation.values.keys() & {*measures.COLUMNS, *POINT_COLUMNS}:
            raise InputError(f"vary: {taken.pop()} is the name of a column of results; pick another")
        combinations, plans, scenarios = variation.combinations(), Plans(), list[Scenario]()
        for values in combinations:
            progress("checking the combinations", len(scenarios), len(combinations))
            with under_key(f"with {in_words(values)}") if values else contextlib.nullcontext():
                scenarios.append(_emulable(file.scenario(silent, values, plans)))
    preflight.require_programs()
    if not all(scenario.cluster for scenario in scenarios):
        preflight.require_namespaces()
    seconds = [scenario.seconds for scenario in scenarios]
    return Manifest(file.path.stem, digest_of(scenarios), variation, seconds), scenarios


def _emulable(scenario: Scenario) -> Scenario:
    """Other machines are only asked for their memory when their run comes."""
    check_emulable(scenario.plan.code.network)
    if not scenario.cluster:
        try:
            fit(scenario.plan, Wishes(scenario.mtu, "native", scenario.memory, scenario.repair, None, None), silent)
        except EmulationError as error:
            raise InputError(str(error)) from None
    return scenario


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
        raise InputError(f"{path} holds a sweep of another scenario, plan or input; pick another --log-dir")
    done = len(folder.runs) - len(folder.to_do())
    warnings.warn(f"{done} of the {len(folder.runs)} runs in {path} are done already, and are kept", stacklevel=1)
    return folder


def _work_through(folder: SweepFolder, progress: Progress) -> None:
    to_do, started = folder.to_do(), time.monotonic()
    planned = [folder.manifest.seconds[run.combination] for run in to_do]
    for done, run in enumerate(to_do):
        elapsed = time.monotonic() - started
        overhead = max(elapsed - sum(planned[:done]), 0) / done if done else _FIRST_GUESS_SECONDS
        left = sum(planned[done:]) + overhead * (len(to_do) - done)
        place = f"run {len(folder.runs) - len(to_do) + done + 1} of {len(folder.runs)}"
        what = ", ".join(filter(None, [place, in_words(run.values), f"about {_duration(left)} left"]))

        def show(*_: object, what: str = what, total: float = elapsed + left) -> None:
            progress(what, int(10 * min(time.monotonic() - started, total)), int(10 * total))

        show()
        folder.save(run, _run_once(folder, run, show))


def _run_once(folder: SweepFolder, run: Run, progress: Progress) -> list[Row]:
    scenario, log_dir = load_scenario(folder.scenario_file(run.combination), silent), folder.log_dir(run)
    if run.repeat > 1:  # or every repeat would lose the same frames
        scenario.seed = xxh32_intdigest(f"{scenario.seed} {run.repeat}".encode())
    set_aside(log_dir)  # what an interrupted try has left
    try:
        with one_run.start(scenario, log_dir, progress) as emulation:
            one_run.keep(scenario, folder.manifest.name, log_dir, one_run.link_or_copy)
            one_run.play(scenario, emulation, log_dir, progress)
        return measures.measured(write_tables(log_dir))
    except (EmulationError, InputError, OSError) as error:
        return measures.failed(scenario.plan.code.network.sinks, str(error))


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"
