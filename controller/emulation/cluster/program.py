"""A user's program for another machine, as one word that no shell can misread."""

import base64
import json
from typing import NamedTuple


class Program(NamedTuple):
    """`token` names its tether in the deputy's `folder`. Without an `environment`, it has the login's."""

    command: list[str]
    working_folder: str
    environment: dict[str, str] | None
    host_pid: int
    folder: str
    token: str

    def as_word(self) -> str:
        return base64.b64encode(json.dumps(self).encode()).decode()

    @classmethod
    def from_word(cls, word: str) -> "Program":
        return cls(*json.loads(base64.b64decode(word)))
