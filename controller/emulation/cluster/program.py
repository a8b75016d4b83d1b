"""A user's program for another machine. It travels in parcels, since anyone there can read a command line."""

import json
from typing import NamedTuple


class Program(NamedTuple):
    """Without an `environment`, it has the login's. Either way it gets the emulation's `name`."""

    command: list[str]
    working_folder: str
    environment: dict[str, str] | None
    name: str
    host_pid: int

    def encode(self) -> bytes:
        return json.dumps(self).encode()

    @classmethod
    def decode(cls, data: bytes) -> "Program":
        return cls(*json.loads(data))
