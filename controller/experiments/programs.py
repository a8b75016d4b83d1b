"""Runs a scenario's programs on their hosts, and ends them with the run.

They work in the log folder's programs/, among copies of the files that the scenario names. So a run sees the same
files when it is repeated, and what its programs write stays with its other results.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import threading
from pathlib import Path

from slnc.controller.api import Emulation
from slnc.controller.experiments.actions import Program
from slnc.controller.experiments.inputs import KEPT_FILES
from slnc.controller.experiments.policy import Log
from slnc.controller.experiments.program_output import FOLDER, output_paths
from slnc.controller.files import make_folder
from slnc.node_agent.storage.paths import set_aside

_LAST_WORDS_SECONDS = 2.0  # in which an interrupted program can print its figures


class Programs:
    def __init__(self, emulation: Emulation, log_dir: Path, log: Log) -> None:
        self._emulation, self._log_dir, self._log = emulation, log_dir, log
        self._started: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self._is_ending = False

    def start(self, program: Program) -> None:
        folder = self._log_dir / FOLDER
        if not self._started:
            self._prepare(folder)
        out_path, err_path = output_paths(self._log_dir, program.name)
        self._log("exec", **program._asdict())
        with out_path.open("wb") as out, err_path.open("wb") as err:
            streams = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
            process = self._emulation.popen(program.node, program.command, cwd=folder, process_group=0, **streams)
        waiter = threading.Thread(target=self._await_the_end, args=(program.name, process), daemon=True)
        self._started.append((process, waiter))
        waiter.start()

    def end(self) -> None:
        """As Ctrl-C would. The latest goes first, so that a client does not lose its server."""
        self._is_ending = True
        for process, waiter in reversed(self._started):
            for number, seconds in ((signal.SIGINT, _LAST_WORDS_SECONDS), (signal.SIGKILL, None)):
                if process.returncode is None:
                    with contextlib.suppress(ProcessLookupError):
                        os.killpg(process.pid, number)
                waiter.join(seconds)

    def _prepare(self, folder: Path) -> None:
        if FOLDER not in self._emulation.plan.links.sinks:  # a sink of that name has its logs there
            set_aside(folder)
        make_folder(folder)
        if (self._log_dir / KEPT_FILES).is_dir():
            shutil.copytree(self._log_dir / KEPT_FILES, folder, dirs_exist_ok=True)

    def _await_the_end(self, name: str, process: "subprocess.Popen[bytes]") -> None:
        status = process.wait()
        self._log("exec_ended", name=name, status=status, with_the_run=self._is_ending)
