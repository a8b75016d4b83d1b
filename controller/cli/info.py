"""What `slnc info` prints."""

from collections.abc import Iterator
from typing import Any

from ...topologies.limits import MAX_CAPACITY
from ..wording import count
from .output import table

_NAMES_SHOWN = 60
_NO_SECRECY = "With capacity 1, no level above 0 can carry data."


def describe_topology(facts: dict[str, Any]) -> Iterator[str]:
    kind = "directed" if facts["directed"] else "undirected"
    yield f"{count(facts['nodes'], 'node')}, {count(facts['links'], 'link')}, {kind}"
    yield from _what_it_was_taken_for(facts["format"])
    yield from (f"note: {note}" for note in facts["notes"])
    yield from _with_terminals(facts) if "capacity" in facts else _without_terminals(facts)


def proof(optimal: bool | None) -> str:
    unproved = ", not proved optimal: the solver ran out of time, and a longer --time-limit may find more"
    return {None: "", True: ", proved optimal over all acyclic orientations", False: unproved}[optimal]


def _what_it_was_taken_for(name: str) -> Iterator[str]:
    from ...topologies.readers.formats import FORMATS

    if name in FORMATS:
        yield f"read as {FORMATS[name].title} (--format {name})"
    elif name == "mininet":
        yield "read as a Mininet script"


def _with_terminals(facts: dict[str, Any]) -> Iterator[str]:
    yield from table(
        [
            ("source", facts["source"]),
            ("sinks", ", ".join(facts["sinks"])),
            ("capacity", f"{facts['capacity']}{proof(facts['optimal'])}"),
            ("bottleneck", _bottleneck(facts)),
        ]
    )
    if "suggestion" in facts:
        yield f"{_NO_SECRECY} These give {facts['suggested']['capacity']} or more: {facts['suggestion']}"
    elif facts["capacity"] == 1:
        yield f"{_NO_SECRECY} No other terminals were found that give more; add a link beside the bottleneck."


def _without_terminals(facts: dict[str, Any]) -> Iterator[str]:
    more = ", ... (--json lists all)" if facts["nodes"] > _NAMES_SHOWN else ""
    yield f"nodes: {', '.join(facts['names'][:_NAMES_SHOWN])}{more}"
    suggested = facts["suggested"]
    if suggested["capacity"] > MAX_CAPACITY:
        yield f"It is so dense that its capacity is past the limit of {MAX_CAPACITY} for a plan; use a part of it."
        return
    if suggested["capacity"] == 1:
        yield f"No terminals were found with a capacity above 1. {_NO_SECRECY}"
        yield f"The bottleneck of those below is {_bottleneck(suggested)}; add a link beside it."
    yield f"For its capacity, name a source and sinks. These are well connected: {facts['suggestion']}"


def _bottleneck(facts: dict[str, Any]) -> str:
    cut = ", ".join(f"{edge['id']} ({edge['tail']} -> {edge['head']})" for edge in facts["bottleneck"]["edges"])
    return f"{cut}, on the way to {facts['bottleneck']['sink']}"
