"""The controller's log of events."""

import json
import time
from pathlib import Path

from ....node_agent.devices.recording import open_lines

VERSION = 1


class EventLog:
    """A full disk is a `problem` to report, and no reason to stop."""

    def __init__(self, log_dir: str) -> None:
        self._file = open_lines(Path(log_dir, "events.jsonl"))
        self.problem: str | None = None

    def add(self, event: str, **details: object) -> None:
        line = {"version": VERSION, "time": time.time(), "event": event, **details}
        try:
            self._file.write(json.dumps(line).encode() + b"\n")
        except OSError as error:
            self.problem = f"cannot write events.jsonl: {error.strerror}"
