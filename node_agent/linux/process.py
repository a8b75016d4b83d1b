"""How slnc's processes stand with the kernel: where they live, when they end, and who gets a busy core first.

Some of these system calls are missing from Python, or from some builds: conda-forge's has no memfd and no pidfd.
"""

import contextlib
import ctypes
import os
import signal
import struct
from pathlib import Path

LIBC = ctypes.CDLL(None, use_errno=True)
_PIDFD_SEND_SIGNAL, _PIDFD_OPEN = 424, 434  # the same on every architecture
_MFD_CLOEXEC = 1

_PR_SET_PDEATHSIG, _PR_SET_NAME = 1, 15
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
_SHORT_SLICE_NS, _BATCH_NICENESS = 100_000, 10


def memfd_create(name: str) -> int:
    """A file that lives in memory."""
    return _checked(LIBC.memfd_create(name.encode(), _MFD_CLOEXEC))


def pidfd_open(pid: int) -> int:
    """A descriptor that becomes readable when the process ends."""
    return _checked(LIBC.syscall(_PIDFD_OPEN, pid, 0))


def pidfd_send_signal(pidfd: int, number: int) -> None:
    """It cannot hit a stranger that has since been given the same process id."""
    _checked(LIBC.syscall(_PIDFD_SEND_SIGNAL, pidfd, int(number), None, 0))


def setns(fd: int) -> None:
    _checked(LIBC.setns(fd, 0))


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def enter(pid: int, namespace: str) -> None:
    """Move the calling thread to a process's "net" or "mnt" namespace."""
    with open(f"/proc/{pid}/ns/{namespace}", "rb") as handle:
        setns(handle.fileno())


def set_process_name(name: str) -> None:
    """For `ps` and `top`, where forked agents would all look alike."""
    LIBC.prctl(_PR_SET_NAME, name.encode())


def end_with_parent() -> None:
    """A closed pipe ends a running process; this wakes a stopped one, so that it notices too."""
    LIBC.prctl(_PR_SET_PDEATHSIG, signal.SIGCONT)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def processor_seconds(pid: int) -> tuple[float, float]:
    """For how long a process has run, and for how long it has waited for a core. One that is gone has neither."""
    with contextlib.suppress(OSError):
        running, waiting, _ = Path(f"/proc/{pid}/schedstat").read_text().split()
        return int(running) / 1e9, int(waiting) / 1e9
    with contextlib.suppress(OSError):  # a kernel without schedstat knows only the first
        user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK"), 0.0
    return 0.0, 0.0


def prefer_low_latency() -> None:
    """For the two processes on a switch's way. Since Linux 6.12, a short time slice may preempt a long one."""
    if number := _SCHED_SETATTR.get(os.uname().machine):
        reset_on_fork = 1
        layout = struct.Struct("IIQiIQQQ")  # the kernel's sched_attr
        attributes = layout.pack(layout.size, os.SCHED_OTHER, reset_on_fork, os.nice(0), 0, _SHORT_SLICE_NS, 0, 0)
        LIBC.syscall(number, 0, attributes, 0)


def work_in_batches() -> None:
    """For relays and sinks: an arriving frame does not take the core from the agent that is sending."""
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        os.nice(_BATCH_NICENESS)
