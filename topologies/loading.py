"""From whatever the user has to a `Network`."""

import contextlib
import dataclasses
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, NotRequired, TypedDict

from slnc.topologies import terminals
from slnc.topologies.deadline import search_until
from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph
from slnc.topologies.network import Network
from slnc.topologies.orientation import DEFAULT_SECONDS, ever_better_networks, to_network
from slnc.topologies.read_options import ReadOptions, read_options
from slnc.topologies.readers import Topology, read, read_with
from slnc.topologies.terminals import Bottleneck, Capacity
from slnc.topologies.wiretap import Adversary, Wiretap, adversary_of, with_adversary

_LEAST_SECONDS = 1.0
_MOST_LINKS_CHECKED_FIRST = 5000
_SECONDS_TO_START_AND_END, _SECONDS_FOR_A_LINK = 1.0, 1e-5  # kept back from the time limit
_SHARE_OF_THE_SOLVER = 0.8  # the rest is for suggestions and advice


class Info(TypedDict):
    """What `info` returns. `notes` say what was left out or assumed, and `names` are those of the nodes.

    The keys from `source` to `bottleneck` are there when the source and the sinks are known. `suggestion` holds flags
    that pick well-connected ones, where they are unknown or give a capacity of 1; `suggested` is what those give.
    `wiretap` has the named sets, if there are any. `unread` lists in full what the last note names: the keys of the
    "links", the "nodes" and the "file", and the "lines", that slnc has no use for. `unfinished` is there if the time
    limit ended a search, and says which; the keys that it would have given are then missing.
    """

    format: str
    notes: list[str]
    nodes: int
    links: int
    directed: bool
    names: list[str]
    unread: dict[str, list[str]]
    source: NotRequired[str]
    sinks: NotRequired[list[str]]
    optimal: NotRequired[bool | None]
    capacity: NotRequired[int]
    bottleneck: NotRequired[Bottleneck]
    suggestion: NotRequired[str]
    suggested: NotRequired[Capacity]
    wiretap: NotRequired[dict[str, list[str]]]
    unfinished: NotRequired[str]


def load(
    topology: Topology,
    *,
    source: object = None,
    sinks: Sequence[object] = (),
    directed: bool = False,
    time_limit: float = DEFAULT_SECONDS,
    format: str | None = None,
    undirected: bool = False,
    wiretap: Wiretap | None = None,
    assume: str | Sequence[str] = (),
    delay_per_km: float | str | None = None,
    script_args: str | None = None,
) -> Network:
    """Read a topology, and orient its links for the most capacity. It warns of whatever it leaves out.

    Args:
        topology: A path, a built-in such as "layered,4,3", a "topohub:" name, a networkx graph, a Mininet `Topo` or a
            `Network`. A Mininet script is given as "FILE.py" or "FILE.py:NAME,ARGS", and is run against stubs.
        source: The source, by its label or, where no label matches, its id. By default it is the one that the topology
            names, or the only node of a directed graph that has no incoming edge.
        sinks: The sinks, likewise. By default they are those that the topology names, or the nodes of a directed graph
            that have no outgoing edge.
        directed: Use each link only as it is written.
        time_limit: The most seconds that the solver may spend on orienting the links.
        format: The file's format, such as "matrix". By default it is detected.
        undirected: Use each link in either direction.
        wiretap: What can be tapped, in place of the topology's own sets: "edges", "nodes", the path of a file of sets,
            or a dictionary with a list of edge ids under each set's name.
        assume: What the file leaves open: "ids" or "positions" for the ends of JSON's links, "decimal-point" or
            "decimal-comma", and "ports" or "no-ports" for names such as r1:1.
        delay_per_km: Makes delays of the links' lengths in km. It is in ms or has a unit, such as "5us" for fibre.
        script_args: The command line of a Mininet script that reads one, such as "3 --bw 10".

    Returns:
        The acyclic network. Its `optimal` is False if the time limit ended the search.

    Raises:
        TopologyError: The topology cannot be read, lacks a source or sinks, or has a sink that the source cannot reach.

    >>> load("paper").capacity
    3
    >>> load("layered,4,2", sinks=["t1"]).sinks
    ('t1',)
    """
    sinks = _as_sequence(sinks)
    options = read_options(format, assume, delay_per_km, script_args, directed, undirected)
    is_as_it_is = source is None and not sinks and not (undirected or options.delay_per_km or options.script_args)
    if isinstance(topology, Network) and is_as_it_is:
        return topology if wiretap is None else with_adversary(topology, adversary_of(read(topology), wiretap))
    graph, sender, receivers = with_terminals(topology, source, sinks, options, time_limit)
    graph, adversary = for_any_orientation(topology, graph, wiretap)
    return with_adversary(to_network(graph, sender, receivers, time_limit), adversary)


