"""The first step of planning: which links carry the code, in which direction, and with how many lanes."""

import warnings
from typing import Literal, NamedTuple

from slnc import topologies
from slnc.controller.core.schemes import useful_part
from slnc.controller.errors import InputError
from slnc.controller.options import CodeOptions, TopologyOptions, as_keywords
from slnc.topologies import Network
from slnc.topologies.errors import listing
from slnc.topologies.graph import Graph
from slnc.topologies.limits import MAX_CAPACITY
from slnc.topologies.loading import for_any_orientation, with_terminals
from slnc.topologies.quiet_paths import quietest
from slnc.topologies.read_options import ReadOptions, read_options
from slnc.topologies.readers import Topology
from slnc.topologies.wiretap import with_adversary

DEFAULT_LEVEL = 1
_MOST_STRIPES_FOR_SPEED = 8  # a precoder's work for each byte grows with their square
_STRIPES_A_LEVEL = 4


class Routing(NamedTuple):
    """`topology` is the whole oriented network, and `part` the lanes that a computed code may use.

    Where relays only copy, `symbols` says which of the source's symbols each edge of the part carries.
    """

    topology: Network
    part: Network
    unit: float | None = None
    symbols: list[int] | None = None


def route(topology: Topology, reading: TopologyOptions, options: CodeOptions) -> Routing:
    _refuse_what_cannot_work(options)
    if options.unit is not None or options.scheme in ("tree", "forwarding"):
        return _by_a_solver(topology, reading, options)
    network = topologies.load(topology, **as_keywords(reading))
    if network.capacity > MAX_CAPACITY:
        raise InputError(f"the capacity is {network.capacity}, past the limit of {MAX_CAPACITY}; remove edges")
    if options.scheme == "rlnc":
        _refuse_given_kernels(network.kernels, options)
        return Routing(network, useful_part(network))
    return Routing(network, quietest(network) if options.paths == "quiet" and network.kernels is None else network)


def read_options_of(reading: TopologyOptions) -> ReadOptions:
    return read_options(**{name: getattr(reading, name) for name in ReadOptions._fields})


def favoured_level(options: CodeOptions) -> int:
    if options.for_level is not None:
        return options.for_level
    return DEFAULT_LEVEL if options.max_level is None else min(options.max_level, DEFAULT_LEVEL)


def _refuse_what_cannot_work(options: CodeOptions) -> None:
    scheme, level = options.scheme, options.for_level
    if scheme == "tree" and level:
        raise InputError(f"a tree has no level {level}, since every link of it carries the whole message; use level 0")
    if scheme == "tree" and options.construction != "auto":
        raise InputError("a tree is uncoded, so it has no construction; leave that out, or pick another scheme")
    if scheme == "rlnc" and options.construction not in ("auto", "universal", "strong"):
        raise InputError(
            f"construction {options.construction} is secure only for the kernels that it was made for, and random "
            "relays have others; leave it out, or use universal or strong"
        )
    if level is not None and options.unit is None and scheme in ("coded", "rlnc"):
        raise InputError("--for-level says which level the lanes favour; add --unit auto, or leave it out")
    if level is not None and options.max_level is not None and level > options.max_level:
        raise InputError(f"--for-level {level} is above --max-level {options.max_level}; lower one or raise the other")


def _refuse_given_kernels(kernels: object, options: CodeOptions) -> None:
    if kernels:
        option = "--unit" if options.scheme == "coded" else f"--scheme {options.scheme}"
        raise InputError(f"{option} makes kernels of its own; leave it out, or remove [kernels] from the topology")


def _by_a_solver(topology: Topology, reading: TopologyOptions, options: CodeOptions) -> Routing:
    from slnc.topologies.solvers.forwarding import best_forwarding, widest_tree
    from slnc.topologies.solvers.lanes import choose_lanes

    graph, source, sinks = with_terminals(
        topology, reading.source, reading.sinks, read_options_of(reading), reading.time_limit
    )
    _refuse_given_kernels(graph.kernels, options)
    graph, sets = for_any_orientation(topology, graph, reading.wiretap)
    level, seconds = favoured_level(options), reading.time_limit
    symbols: dict[str, list[int]] | None = None
    unit: float | Literal["auto"] | None = None if options.scheme == "tree" else options.unit
    assumed = graph if unit is None else _with_every_bandwidth(graph)
    if options.scheme == "tree":
        network, link_ids = widest_tree(graph, source, sinks)
        symbols, optimal = {link_id: [0] for link_id in link_ids}, True
    elif options.scheme == "forwarding":
        network, symbols, unit, optimal = best_forwarding(
            assumed, source, sinks, unit=unit, level=level, sets=sets, time_limit=seconds
        )
    else:
        assert unit is not None
        network, lanes, unit, optimal = choose_lanes(
            assumed, source, sinks, unit=unit, level=level, sets=sets, time_limit=seconds, most_flow=_most_flow(options)
        )
    if symbols is not None:
        lanes = {link_id: len(own) for link_id, own in symbols.items()}

    whole = with_adversary(graph.oriented_as(network, optimal), sets)
    part = whole.only(whole.edge_index[link_id] for link_id in lanes).split(lanes)
    by_edge = symbols and [symbol for link_id in part.lanes for symbol in symbols[link_id]]
    assert unit != "auto"
    return Routing(whole, part, unit, by_edge or None)


def _most_flow(options: CodeOptions) -> int:
    """That "auto" should choose."""
    has_stripes = options.scheme == "rlnc" or options.construction in ("universal", "strong")
    room_for_the_keys = _STRIPES_A_LEVEL * (favoured_level(options) + 1)
    return min(max(_MOST_STRIPES_FOR_SPEED, room_for_the_keys), MAX_CAPACITY) if has_stripes else MAX_CAPACITY


def _with_every_bandwidth(graph: Graph) -> Graph:
    fastest = max(link.bw for link in graph.links)
    if not fastest:
        raise InputError("--unit splits the links' bandwidths, and no link has one; give each a bw, or leave it out")
    if lacking := [link.id for link in graph.links if not link.bw]:
        warnings.warn(
            f"{listing(lacking)} {'has' if len(lacking) == 1 else 'have'} no bw; the plan counts on {fastest:g} Mbit/s "
            "there, as on the fastest link that has one",
            stacklevel=6,
        )
    return graph.with_missing_bandwidths(fastest)
