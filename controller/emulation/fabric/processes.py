"""Starting slnc's own programs, entering a host, and ending what was left running on one."""

import contextlib
import os
import resource
import signal
import subprocess
import sys
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from ....node_agent.devices.process import enter
from ..control import runtime

Result = TypeVar("Result")
# No BLAS threads, and an allocator that keeps a batch's memory for the next batch.
TUNING = {"OPENBLAS_NUM_THREADS": "1", "MALLOC_MMAP_THRESHOLD_": str(2**24), "MALLOC_TRIM_THRESHOLD_": str(2**25)}


def search_path() -> str:
    """An ordinary user's PATH lacks the folders that hold ip, tc and nft."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin", "/sbin"])


def environment() -> dict[str, str]:
    return os.environ | {"PATH": search_path(), "SLNC_RUNTIME_DIR": runtime.folder()}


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

    def enter_and_work() -> Result:
        enter(host_pid, "net")
        return work()

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(enter_and_work).result()


def allow_many_files() -> None:
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))


def wait_or_kill(process: "subprocess.Popen[Any]", seconds: float) -> None:
    try:
        process.wait(seconds)
    except subprocess.TimeoutExpired:
        with contextlib.suppress(PermissionError):  # sudo, which ends with its command
            process.kill()
            process.wait()


def is_stopped(pid: int) -> bool:
    try:
        with open(f"/proc/{pid}/stat") as stat:
            after_the_name = stat.read().rpartition(")")[2]
    except OSError:
        return False
    return after_the_name.lstrip().startswith(("T", "t"))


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