def for_any_orientation(topology: Topology, graph: Graph, wiretap: Wiretap | None) -> tuple[Graph, Adversary]:
    """The topology's links and its adversary, such that no new orientation can slip past the wiretap sets.

    A `Network` has the sets of its own orientation. Those of its relays must follow the new one. Other sets have
    forgotten the links that it left out, so those stay out.
    """
    if wiretap is not None or not isinstance(topology, Network) or topology.wiretap is None:
        return graph, adversary_of(graph, wiretap)
    with contextlib.suppress(TopologyError):  # it has no relay
        if with_adversary(topology, "nodes").wiretap == topology.wiretap:
            return graph, "nodes"
    links = tuple(link for link in graph.links if link.id in topology.edge_index)
    return dataclasses.replace(graph, links=links), topology.wiretap


def with_terminals(
    topology: Topology, source: object, sinks: Sequence[object], options: ReadOptions, time_limit: float
) -> tuple[Graph, str, tuple[str, ...]]:
    """The topology before it is oriented, its source and its sinks. It warns of whatever it leaves out of a file."""
    started, graph = time.monotonic(), _read(topology, options)
    for note in graph.notes if graph.format != "topohub" else ():
        warnings.warn(note, stacklevel=3)
    sender, receivers = terminals.choose(graph, source, sinks)
    if sender is None or not receivers:
        missing = "no source" if receivers else "no sinks" if sender else "no source and no sinks"
        known_sinks = receivers if sinks or graph.sinks else ()
        found = _suggestion(graph, sender, known_sinks, _deadline(graph, started, time_limit))
        way_out = (
            f"these are well connected: {found['suggestion']}" if "suggestion" in found else "give --source, --sink"
        )
        raise TopologyError(f"the topology names {missing}; {way_out}")
    return graph, sender, receivers


def info(
    topology: Topology,
    *,
    source: object = None,
    sinks: Sequence[object] = (),
    directed: bool = False,
    time_limit: float = DEFAULT_SECONDS,
    format: str | None = None,
    undirected: bool = False,
    wiretap: Wiretap | None = None,
    assume: str | Sequence[str] = (),
    delay_per_km: float | str | None = None,
    script_args: str | None = None,
) -> Info:
    """Describe a topology, with its capacity where a source and sinks are known.

    Args:
        topology: A path, a built-in such as "layered,4,3", a "topohub:" name, a networkx graph, a Mininet `Topo` or a
            `Network`. A Mininet script is given as "FILE.py" or "FILE.py:NAME,ARGS", and is run against stubs.
        source: The source, by its label or, where no label matches, its id. By default it is the one that the topology
            names, or the only node of a directed graph that has no incoming edge.
        sinks: The sinks, likewise. By default they are those that the topology names, or the nodes of a directed graph
            that have no outgoing edge.
        directed: Use each link only as it is written.
        time_limit: The most seconds for the whole call. The file is always read, and a search then gets 1 s at least.
        format: The file's format, such as "matrix". By default it is detected.
        undirected: Use each link in either direction.
        wiretap: What can be tapped, in place of the topology's own sets: "edges", "nodes", the path of a file of sets,
            or a dictionary with a list of edge ids under each set's name.
        assume: What the file leaves open: "ids" or "positions" for the ends of JSON's links, "decimal-point" or
            "decimal-comma", and "ports" or "no-ports" for names such as r1:1.
        delay_per_km: Makes delays of the links' lengths in km. It is in ms or has a unit, such as "5us" for fibre.
        script_args: The command line of a Mininet script that reads one, such as "3 --bw 10".

    Returns:
        The dictionary of `slnc info --json`; `Info` lists its keys. Without a source and sinks, it suggests some.

    Raises:
        TopologyError: The topology cannot be read, or has a sink that the source cannot reach.

    >>> facts = info("butterfly")
    >>> facts["nodes"], facts["links"], facts["capacity"]
    (7, 9, 2)
    """
    options = read_options(format, assume, delay_per_km, script_args, directed, undirected)
    return described(topology, source, sinks, options, time_limit, wiretap).facts


class Description(NamedTuple):
    """`network` is there if its capacity is. `deadline` is the `time.monotonic` by which further work must end."""

    facts: Info
    network: Network | None
    deadline: float


