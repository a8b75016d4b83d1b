"""The error for a bad topology, and the wording that its messages share."""

import difflib
from collections.abc import Collection, Iterable


class TopologyError(ValueError):
    """The topology, or a name in it, cannot be used. The message says why and what to do."""


def listing(names: Iterable[str], most: int = 8) -> str:
    """Quote the first few names."""
    quoted = [f'"{name}"' for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def suggestion(wrong: str, choices: Collection[str]) -> str:
    """Point from a name that does not exist to those that do."""
    folded = wrong.casefold()[:100]
    near = [name for name in choices if len(folded) > 2 and folded in name.casefold()]
    by_folded = {name.casefold()[:100]: name for name in choices}
    near += [by_folded[match] for match in difflib.get_close_matches(folded, by_folded)]
    if near:
        return f"did you mean {listing(dict.fromkeys(near), 5)}?"
    return f"choose from {listing(choices)}"


def refuse_unknown_keys(table: Iterable[str], known: Collection[str], where: str) -> None:
    for key in table:
        if key not in known:
            raise TopologyError(f'unknown key "{key}" in {where}; {suggestion(key, known)}')
