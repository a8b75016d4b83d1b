"""Planning on the Internet Topology Zoo: the share of the cut bound that `--unit auto` reaches at levels 0 and 1.

The Zoo's GML files are not part of slnc, and those of `topohub` have no speeds. So that part needs a folder of them.
"""

import json
import re
import time
import warnings
from collections import Counter
from pathlib import Path
from statistics import median

import networkx as nx
import topohub

from benchmarks.common import at_most, show
from slnc.controller import plan
from slnc.controller.core.throughput import bound_mbit

_LEVELS, _SINKS = (0, 1), 3


def _largest_part(graph: nx.MultiGraph) -> nx.MultiGraph:
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    return graph.subgraph(max(nx.connected_components(graph), key=len)).copy()


def _with_speeds(path: Path) -> tuple[nx.MultiGraph, int]:
    """The network, and how many of its links state a speed. The others get the fastest, as they would in a plan."""
    text = re.sub(r"graph\s*\[", "graph [ multigraph 1", path.read_text(errors="replace"), count=1)
    links = list(_largest_part(nx.parse_gml(text, label="id")).edges(data="LinkSpeedRaw"))
    stated = [bits for _, _, bits in links if bits]
    fastest = max(stated, default=0)
    return nx.MultiGraph([(one, other, {"bw": (bits or fastest) / 1e6}) for one, other, bits in links]), len(stated)


def _terminals(graph: nx.MultiGraph) -> list[int]:
    """The nodes with the most bandwidth, the source first. One with a single link has no secrecy, and comes last."""
    ranked = sorted(graph, key=lambda node: (graph.degree(node) < 2, -graph.degree(node, weight="bw"), node))
    return ranked[: 1 + _SINKS]


def _share_of_the_bound(graph: nx.MultiGraph, level: int) -> tuple[float | None, str]:
    """None if the bound is 0. The share is of goodput, so headers count against it."""
    source, *sinks = _terminals(graph)
    made = plan(graph, source=source, sinks=sinks, unit="auto", for_level=level)
    summary = made.summary()
    if level >= len(summary["mbit"]):
        bound = bound_mbit(made.topology, level)
        return (0.0, "no secure plan, though the bound is above 0") if bound else (None, "the bound is 0")
    share = summary["mbit"][level] / summary["bound_mbit"][level]
    return share, f"{share:.2f} with C = {made.capacity}" + ("" if summary["optimal"] else ", not proved optimal")


def _what_forwarding_reaches(path: Path) -> str:
    """On one of `topohub`'s networks, with one symbol on each link."""
    links = json.loads(path.read_text())["edges"]
    graph = _largest_part(nx.MultiGraph([(link["source"], link["target"]) for link in links]))
    source, *sinks = _terminals(graph)
    options = {"source": source, "sinks": sinks, "max_level": 0, "time_limit": 3}
    capacity = plan(graph, paths="shortest", **options).capacity
    if capacity == 1:
        return "C is 1"
    copying = plan(graph, scheme="forwarding", **options)
    if copying.capacity >= capacity:
        return "as much as coding"
    return "less" if copying.topology.optimal else "less, not proved"


def _forwarding_beside_coding() -> None:
    paths = sorted(Path(topohub.__file__).with_name("data").glob("topozoo/*.json"))
    for outcome, networks in Counter(map(_what_forwarding_reaches, paths)).most_common():
        show(f"forwarding on the Zoo's shapes, {outcome}", f"{networks} of {len(paths)}")


def _shares_of_the_bound(folder: Path) -> None:
    paths, covered, slowest = sorted(folder.glob("*.gml")), 0, 0.0
    shares: dict[int, list[float]] = {level: [] for level in _LEVELS}
    for path in paths:
        graph, stated = _with_speeds(path)
        if not stated:
            continue
        covered += 1
        for level in _LEVELS:
            started = time.perf_counter()
            share, in_words = _share_of_the_bound(graph, level)
            slowest = max(slowest, time.perf_counter() - started)
            show(f"{path.stem}, speeds on {stated} of {graph.number_of_edges()} links, level {level}", in_words)
            shares[level] += [] if share is None else [share]
    show("networks that state speeds", f"{covered} of {len(paths)} files")
    for level, found in shares.items():
        if found:
            figures = f"median {median(found):.2f}, least {min(found):.2f}, over {len(found)}"
            show(f"share of the bound at level {level}", figures)
    if covered:
        at_most("the longest planning", slowest, 20, " s")


def main(folder: Path | None = None) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if folder:
            _shares_of_the_bound(folder)
        else:
            show("the share of the bound", "not run; give a folder of the Zoo's GML files with --zoo")
        _forwarding_beside_coding()
