"""Linux processes: entering a host, looking at a process, and ending what was left running on a host."""

import contextlib
import itertools
import os
import signal
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from slnc.controller.emulation.backend import ProcessState
from slnc.node_agent.linux.process import enter, processor_seconds

Result = TypeVar("Result")


def as_its_root(host_pid: int, command: Sequence[str]) -> list[str]:
    """The command line that runs a command with the emulation's privileges, from outside it."""
    if os.readlink(f"/proc/{host_pid}/ns/user") == os.readlink("/proc/self/ns/user"):
        return list(command)
    return ["nsenter", "--user", "--preserve-credentials", "--target", str(host_pid), *command]


def inside(host_pid: int, command: Sequence[str]) -> list[str]:
    """The command line that runs a command on a host, from outside the emulation."""
    return as_its_root(host_pid, ["mnexec", "-a", str(host_pid), "env", "--", *command])


def on_host(host_pid: int, work: Callable[[], Result]) -> Result:
    """Call it on a host's network, in a thread that then ends. The sockets that it opens stay on that host."""
    (result,) = on_hosts([(host_pid, work)])
    return result


def on_hosts(jobs: Iterable[tuple[int, Callable[[], Result]]]) -> list[Result]:
    """The same for several, each with its host's process id. One thread goes from host to host."""

    def enter_and_work(host_pid: int, work: Callable[[], Result]) -> Result:
        enter(host_pid, "net")
        return work()

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(list, itertools.starmap(enter_and_work, jobs)).result()


def state_of(pid: int) -> ProcessState:
    return ProcessState(is_stopped(pid), *processor_seconds(pid))


def is_stopped(pid: int) -> bool:
    return _status_fields(pid)[0] in ("T", "t")


def family_in_its_group(pid: int) -> list[int]:
    """A process and its descendants, without those that have left its process group."""
    _, _, own_group = _status_fields(pid)
    children = defaultdict(list)
    for other in map(int, filter(str.isdigit, os.listdir("/proc"))):
        _, parent, group = _status_fields(other)
        if group == own_group:
            children[parent].append(other)
    family = [pid]
    for member in family:
        family += children[str(member)]
    return family


def _status_fields(pid: int) -> list[str]:
    """Its state, its parent and its process group; empty texts if it is gone."""
    try:
        with open(f"/proc/{pid}/stat", errors="replace") as stat:
            return stat.read().rpartition(")")[2].split()[:3] or [""] * 3
    except OSError:
        return [""] * 3


def network_namespace(pid: int | str) -> str | None:
    try:
        return os.readlink(f"/proc/{pid}/ns/net")
    except OSError:
        return None


def kill_all_in(namespaces: Collection[str | None], spare: int | None = None) -> None:
    """End the programs on hosts that slnc made. The caller keeps the namespaces alive meanwhile."""
    hosts = set(namespaces) - {None, network_namespace("self")}
    for pid in filter(str.isdigit, os.listdir("/proc")):
        if network_namespace(pid) in hosts and int(pid) != spare:
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
