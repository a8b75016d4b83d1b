"""Runs a user's program on a host for as long as its tether holds. It is given the deputy's folder and a token."""

import contextlib
import os
import select
import shutil
import signal
import subprocess
import sys

from ....node_agent.devices.syscalls import pidfd_open
from ..cluster.program import Program
from ..fabric.processes import search_path
from .tethers import program_path, tether_path

_FOR_THE_PROGRAM_ALONE = (signal.SIGUSR1, signal.SIGUSR2)


def keep(folder: str, token: str) -> int:
    """Returns the status as a shell would."""
    try:
        tether = os.open(tether_path(folder, token), os.O_RDONLY | os.O_NONBLOCK)
        program = Program.decode(program_path(folder, token).read_bytes())
    except OSError:
        sys.exit("slnc: the emulation has stopped; start it again with `slnc up`")
    has_own_group = not os.isatty(0)  # on a terminal it stays in the foreground, which gets Ctrl-C as a whole
    process = _start(program, has_own_group)
    for number in (signal.SIGINT, signal.SIGQUIT):
        signal.signal(number, signal.SIG_IGN)
    exited = pidfd_open(process.pid)
    while exited not in select.select([tether, exited], [], [])[0]:
        for given in os.read(tether, 64) or [signal.SIGKILL]:
            with contextlib.suppress(ProcessLookupError):
                (os.killpg if has_own_group and given not in _FOR_THE_PROGRAM_ALONE else os.kill)(process.pid, given)
    status = process.wait()
    return status if status >= 0 else 128 - status


def _start(program: Program, has_own_group: bool) -> "subprocess.Popen[bytes]":
    mnexec = shutil.which("mnexec", path=search_path()) or "mnexec"
    command = [mnexec, "-a", str(program.host_pid), "/usr/bin/env", "--", *program.command]
    with_slnc = os.pathsep.join([os.path.dirname(sys.executable), search_path()])
    environment = (program.environment or os.environ | {"PATH": with_slnc}) | {"SLNC_NAME": program.name}
    folder = program.working_folder if os.path.isdir(program.working_folder) else None
    return subprocess.Popen(command, env=environment, cwd=folder, process_group=0 if has_own_group else None)


if __name__ == "__main__":
    sys.exit(keep(*sys.argv[1:]))
