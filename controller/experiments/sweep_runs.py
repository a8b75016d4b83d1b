"""Does the runs that a sweep has left, one after another or side by side, under one progress bar."""

import dataclasses
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait

import msgspec
from xxhash import xxh32_intdigest

from slnc.controller.errors import EmulationError, InputError
from slnc.controller.experiments import one_run, sweep_tables
from slnc.controller.experiments.results import write_tables
from slnc.controller.experiments.scenario import load_scenario
from slnc.controller.experiments.sweep import SweepFolder
from slnc.controller.experiments.sweep_tables import RunRow
from slnc.controller.experiments.variation import Run, in_words
from slnc.controller.progress import Progress, silent
from slnc.node_agent.storage.paths import set_aside

_FIRST_GUESS_SECONDS = 2.0  # for starting and stopping a run in real time
_REDRAW_SECONDS = 0.1


class _CancelledError(Exception):
    """Ends a run in another thread, so that it leaves no result."""


class _Bar:
    """The runs' progress as one. Any thread may report, and one shows it.

    The estimate of the time left is for whoever waits, so it goes by the wall clock.
    """

    def __init__(self, folder: SweepFolder, to_do: Sequence[Run], progress: Progress) -> None:
        self._folder, self._progress = folder, progress
        self._planned = {run.name: folder.manifest.seconds[run.combination] for run in to_do}
        self._played = dict.fromkeys(self._planned, 0.0)
        self._is_in_real_time = "mininet" in folder.backends()
        self._began_at, self._lock = time.monotonic(), threading.Lock()
        self._begun = self._ended = 0
        self._what = ""

    def begin(self, run: Run) -> None:
        with self._lock:
            self._begun += 1
            runs = len(self._folder.runs)
            place, left = f"run {runs - len(self._planned) + self._begun} of {runs}", self._seconds_left()
            estimate = "" if left is None else f"about {_duration(left)} left"
            self._what = ", ".join(filter(None, [place, in_words(run.values), estimate]))

    def report(self, run: Run, what: str, tenths: int, _: int) -> None:
        if what == "running":
            self._played[run.name] = tenths / 10

    def end(self, run: Run) -> None:
        with self._lock:
            self._played[run.name] = self._planned[run.name]
            self._ended += 1

    def show(self) -> None:
        if self._what:
            self._progress(self._what, int(10 * sum(self._played.values())), int(10 * sum(self._planned.values())))

    def _seconds_left(self) -> float | None:
        elapsed, played = time.monotonic() - self._began_at, sum(self._played.values())
        to_play = sum(self._planned.values()) - played
        if not self._is_in_real_time:
            return elapsed * to_play / played if self._ended else None
        overhead = max(elapsed - played, 0) / self._ended if self._ended else _FIRST_GUESS_SECONDS
        return to_play + overhead * (len(self._planned) - self._ended)


def run_remaining(folder: SweepFolder, jobs: int, progress: Progress) -> None:
    """Each run has a controller's process of its own, so threads are enough to run them side by side."""
    to_do, is_cancelled = folder.to_do(), threading.Event()
    bar = _Bar(folder, to_do, progress)

    def do(run: Run) -> None:
        def report(what: str, done: int, total: int) -> None:
            if is_cancelled.is_set():
                raise _CancelledError
            bar.report(run, what, done, total)
            if jobs == 1:
                bar.show()

        bar.begin(run)
        report("starting", 0, 1)
        folder.save(run, _run_once(folder, run, report))
        bar.end(run)

    if jobs == 1:
        for run in to_do:
            do(run)
        return
    pool = ThreadPoolExecutor(jobs)
    try:
        pending = {pool.submit(do, run) for run in to_do}
        while pending:
            finished, pending = wait(pending, _REDRAW_SECONDS)
            for each in finished:
                each.result()
            bar.show()
    finally:
        is_cancelled.set()
        pool.shutdown(cancel_futures=True)


def _run_once(folder: SweepFolder, run: Run, progress: Progress) -> list[RunRow]:
    scenario, log_dir = load_scenario(folder.scenario_file(run.combination), silent), folder.log_dir(run)
    if run.repeat > 1:  # or every repeat would lose the same frames
        seed = xxh32_intdigest(f"{scenario.options.seed} {run.repeat}".encode())
        scenario = dataclasses.replace(scenario, options=msgspec.structs.replace(scenario.options, seed=seed))
    set_aside(log_dir)  # what an interrupted try has left
    try:
        with one_run.start(scenario, log_dir, progress) as emulation:
            one_run.keep(scenario, folder.manifest.name, log_dir, one_run.link_or_copy)
            one_run.play(scenario, emulation, log_dir, progress)
        return sweep_tables.measured(write_tables(log_dir))
    except (EmulationError, InputError, OSError) as error:
        return sweep_tables.failed(scenario.plan.links.sinks, str(error), scenario.options.backend)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"
