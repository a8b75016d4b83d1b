"""What a plan carries over links of known bandwidth, and what no scheme could beat on them."""

import math
from typing import NamedTuple

from slnc.algebra.integers import round_down
from slnc.algebra.symbols import Symbols
from slnc.controller.core.constructions import Family
from slnc.controller.core.linear_code import LinearCode
from slnc.topologies import Network

# At the default MTU, as docs/formats.md has them.
FRAME_BYTES, PAYLOAD_BYTES, BLOCK_HEADER_BYTES = 1514, 1472, 32
_WORTH_TELLING = 1.2  # times today's rate
_LEVELS_ESTIMATED = (0, 1)


class Gain(NamedTuple):
    """Of lanes at one level, in Mbit/s."""

    level: int
    without: float
    with_lanes: float


def lane_mbit(network: Network) -> float | None:
    """The bandwidth of the slowest lane, which sets the pace of all. None if no link has a limit."""
    shares = (network.edges[lanes[0]].bw / len(lanes) for lanes in network.lanes.values())
    return min(filter(None, shares), default=None)


def goodput_mbit(code: LinearCode, family: Family, rate: int, coefficient_bytes: int) -> float | None:
    """What is left for the data, after the frames' headers and coefficients, the keys and each block's header."""
    if (pace := lane_mbit(code.network)) is None:
        return None
    symbols = Symbols(code.field)
    payload = round_down(PAYLOAD_BYTES - coefficient_bytes, family.stripes * symbols.width)
    return round(pace * max(symbols.message_bytes(rate * payload) - BLOCK_HEADER_BYTES, 0) / FRAME_BYTES, 3)


def bound_mbit(network: Network, level: int) -> float | None:
    """The flow that is left when the worst sets are cut, with each link used in whichever directions it allows.

    It bounds every scheme whose keys are made at the source.
    """
    if not any(edge.bw for edge in network.edges):
        return None
    from slnc.topologies.solvers.cut_bound import cut_bound

    arcs = [*network.edges, *network.spare_arcs]
    bound = cut_bound(arcs, network.source, network.sinks, level, network.wiretap)
    return round(bound, 3) if bound < math.inf else None


def gains_from_lanes(whole: Network, in_use: Network, rates: list[int]) -> list[Gain]:
    """Where a plan with these rates by level wastes enough of unequal links to matter. The figures count no headers."""
    bandwidths = {edge.bw for edge in whole.edges} - {0}
    if len(bandwidths) < 2 or (pace := lane_mbit(in_use)) is None:
        return []
    from slnc.topologies.graph import Graph
    from slnc.topologies.loading import for_any_orientation
    from slnc.topologies.solvers.lanes import estimate

    graph, sets = for_any_orientation(whole, Graph.of(whole).with_missing_bandwidths(max(bandwidths)), None)
    gains = []
    for level in _LEVELS_ESTIMATED:
        today = pace * sum(rates[level : level + 1])
        if (bound_mbit(whole, level) or math.inf) > _WORTH_TELLING * today:
            possible = estimate(graph, whole.source, whole.sinks, level=level, sets=sets)
            gains += [Gain(level, today, possible)] if possible > _WORTH_TELLING * today else []
    return gains