class _Findings(TypedDict, total=False):
    """The part of `Info` that takes a search."""

    optimal: bool | None
    capacity: int
    bottleneck: Bottleneck
    suggestion: str
    suggested: Capacity
    wiretap: dict[str, list[str]]
    unfinished: str


def described(
    topology: Topology,
    source: object,
    sinks: Sequence[object],
    options: ReadOptions,
    time_limit: float,
    wiretap: Wiretap | None,
    announce: Callable[[Info], None] = lambda _: None,
) -> Description:
    """What `info` returns, and more. `announce` gets the counts before any search."""
    started, graph, sinks = time.monotonic(), _read(topology, options), _as_sequence(sinks)
    facts: Info = {
        "format": graph.format,
        "notes": list(graph.notes),
        "nodes": len(graph.nodes),
        "links": len(graph.links),
        "directed": not graph.two_way,
        "names": list(graph.nodes),
        "unread": {owner: list(names) for owner, names in graph.unread.items()},
    }
    graph, adversary = for_any_orientation(topology, graph, wiretap)
    sender, receivers = terminals.choose(graph, source, sinks)
    if sender is None or not receivers:
        announce(facts)
        deadline = _deadline(graph, started, time_limit)
        found = _suggestion(graph, sender, receivers if sinks or graph.sinks else (), deadline)
        return Description({**facts, **found}, None, deadline)

    if len(graph.links) <= _MOST_LINKS_CHECKED_FIRST:  # so that an error comes with no output before it
        with_adversary(next(ever_better_networks(graph, sender, receivers, 0)), adversary)
    announce(facts)
    deadline = _deadline(graph, started, time_limit)
    facts |= {"source": sender, "sinks": list(receivers)}
    latest = deadline - (1 - _SHARE_OF_THE_SOLVER) * min(deadline - time.monotonic(), DEFAULT_SECONDS)
    search = (graph, sender, receivers, adversary, time_limit, latest)
    best = search_until(deadline, len(graph.links), _capacities, *search).best
    network, found = best or (None, {"unfinished": _out_of_time("its capacity")})
    if found.get("capacity") == 1:
        better = _suggestion(graph, None, (), deadline)
        if "unfinished" in better or better["suggested"]["capacity"] > 1:
            found |= better
    return Description({**facts, **found}, network, deadline)


def _deadline(graph: Graph, started: float, time_limit: float) -> float:
    kept_back = _SECONDS_TO_START_AND_END + _SECONDS_FOR_A_LINK * len(graph.links)
    return max(started + time_limit - kept_back, time.monotonic() + _LEAST_SECONDS)


def _capacities(
    graph: Graph, source: str, sinks: tuple[str, ...], adversary: Adversary, time_limit: float, latest: float
) -> Iterator[tuple[Network, _Findings]]:
    for oriented in ever_better_networks(graph, source, sinks, time_limit, latest):
        network = with_adversary(oriented, adversary)
        found: _Findings = {"optimal": network.optimal, "capacity": network.capacity}
        found["bottleneck"] = terminals.bottleneck(network)
        if network.wiretap is not None:
            found["wiretap"] = {name: list(link_ids) for name, link_ids in network.wiretap.items()}
        yield network, found


def _suggestion(graph: Graph, source: str | None, sinks: Sequence[str], deadline: float) -> _Findings:
    best, is_finished = search_until(deadline, len(graph.links), terminals.suggestions, graph, source, sinks)
    if best is None or (not is_finished and best.gives["capacity"] == 1):
        return {"unfinished": _out_of_time("a source and sinks to suggest")}
    return {"suggestion": best.flags, "suggested": best.gives}


def _out_of_time(what: str) -> str:
    return f"the time limit ended the search for {what}; give a longer --time-limit, or a part of the network"


def _as_sequence(sinks: Sequence[object]) -> Sequence[object]:
    return [sinks] if isinstance(sinks, str | int) else list(sinks)


def _read(topology: Topology, options: ReadOptions) -> Graph:
    graph = read_with(topology, options)
    terminals.warn_of_near_duplicates(graph)
    if options.undirected and graph.kernels:
        raise TopologyError("its kernels fix the links' directions; leave --undirected out")
    if options.undirected:
        return dataclasses.replace(graph, two_way=frozenset(link.id for link in graph.links), exact=False)
    return dataclasses.replace(graph, two_way=graph.both_ways) if options.directed else graph
