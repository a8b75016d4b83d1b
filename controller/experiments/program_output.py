"""What a scenario's programs came to, and the figures in their output: iperf3's, ping's, and flat JSON objects'."""

import json
import math
import re
import shlex
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypedDict

from slnc.controller.errors import InputError
from slnc.controller.experiments.logs import Line, Logs

FOLDER = "programs"
PROGRAM_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,39}")
_MOST_BYTES = 2**26  # are read, from the end of an output
_LONGEST_LAST_WORDS = 300
_OBJECT_START = re.compile(r'^[ \t]*(?=\{\s*")', re.MULTILINE)
_PING_COUNTS = re.compile(r"^(\d+) packets transmitted, (\d+) (?:packets )?received", re.MULTILINE)
_PING_TIMES = re.compile(r"^(?:rtt|round-trip) min/avg/max\S* = ([\d.]+)/([\d.]+)/([\d.]+)", re.MULTILINE)

Figures = dict[str, float | str]


class ProgramRow(TypedDict):
    """`status` is the exit status, or None if the run ended the program. `error` says why it failed, if it did."""

    name: str
    node: str
    command: str
    from_seconds: float
    to_seconds: float | None
    status: int | None
    error: str


class FigureRow(TypedDict):
    """`figure` is NAME.KEY, such as "tcp.mbit"."""

    figure: str
    value: float | str


def output_paths(log_dir: Path, name: str) -> tuple[Path, Path]:
    """For its standard output and its standard error."""
    if not PROGRAM_NAME.fullmatch(name):
        raise InputError(f"the logs in {log_dir} are damaged (a program is called {name!r}); run the scenario again")
    return log_dir / FOLDER / f"{name}.out", log_dir / FOLDER / f"{name}.err"


def program_tables(logs: Logs) -> tuple[list[ProgramRow], list[FigureRow]]:
    ends = {line["name"]: line for line in logs.of("exec_ended")}
    programs: list[ProgramRow] = []
    figures: list[FigureRow] = []
    for start in logs.of("exec"):
        name, end = start["name"], ends.get(start["name"])
        output, errors = map(_read, output_paths(logs.folder, name))
        status = None if end is None or end["with_the_run"] else end["status"]
        programs.append(
            {
                "name": name,
                "node": start["node"],
                "command": shlex.join(start["command"]),
                "from_seconds": logs.seconds(start["time"]),
                "to_seconds": None if end is None else logs.seconds(end["time"]),
                "status": status,
                "error": "" if status is None else _failure(name, status, output, errors),
            }
        )
        figures += [{"figure": f"{name}.{key}", "value": value} for key, value in figures_in(output).items()]
    return programs, figures


def figures_in(output: str) -> Figures:
    """Of several with one key, the last counts.

    >>> figures_in('starting\\n{"seconds": 1.5, "ok": true, "all": [1, 2]}')
    {'seconds': 1.5, 'ok': 1}
    """
    figures = _of_ping(output)
    for document in _json_objects(output):
        figures |= _of_iperf3(document["end"]) if _is_of_iperf3(document) else _flat_values(document)
    return figures


def _failure(name: str, status: int, output: str, errors: str) -> str:
    """With -J, some releases of iperf3 tell of a failure in their output alone."""
    reports = (document for document in _json_objects(output) if _is_of_iperf3(document))
    told = next((str(report["error"]) for report in reports if "error" in report), "")
    if not status:
        return told
    last_words = told or (errors.strip() or output.strip()).rpartition("\n")[2][:_LONGEST_LAST_WORDS]
    how = f"its exit status was {status}" if status > 0 else f"signal {-status} ended it"
    return how + (f" ({last_words})" if last_words else "") + f"; see {FOLDER}/{name}.out and .err in the log folder"


def _read(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _MOST_BYTES, 0))
        return file.read(_MOST_BYTES).decode(errors="replace")


def _json_objects(output: str) -> Iterator[Line]:
    """Those that begin a line. They may span lines, and stand among other text."""
    decoder, position = json.JSONDecoder(), 0
    while start := _OBJECT_START.search(output, position):
        try:
            document, position = decoder.raw_decode(output, start.end())
        except (ValueError, RecursionError):
            position = start.end() + 1
        else:
            yield document


def _flat_values(document: Mapping[str, object]) -> Figures:
    """True and false count as 1 and 0, so that a sweep's mean is a share."""
    figures: Figures = {}
    for key, value in document.items():
        if isinstance(value, str):
            figures[key] = value
        elif isinstance(value, int | float) and abs(value) < math.sqrt(sys.float_info.max):  # which leaves out NaN
            figures[key] = int(value) if isinstance(value, bool) else value
    return figures


def _is_of_iperf3(document: Line) -> bool:
    return "intervals" in document and all(isinstance(document.get(key), dict) for key in ("start", "end"))


def _of_iperf3(end: Mapping[str, Any]) -> Figures:
    """The goodput is the receiver's. A test that was interrupted never hears from the receiver, and has none."""
    of_udp, sent = end.get("sum", {}), end.get("sum_sent", {})
    received = end.get("sum_received", of_udp)
    figures: dict[str, object] = {}
    if received.get("bytes"):
        figures |= {"mbit": round(received["bits_per_second"] / 1e6, 3), "bytes": received["bytes"]}
        figures |= {"jitter_ms": of_udp.get("jitter_ms"), "loss": of_udp.get("lost_percent")}
    figures["retransmits"] = sent.get("retransmits")
    senders = (stream.get("sender", {}) for stream in end.get("streams", []))
    if microseconds := [sender["mean_rtt"] for sender in senders if sender.get("mean_rtt")]:
        figures["rtt_ms"] = round(sum(microseconds) / len(microseconds) / 1000, 3)
    return _flat_values(figures)


def _of_ping(output: str) -> Figures:
    figures: Figures = {}
    for counts in _PING_COUNTS.findall(output)[-1:]:
        sent, received = map(int, counts)
        figures |= {"sent": sent, "received": received}
        if sent:
            figures["loss"] = round(100 * (sent - received) / sent, 3)
    for times in _PING_TIMES.findall(output)[-1:]:
        least, mean, most = map(float, times)
        figures |= {"rtt_ms": mean, "rtt_min_ms": least, "rtt_max_ms": most}
    return figures
