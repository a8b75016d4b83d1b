"""Running a scenario file and reporting on a log folder, be it one run or a sweep."""

import os
from pathlib import Path
from typing import Any

from slnc.controller.errors import InputError
from slnc.controller.experiments import one_run
from slnc.controller.experiments.scenario import ScenarioFile
from slnc.controller.experiments.sweeps.folder import is_sweep_folder
from slnc.controller.experiments.sweeps.running import run_sweep
from slnc.controller.experiments.values import under_key
from slnc.controller.files import new_log_dir
from slnc.controller.progress import Progress, silent
from slnc.controller.reports.report import write_run_report
from slnc.controller.reports.sweep import write_sweep_report

PathLike = str | os.PathLike[str]


def run_scenario(path: PathLike, log_dir: PathLike | None = None, progress: Progress = silent) -> dict[str, Any]:
    """Run a scenario file, or an earlier run's log folder, and write the report. Returns its summary.

    On Ctrl-C or a failure, the report of what was measured is written before the error goes on. A sweep that was
    interrupted goes on where it stopped.
    """
    file = ScenarioFile.read(Path(path, "scenario.toml") if os.path.isdir(path) else Path(path))
    if file.is_a_sweep:
        return run_sweep(file, Path(log_dir).absolute() if log_dir else None, progress)
    with under_key(str(file.path)):
        scenario = file.scenario(progress)
    folder = Path(log_dir or new_log_dir(Path(path).stem)).absolute()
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


def write_report(log_dir: PathLike) -> dict[str, Any]:
    """Returns the summary that `slnc run --json` prints."""
    folder = Path(log_dir).absolute()
    return write_sweep_report(folder) if is_sweep_folder(folder) else write_run_report(folder)
