"""Rocketfuel's maps: routers with their neighbours (.cch), and links with a latency or a weight (.intra).

Both list each link from both of its ends.
"""

import re
from collections.abc import Iterator

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.readers.tables.rows import is_number


def parse_routers(text: str) -> Graph:
    """uid @place [+] [bb] (count) [&count] -> <uid> ... {-outside} ... =name rN"""
    builder = GraphBuilder()
    for number, words in _lines(text):
        if words[0].startswith("-") or any(word.startswith("{") for word in words):
            builder.note("left out the links to other networks")
        if words[0].startswith("-"):
            continue
        if not words[0].isdecimal() or "->" not in words:
            raise TopologyError(f"line {number} is not a Rocketfuel router, such as 1 @Place (1) -> <2> =name r0")
        names = [word.strip("=!") for word in words if word.startswith("=")]
        builder.node(words[0], {"label": names[0] if names else None})
        for neighbour in re.findall(r"<(\d+)>", " ".join(words)):
            builder.link_once(words[0], neighbour)
    return builder.build()


def parse_latencies(text: str) -> Graph:
    builder = GraphBuilder()
    for tail, head, milliseconds in _links(text):
        builder.link_once(tail, head, {"delay": milliseconds})
    return builder.build()


def parse_weights(text: str) -> Graph:
    builder = GraphBuilder()
    for tail, head, _ in _links(text):
        builder.link_once(tail, head)
    builder.note("left out the links' weights; if they are latencies in ms, give --format rocketfuel-latencies")
    return builder.build()


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    lines = enumerate(text.split("\n"), 1)
    return ((number, words) for number, line in lines if (words := line.split()) and not words[0].startswith("#"))


def _links(text: str) -> Iterator[list[str]]:
    for number, words in _lines(text):
        if len(words) != 3 or not is_number(words[2]):
            raise TopologyError(f"line {number} is not two routers and a number, as in a Rocketfuel .intra; mend it")
        yield words
