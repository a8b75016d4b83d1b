"""A search that ends at a deadline, whatever it is doing then.

Neither a flow nor HiGHS's presolve can be interrupted, so a search on a large graph runs in a process of its own. That
reads a pickled call from its standard input, and writes each result to its standard output as it comes.
"""

import math
import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

from slnc.topologies.errors import TopologyError

Result = TypeVar("Result")

_LINKS_A_SECOND = 20  # a graph within this is done long before the deadline, and is not worth a process
_ALWAYS_QUICK_LINKS = 60
_LENGTH_BYTES = 8
_LONGEST_SECONDS = 10**6


class Outcome(NamedTuple, Generic[Result]):
    """`best` is the last result that came in time, if any did."""

    best: Result | None
    is_finished: bool


def search_until(
    deadline: float, links: int, search: Callable[..., Iterator[Result]], *arguments: Any
) -> Outcome[Result]:
    """Run `search`, a module's function that yields ever better results. `deadline` is a `time.monotonic`."""
    seconds = min(deadline - time.monotonic(), _LONGEST_SECONDS)
    if links <= max(_ALWAYS_QUICK_LINKS, _LINKS_A_SECOND * seconds):
        results = list(search(*arguments))
        return Outcome(results[-1] if results else None, is_finished=True)
    if seconds <= 0:
        return Outcome(None, is_finished=False)
    request = pickle.dumps((search, arguments))
    command = [sys.executable, "-P", "-m", __name__, str(math.ceil(seconds) + 1)]
    try:
        seconds = min(deadline - time.monotonic(), seconds)
        done = subprocess.run(command, input=request, capture_output=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired as late:
        return Outcome(_last_result(late.stdout or b""), is_finished=False)
    if done.returncode:
        reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or f"status {done.returncode}"
        raise TopologyError(f"the search through the network failed with {reason}; try a part of the network")
    return Outcome(_last_result(done.stdout), is_finished=True)


def _last_result(output: bytes) -> Any:
    """The last one may be cut short."""
    start, last = 0, None
    while start + _LENGTH_BYTES <= len(output):
        end = start + _LENGTH_BYTES + int.from_bytes(output[start : start + _LENGTH_BYTES])
        if end <= len(output):
            last = slice(start + _LENGTH_BYTES, end)
        start = end
    result = None if last is None else pickle.loads(output[last])
    if isinstance(result, TopologyError):
        raise result
    return result


def _write(result: object) -> None:
    pickled = pickle.dumps(result)
    sys.stdout.buffer.write(len(pickled).to_bytes(_LENGTH_BYTES) + pickled)
    sys.stdout.buffer.flush()


def main() -> None:
    signal.alarm(int(sys.argv[1]))  # in case the process that waits for it is killed
    search, arguments = pickle.load(sys.stdin.buffer)
    try:
        for result in search(*arguments):
            _write(result)
    except TopologyError as error:
        _write(error)


if __name__ == "__main__":
    main()
