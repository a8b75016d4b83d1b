"""States and counts in words, for the terminal and the report alike."""

from collections.abc import Mapping, Sequence
from typing import Any

from slnc.algebra.mode import Mode

_SETTINGS = {
    "bw": "{:g} Mbit/s",
    "loss": "{:g}% loss",
    "delay": "{:g} ms delay",
    "jitter": "{:g} ms jitter",
    "gemodel": "bursty loss ({0[0]:g}% {0[1]:g}% {0[2]:g}% {0[3]:g}%)",
    "queue": "a queue of {:,}",
    "corrupt": "{:g}% jammed",
    "repair": "{:g}% repair",
    "trace": "driven by {}",
}
_REASONS = {
    "unsent": "still at the source",
    "source_restart": "lost when the source was restarted",
    "network": "lost or held up in the network",
    "disk_write": "decoded and not written",
    "file_unfinished": "in files that are not whole",
    "machine_lost": "lost with a machine",
}


def link_state(edge: Mapping[str, Any]) -> str:
    """Such as "up, 5% loss"."""
    impairments = (text.format(edge[key]) for key, text in _SETTINGS.items() if edge.get(key))
    return ", ".join(["up" if edge["up"] else "down", *impairments])


def undelivered_in_words(by_reason: Mapping[str, int]) -> str:
    """Such as "700 bytes (700 still at the source)"."""
    parts = ", ".join(f"{size:,} {_REASONS.get(reason, reason)}" for reason, size in by_reason.items())
    return f"{sum(by_reason.values()):,} bytes ({parts})"


def backend_in_words(backend: str, default_bw: float | None = None) -> str:
    if backend != "sim":
        return "on Mininet"
    speed = f", where a link without bw carries {default_bw:,g} Mbit/s" if default_bw else ""
    return f"in the simulator{speed}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(names: Sequence[str], most: int = 8) -> str:
    """
    >>> some(["e1", "e2", "e3"], most=2)
    'e1, e2 and 1 more'
    """
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def set_lines(sets: Mapping[str, Sequence[str]], most: int = 12) -> list[str]:
    """The wiretap sets, unless each is only the link of its name.

    >>> set_lines({"duct": ["e1", "e5"], "radio": []})
    ['Wiretap sets: duct (e1, e5), radio (not in use)']
    """
    if all(list(edge_ids) == [name] for name, edge_ids in sets.items()):
        return []
    described = [f"{name} ({some(edge_ids, 4) or 'not in use'})" for name, edge_ids in sets.items()]
    return [f"Wiretap sets: {some(described, most)}"]


def percent(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{int(share * 1e4) / 100:g}%"


def lower_level_warning(mode: Mode, held_level: int) -> str | None:
    """`held_level` is the least at which data that is accepted in this mode will leave."""
    if held_level >= mode.level:
        return None
    return f"level {mode.level} carries no data, so what the source accepts now may leave at level {held_level}"
