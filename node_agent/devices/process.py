"""How slnc's processes stand with the kernel: where they live, when they end, and who gets a busy core first."""

import contextlib
import ctypes
import os
import signal
import struct
import time
from pathlib import Path

_LIBC = ctypes.CDLL(None, use_errno=True)
_PR_SET_PDEATHSIG, _PR_SET_NAME = 1, 15
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
_SHORT_SLICE_NS, _BATCH_NICENESS = 100_000, 10


def enter(pid: int, namespace: str) -> None:
    """Move the calling thread to a process's "net" or "mnt" namespace."""
    with open(f"/proc/{pid}/ns/{namespace}", "rb") as handle:
        if _LIBC.setns(handle.fileno(), 0):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def call_self(name: str) -> None:
    """For `ps` and `top`, where forked agents would all look alike."""
    _LIBC.prctl(_PR_SET_NAME, name.encode())


def end_with_parent() -> None:
    """A closed pipe ends a running process; this wakes a stopped one, so that it notices too."""
    _LIBC.prctl(_PR_SET_PDEATHSIG, signal.SIGCONT)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def busy_seconds() -> float:
    """For how long this process has run, or waited for a core."""
    try:
        running, waiting, _ = Path("/proc/self/schedstat").read_text().split()
    except OSError:
        return time.process_time()
    return (int(running) + int(waiting)) / 1e9


def answer_promptly() -> None:
    """For the two processes on a switch's way. Since Linux 6.12, a short time slice may preempt a long one."""
    if number := _SCHED_SETATTR.get(os.uname().machine):
        reset_on_fork = 1
        layout = struct.Struct("IIQiIQQQ")  # the kernel's sched_attr
        attributes = layout.pack(layout.size, os.SCHED_OTHER, reset_on_fork, os.nice(0), 0, _SHORT_SLICE_NS, 0, 0)
        _LIBC.syscall(number, 0, attributes, 0)


def work_in_batches() -> None:
    """For relays and sinks: an arriving frame does not take the core from the agent that is sending."""
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        os.nice(_BATCH_NICENESS)
