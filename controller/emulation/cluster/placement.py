"""Which node goes on which machine. METIS balances the load and cuts few edges; pins overrule it.

The result depends on the network, the machines' names and the pins alone, so it is the same in every run.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import networkx

from ....topologies import Network
from ...errors import EmulationError

_TRIES = 8
_END_LOAD = 2  # more for the source and a sink, which also pack or unpack
_TOLERANCE = 1.15  # of a fair share; up to that, fewer cut edges count for more


def place(network: Network, machines: Sequence[str], pins: Mapping[str, str]) -> dict[str, str]:
    """By node. `pins` are by node too."""
    if len(machines) == 1:
        return dict.fromkeys(network.nodes, machines[0])
    loads = {node: load_of(network, node) for node in network.nodes}
    fair_share = sum(loads.values()) / len(machines)

    def cost(placement: dict[str, str]) -> tuple[float, int, int]:
        heaviest = max(_totals(placement, loads).values())
        cut = sum(placement[edge.tail] != placement[edge.head] for edge in network.edges)
        return max(heaviest / fair_share, _TOLERANCE), cut, heaviest

    partitions = (_partition(network, loads, pins, len(machines), seed) for seed in range(_TRIES))
    placements = (_named(parts, machines, pins, loads) for parts in partitions)
    return min((_without_idle_machines(each, machines, pins, loads) for each in placements), key=cost)


def load_of(network: Network, node: str) -> int:
    """An agent's work grows with the frames that it receives and sends."""
    ports = len(network.incoming[node]) + len(network.outgoing[node])
    return ports + (0 if network.role(node) == "relay" else _END_LOAD)


def _totals(placement: Mapping[str, str], loads: Mapping[str, int]) -> Counter[str]:
    totals = Counter[str]()
    for node, machine in placement.items():
        totals[machine] += loads[node]
    return totals


def _partition(
    network: Network, loads: Mapping[str, int], pins: Mapping[str, str], parts: int, seed: int
) -> dict[str, int]:
    """METIS knows no pins, so the nodes that are pinned to one machine become one vertex."""
    try:
        import pymetis
    except ImportError:
        raise EmulationError("placing nodes needs PyMetis; `pip install pymetis` builds it, with g++") from None
    numbers: dict[tuple[str, str], int] = {}
    keys = {node: ("machine", pins[node]) if node in pins else ("node", node) for node in network.nodes}
    vertex = {node: numbers.setdefault(key, len(numbers)) for node, key in keys.items()}
    if len(numbers) <= parts:
        return vertex
    weights = [0] * len(numbers)
    for node, number in vertex.items():
        weights[number] += loads[node]
    graph = networkx.empty_graph(len(numbers), networkx.MultiGraph)
    graph.add_edges_from((vertex[edge.tail], vertex[edge.head]) for edge in network.edges)
    neighbours = [[other for other in graph[one] if other != one] for one in graph]
    multiplicities = [graph.number_of_edges(one, other) for one in graph for other in neighbours[one]]
    options = pymetis.Options(seed=seed)
    found = pymetis.part_graph(
        parts, neighbours, vweights=weights, eweights=multiplicities or None, recursive=True, options=options
    )
    return {node: int(found.vertex_part[number]) for node, number in vertex.items()}


def _named(
    parts: Mapping[str, int], machines: Sequence[str], pins: Mapping[str, str], loads: Mapping[str, int]
) -> dict[str, str]:
    """A part goes to the machine that its heaviest pins name. The others get the rest, the source's part first."""
    pinned = Counter[tuple[int, str]]()
    for node, machine in pins.items():
        pinned[parts[node], machine] += loads[node]
    names: dict[int, str] = {}
    for (part, machine), _ in pinned.most_common():
        if part not in names and machine not in names.values():
            names[part] = machine
    free = (machine for machine in machines if machine not in names.values())
    for part in parts.values():
        if part not in names:
            names[part] = next(free)
    return {node: pins.get(node, names[part]) for node, part in parts.items()}


def _without_idle_machines(
    placement: dict[str, str], machines: Sequence[str], pins: Mapping[str, str], loads: Mapping[str, int]
) -> dict[str, str]:
    """METIS may leave a part of a small network empty."""
    for idle in [machine for machine in machines if machine not in placement.values()]:
        totals, hosts = _totals(placement, loads), Counter(placement.values())
        movable = [node for node, machine in placement.items() if node not in pins and hosts[machine] > 1]
        if movable:
            placement[max(movable, key=lambda node: (totals[placement[node]], loads[node]))] = idle
    return placement


def nodes_by_machine(placement: Mapping[str, str]) -> dict[str, list[str]]:
    nodes = defaultdict(list)
    for node, machine in placement.items():
        nodes[machine].append(node)
    return dict(nodes)
