"""Running a scenario file and reporting on a log folder, be it one run or a sweep."""

import os
import shlex
from pathlib import Path

from slnc.controller.errors import InputError
from slnc.controller.experiments import one_run
from slnc.controller.experiments.scenario import ScenarioFile
from slnc.controller.experiments.schema import under_key
from slnc.controller.experiments.sweep import check_jobs, is_sweep_folder, open_sweep
from slnc.controller.experiments.sweep_runs import run_remaining
from slnc.controller.files import new_log_dir
from slnc.controller.progress import Progress, silent
from slnc.controller.reports.run import RunSummary, write_run_report
from slnc.controller.reports.sweep import SweepSummary, write_sweep_report
from slnc.controller.user_code import load

PathLike = str | os.PathLike[str]


def run_scenario(
    path: PathLike,
    log_dir: PathLike | None = None,
    progress: Progress = silent,
    *,
    backend: str | None = None,
    jobs: int = 1,
) -> RunSummary | SweepSummary:
    """Run a scenario or a sweep, and write its logs, tables, figures and report.html.

    The whole file is checked before anything starts. On Ctrl-C or a failure, the report of what was measured is
    written before the error goes on. A sweep that was interrupted goes on where it stopped. A scenario that names
    Python files or commands runs them, with your privileges.

    Args:
        path: A scenario file, or the log folder of an earlier run or sweep.
        log_dir: The folder for all that is written; by default a new one in ./slnc-logs.
        progress: Called as `progress(what, done, total)` while the work goes on.
        backend: "mininet" or "sim", in place of the one that the scenario names.
        jobs: How many simulated runs of a sweep go side by side.

    Returns:
        What `slnc run --json` prints: a `SweepSummary` if the scenario has `vary` or `repeats`, and otherwise a
        `RunSummary`. An expectation that is not met raises nothing, and makes `passed` false.

    Raises:
        InputError: The scenario is wrong, or `log_dir` holds something else. The message names the key.
        EmulationError: The emulation cannot start, or fails. In a sweep, such a run is a failed row instead.
    """
    file = ScenarioFile.read(Path(path, "scenario.toml") if os.path.isdir(path) else Path(path), backend)
    if file.is_a_sweep:
        return _run_sweep(file, Path(log_dir).absolute() if log_dir else None, jobs, progress)
    return _run_once(file, Path(path).stem, log_dir, jobs, progress)


def write_report(log_dir: PathLike) -> RunSummary | SweepSummary:
    """Rebuild report.html, tables/ and figures/ from a log folder. It starts nothing, and runs no user's code.

    Args:
        log_dir: The log folder of a run, a sweep or any emulation, also of one that crashed or still runs.

    Returns:
        What `slnc report --json` prints: a `SweepSummary` for a sweep's folder, and otherwise a `RunSummary`.

    Raises:
        InputError: The folder holds no logs, or they are damaged or from a later release.
    """
    folder = Path(log_dir).absolute()
    return write_sweep_report(folder) if is_sweep_folder(folder) else write_run_report(folder)


def _run_once(file: ScenarioFile, name: str, log_dir: PathLike | None, jobs: int, progress: Progress) -> RunSummary:
    with under_key(str(file.path)):
        scenario = file.scenario(progress)
        if scenario.policy:
            with under_key("policy"):
                load(scenario.policy)  # so that a file which cannot even be run is refused before anything starts
    check_jobs(jobs, [scenario])
    folder = Path(log_dir or new_log_dir(name)).absolute()
    if (folder / "scenario.toml").exists() and (folder / "scenario.toml").samefile(file.path):
        raise InputError(f"{folder} holds the scenario itself; pick another --log-dir")
    if is_sweep_folder(folder):
        raise InputError(f"{folder} holds a sweep; pick another --log-dir")
    emulation = one_run.start(scenario, folder, progress)
    try:
        try:
            with emulation:
                one_run.keep(scenario, (file.run or {}).get("name", file.path.stem), folder)
                one_run.play(scenario, emulation, folder, progress)
        finally:
            progress("writing the report", 0, 1)
            summary = write_run_report(folder)
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(f"what was measured so far is in {folder}")
        raise
    return summary


def _run_sweep(file: ScenarioFile, log_dir: Path | None, jobs: int, progress: Progress) -> SweepSummary:
    with open_sweep(file, log_dir, jobs, progress) as folder:
        try:
            run_remaining(folder, jobs, progress)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(f"go on with `slnc run {shlex.quote(str(folder.path))}`")
            raise
        finally:
            progress("writing the report", 0, 1)
            summary = write_sweep_report(folder.path)
    return summary
