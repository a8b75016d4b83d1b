"""The built-in networks, spelled as for `mn --topo`: `paper`, `layered,4,3`."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.limits import check_size


def _graph(edges: Iterable[Iterable[str]], sinks: Iterable[str] = ("t1", "t2")) -> Graph:
    builder = GraphBuilder()
    builder.attributes = {"source": "s", "sinks": list(sinks)}
    for tail, head in edges:
        builder.link(tail, head, directed=True)
    return dataclasses.replace(builder.build(), exact=True)


def paper() -> Graph:
    """The network of Guang, Yeung and Fu's worked examples, with their edge numbers."""
    edges = "s-t1 s-v1 s-v2 s-t2 v1-t1 v1-v3 v2-v3 v2-t2 v3-v4 v4-t1 v4-t2"
    return _graph(edge.split("-") for edge in edges.split())


def butterfly() -> Graph:
    edges = "s-v1 s-v2 v1-t1 v1-v3 v2-v3 v2-t2 v3-v4 v4-t1 v4-t2"
    return _graph(edge.split("-") for edge in edges.split())


def combination(n: int, k: int) -> Graph:
    """The source feeds n relays, and every k of them feed a sink of their own."""
    if k > n:
        raise TopologyError(f"combination,N,K needs K <= N, but {k} > {n}")
    check_size(1 + n + math.comb(n, k), n + k * math.comb(n, k))
    relays = [f"v{number}" for number in range(1, n + 1)]
    feeds = {f"t{number}": group for number, group in enumerate(itertools.combinations(relays, k), 1)}
    edges = [("s", relay) for relay in relays]
    return _graph(edges + [(relay, sink) for sink, group in feeds.items() for relay in group], feeds)


def layered(width: int, depth: int) -> Graph:
    """Layers of relays between the source and two sinks, each fully connected to the next."""
    check_size(width * depth + 3, width * width * (depth - 1) + 3 * width)
    relays = [[f"v{layer}_{place}" for place in range(1, width + 1)] for layer in range(1, depth + 1)]
    layers = itertools.pairwise([["s"], *relays, ["t1", "t2"]])
    return _graph(edge for upper, lower in layers for edge in itertools.product(upper, lower))


BUILT_INS: dict[str, tuple[Callable[..., Graph], str]] = {
    "paper": (paper, "paper"),
    "butterfly": (butterfly, "butterfly"),
    "combination": (combination, "combination,N,K"),
    "layered": (layered, "layered,WIDTH,DEPTH"),
}


def generate(spelling: str) -> Graph:
    name, *arguments = (part.strip() for part in spelling.split(","))
    generator, usage = BUILT_INS[name]
    numbers = [int(text) for text in arguments if text.isdecimal() and len(text) < 20 and int(text) > 0]
    if not len(arguments) == len(numbers) == usage.count(","):
        raise TopologyError(f"write it as {usage}" + (", with whole numbers from 1" if "," in usage else ""))
    check_size(max(numbers, default=0), 0)
    return generator(*numbers)
