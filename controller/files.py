"""Writing a user's output so that a failure loses nothing that was there."""

import contextlib
import fcntl
import itertools
import os
import resource
import time
from collections.abc import Iterator
from pathlib import Path

from slnc.controller.errors import InputError

LOGS = "slnc-logs"
MOST_FILES = 2**14


def write_whole(path: Path, content: str | bytes) -> None:
    # JSON can spell a lone surrogate, and this spells it the same way again.
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".slnc-{os.getpid()}.tmp")
    try:
        if path.exists() and not path.is_file():  # such as /dev/stdout, which must not be replaced
            path.write_bytes(data)
        else:
            draft.write_bytes(data)
            draft.replace(target)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise InputError(f"cannot write {path}: {error.strerror}; pick another path") from None


def make_folder(path: str | os.PathLike[str]) -> Path:
    folder = Path(path).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}; pick another path") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write in the folder {path}; pick another path")
    return folder


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[int]:
    """Keeps other emulations and sweeps out of it. Gives the descriptor that holds the lock."""
    fd = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # some network file systems have no locks
            try:
                fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"a running emulation is writing to {folder}; pick another folder") from None
        yield fd
    finally:
        os.close(fd)


def allow_many_files() -> None:
    """Enough for the largest emulation, and no more: `mnexec` closes every possible descriptor, one by one."""
    _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    limit = MOST_FILES if hard_limit == resource.RLIM_INFINITY else min(MOST_FILES, hard_limit)
    with contextlib.suppress(ValueError):  # macOS may have a lower limit than it says
        resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard_limit))


def refuse_to_overwrite(output: str | None, given: str) -> None:
    if output and os.path.exists(output) and os.path.exists(given) and os.path.samefile(output, given):
        raise InputError(f"{output} is the input; pick another name for the output")


def new_log_dir(name: str) -> Path:
    """A folder under ./slnc-logs that does not exist yet."""
    stem = f"{LOGS}/{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    folders = (Path(stem + (f"-{number}" if number > 1 else "")) for number in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())
