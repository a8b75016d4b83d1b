"""System calls that Python lacks, or lacks in some builds: conda-forge's has no memfd and no pidfd."""

import ctypes
import os

LIBC = ctypes.CDLL(None, use_errno=True)
_PIDFD_SEND_SIGNAL, _PIDFD_OPEN = 424, 434  # the same on every architecture
_MFD_CLOEXEC = 1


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
