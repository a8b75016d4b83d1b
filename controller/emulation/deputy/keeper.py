"""Runs a user's program on a host for as long as its tether holds. The argument is a `Program`, as a word."""

import os
import select
import shutil
import signal
import subprocess
import sys

from ..cluster.program import Program
from ..fabric.processes import search_path
from .tethers import tether_path


def keep(program: Program) -> int:
    """Returns the status as a shell would."""
    try:
        tether = os.open(tether_path(program.folder, program.token), os.O_RDONLY | os.O_NONBLOCK)
    except OSError:
        sys.exit("slnc: the emulation has stopped; start it again with `slnc up`")
    process = _start(program)
    for number in (signal.SIGINT, signal.SIGQUIT):  # a terminal tells the program itself
        signal.signal(number, signal.SIG_IGN)
    exited = os.pidfd_open(process.pid)
    while exited not in select.select([tether, exited], [], [])[0]:
        for number_given in os.read(tether, 64) or [signal.SIGKILL]:
            process.send_signal(number_given)
    status = process.wait()
    return status if status >= 0 else 128 - status


def _start(program: Program) -> "subprocess.Popen[bytes]":
    mnexec = shutil.which("mnexec", path=search_path()) or "mnexec"
    command = [mnexec, "-a", str(program.host_pid), "/usr/bin/env", "--", *program.command]
    environment = program.environment or os.environ | {"PATH": search_path()}
    folder = program.working_folder if os.path.isdir(program.working_folder) else None
    return subprocess.Popen(command, env=environment, cwd=folder)


if __name__ == "__main__":
    sys.exit(keep(Program.from_word(sys.argv[1])))
