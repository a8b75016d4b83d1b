"""A second process that cleans up when the worker has ended, so that not even killing the worker leaves anything."""

import os
import shutil
import signal
import socket
import tempfile
from pathlib import Path
from typing import NoReturn

from slnc.controller.backends.mininet.processes import kill_all_in
from slnc.node_agent.linux.process import set_process_name


class Reaper:
    """It removes the `folder`, and ends all that runs on the hosts that it was given. Make it before any thread."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="slnc-worker-"))
        self._socket, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._pid = os.fork()
        if not self._pid:
            self._socket.close()
            _wait_and_clean(theirs, self.folder)
        theirs.close()

    def look_after(self, host_pid: int) -> None:
        with open(f"/proc/{host_pid}/ns/net", "rb") as namespace:
            socket.send_fds(self._socket, [b"+"], [namespace.fileno()])

    def close(self) -> None:
        self._socket.close()
        os.waitpid(self._pid, 0)


def _wait_and_clean(worker: socket.socket, folder: Path) -> NoReturn:
    try:
        set_process_name("slnc reaper")
        os.closerange(0, 2)  # the controller learns of the worker's end by these
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        held: list[int] = []  # an open namespace keeps its number from being given to another
        while fds := socket.recv_fds(worker, 1, 1)[1]:
            held += fds
        kill_all_in([os.readlink(f"/proc/self/fd/{fd}") for fd in held])
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        os._exit(0)
