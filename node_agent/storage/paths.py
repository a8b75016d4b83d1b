"""Turning users' names into file names, and never overwriting what is already there."""

import itertools
import os
from pathlib import Path

from xxhash import xxh3_64_hexdigest

_RESERVED_SUFFIXES = (".json", ".jsonl", ".toml", ".html", ".log", ".csv")
_RESERVED_NAMES = ("figures", "inputs", "tables")


def file_name(label: str) -> str:
    """A name for a node's folder or an edge's capture. Ordinary labels stay as they are."""
    first_is_unsafe = label.startswith((".", "-")) or label in _RESERVED_NAMES or label.endswith(_RESERVED_SUFFIXES)
    name = "".join(
        character if _is_plain(character) and not (place == 0 and first_is_unsafe) else _percent_encoded(character)
        for place, character in enumerate(label)
    )
    if len(encoded := name.encode()) > 200:
        return f"{encoded[:150].decode(errors='ignore')}~{xxh3_64_hexdigest(encoded)}"
    return name


def _is_plain(character: str) -> bool:
    return character.isalnum() or character in " _-.,+@#"


def _percent_encoded(character: str) -> str:
    return "".join(f"%{byte:02X}" for byte in character.encode(errors="surrogatepass"))


def set_aside(path: Path) -> None:
    """Rename what is at `path` to NAME.~1~, or to the next free number."""
    if os.path.lexists(path):
        stem = os.fsdecode(os.fsencode(path.name)[:240])
        backups = (path.with_name(f"{stem}.~{number}~") for number in itertools.count(1))
        path.rename(next(backup for backup in backups if not os.path.lexists(backup)))
