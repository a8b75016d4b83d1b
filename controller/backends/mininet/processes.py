"""Starting slnc's own programs, entering a host, and ending what was left running on one."""

import contextlib
import itertools
import os
import resource
import signal
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

from slnc.controller.emulation import registry
from slnc.node_agent.linux.process import enter, processor_seconds

Result = TypeVar("Result")
MOST_FILES = 2**14
# No BLAS threads, and an allocator that keeps a batch's memory for the next batch.
TUNING = {"OPENBLAS_NUM_THREADS": "1", "MALLOC_MMAP_THRESHOLD_": str(2**24), "MALLOC_TRIM_THRESHOLD_": str(2**25)}


def search_path() -> str:
    """An ordinary user's PATH lacks the folders that hold ip, tc and nft."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin", "/sbin"])


def environment() -> dict[str, str]:
    return os.environ | {"PATH": search_path(), "SLNC_RUNTIME_DIR": registry.folder()}


def own_environment() -> dict[str, str]:
    return environment() | TUNING


def module_command(module: str) -> list[str]:
    """-P keeps the user's own files in the working folder from shadowing imports."""
    return [sys.executable, "-P", "-m", module]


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


def allow_many_files() -> None:
    """Enough for the largest emulation, and no more: `mnexec` closes every possible descriptor, one by one."""
    _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(MOST_FILES, hard_limit), hard_limit))


def wait_or_kill(process: "subprocess.Popen[Any]", seconds: float) -> None:
    try:
        process.wait(seconds)
    except subprocess.TimeoutExpired:
        with contextlib.suppress(PermissionError):  # sudo, which ends with its command
            process.kill()
            process.wait()


class ProcessState(NamedTuple):
    """For how long it has `run`, and `waited` for a core, in seconds."""

    is_stopped: bool = False
    run: float = 0
    waited: float = 0

    @classmethod
    def of(cls, pid: int) -> "ProcessState":
        return cls(is_stopped(pid), *processor_seconds(pid))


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
