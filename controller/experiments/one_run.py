"""One run of a scenario, which leaves a log folder that can run it again."""

import contextlib
import json
import os
import shutil
from collections.abc import Callable
from pathlib import Path

from slnc.controller.api import Emulation
from slnc.controller.errors import EmulationError
from slnc.controller.experiments.logs import read_logs
from slnc.controller.experiments.provenance import provenance
from slnc.controller.experiments.scenario import Scenario
from slnc.controller.experiments.timeline import Timeline
from slnc.controller.files import write_whole
from slnc.controller.options import as_keywords
from slnc.controller.progress import Progress, silent
from slnc.node_agent.storage.paths import set_aside

VERSION = 1

Copier = Callable[[Path, Path], object]


def start(scenario: Scenario, folder: Path, progress: Progress) -> Emulation:
    first_modes = [event.value for event in scenario.events if (event.at, event.action) == (0, "switch")]
    rate, level = first_modes[-1] if first_modes else scenario.plan.region.default
    keywords = as_keywords(scenario.options)
    if scenario.options.pcap_dir:  # inside the log folder, so that each run of a sweep has its own
        keywords["pcap_dir"] = folder / os.path.expanduser(scenario.options.pcap_dir)
    return Emulation(scenario.plan, rate=rate, level=level, log_dir=folder, progress=progress, **keywords)


def play(scenario: Scenario, emulation: Emulation, folder: Path, progress: Progress) -> None:
    """Takes the emulation down at the end, and leaves no file open and no thread running."""
    try:
        with contextlib.closing(Timeline(scenario, emulation, folder)) as timeline, emulation:
            timeline.play(progress)
            emulation._stop(silent, must_be_running=True, warns=False)  # the run's summary has the warnings
    except EmulationError:
        if not (scenario.options.relays and read_logs(folder).of("relay_failed")):  # which is among its errors
            raise


def keep(scenario: Scenario, name: str, folder: Path, copy: Copier = shutil.copy) -> None:
    """All that it takes to run it again, but for the plan, which the emulation saves."""
    set_aside(folder / "scenario.toml")
    write_whole(folder / "scenario.toml", scenario.text)
    for place, original in scenario.inputs.items():
        kept = folder / place
        kept.parent.mkdir(parents=True, exist_ok=True)
        if not (kept.exists() and kept.samefile(original)):
            set_aside(kept)
            copy(original, kept)
    run = {
        "version": VERSION,
        "name": name,
        "backend": scenario.options.backend,
        "seed": scenario.plan.seed,
        "link_seed": scenario.options.seed,
        "expect": scenario.expect,
        **provenance(),
    }
    if scenario.policy:
        run["policy"] = f"{scenario.policy.path.name}:{scenario.policy.name}"
    if scenario.values:
        run["values"] = scenario.values
    if scenario.options.ssh_config:
        run["ssh_config"] = scenario.options.ssh_config
    write_whole(folder / "run.json", json.dumps(run, indent=2) + "\n")


def link_or_copy(original: Path, kept: Path) -> None:
    """For files that slnc has copied already, and that nobody changes."""
    try:
        os.link(original, kept)
    except OSError:
        shutil.copy(original, kept)
