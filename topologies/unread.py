"""The names of all that a topology holds and slnc does not use, and the one note that lists them."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Literal, TypeAlias

from slnc.topologies.errors import listing

Owner: TypeAlias = Literal["links", "nodes", "file", "lines"]
UnreadNames: TypeAlias = Mapping[Owner, tuple[str, ...]]

_WHOSE: dict[Owner, str] = {"links": "the links'", "nodes": "the nodes'", "file": "the file's"}
_MOST_NAMES, _MOST_LINES, _LONGEST_NAME = 10, 6, 40
# Every file of the Topology Zoo has these. Listed one by one, they would hide whatever else it has.
_ZOO_CATALOGUE = frozenset(
    [
        *("Access", "Backbone", "Classification", "Commercial", "Creator", "Customer", "DateModifier", "DateMonth"),
        *("DateObtained", "DateType", "DateYear", "Developed", "GeoExtent", "GeoLocation", "IX", "LastAccess"),
        *("LastProcessed", "Layer", "Network", "NetworkDate", "Note", "Provenance", "Source", "SourceGitVersion"),
        *("SvnVersion", "Testbed", "ToolsetVersion", "Transit", "Type", "Version", "creator", "hierarchic", "label"),
    ]
)


def is_empty(value: object) -> bool:
    """Nothing is lost with a key that holds nothing."""
    return value is None or (isinstance(value, str | list | dict) and not value)


class Unread:
    """Collects the names, each once and in the order in which they came."""

    def __init__(self, names: UnreadNames | None = None) -> None:
        self._names: dict[Owner, dict[str, None]] = {owner: {} for owner in ("links", "nodes", "file", "lines")}
        for owner, own in (names or {}).items():
            self.add(owner, *own)

    def add(self, owner: Owner, *names: object) -> None:
        for name in names:
            self._names[owner][str(name)] = None

    def add_keys(self, owner: Owner, table: Mapping[str, object]) -> None:
        self.add(owner, *(key for key, value in table.items() if not is_empty(value)))

    def names(self) -> UnreadNames:
        return {owner: tuple(names) for owner, names in self._names.items() if names}


def unread_note(unread: UnreadNames) -> str | None:
    parts = [f"{whose} {_named(unread[owner])}" for owner, whose in _WHOSE.items() if owner in unread]
    if "lines" in unread:
        parts.insert(0, _lines(sorted(map(int, unread["lines"]))))
    return f"left out {'; '.join(parts)}" if parts else None


def _named(names: Iterable[str]) -> str:
    # JSON can spell a lone surrogate, which no terminal could take.
    names = [name[:_LONGEST_NAME].encode(errors="replace").decode() for name in names]
    if "ToolsetVersion" not in names:
        return listing(names, _MOST_NAMES)
    others = [name for name in names if name not in _ZOO_CATALOGUE]
    return f"{listing(others, _MOST_NAMES)} and its Zoo catalogue entry" if others else "Zoo catalogue entry"


def _lines(numbers: list[int]) -> str:
    """Such as: lines 1, 4 to 9."""
    runs = [list(run) for _, run in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    spans = [str(run[0][1]) if len(run) == 1 else f"{run[0][1]} to {run[-1][1]}" for run in runs[:_MOST_LINES]]
    more = sum(map(len, runs[_MOST_LINES:]))
    return f"line{'s' * (len(numbers) > 1)} {', '.join(spans)}{f' and {more:,} more' if more else ''}"
