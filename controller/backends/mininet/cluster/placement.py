"""The machines that a user has named, and which node goes on which. All is checked before any machine is reached.

METIS balances the load and cuts few edges; pins overrule it. The result depends on the network, the machines' names and
the pins alone, so it is the same in every run.
"""

import ipaddress
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import networkx

from slnc.controller.core.plan import Plan
from slnc.controller.errors import EmulationError, InputError
from slnc.topologies import Network

MAX_MACHINES = 32
Machines = str | Iterable[str] | None
Pins = Mapping[str, str] | None
_NAME = re.compile(r"\w[\w.@:+-]{0,254}", re.ASCII)  # a ProxyCommand hands it to a shell

_TRIES = 8
_END_LOAD = 2  # more for the source and a sink, which also pack or unpack
_TOLERANCE = 1.15  # of a fair share; up to that, fewer cut edges count for more


class Choice(NamedTuple):
    """`addresses` has those that the user gave for VXLAN, by machine."""

    names: list[str]
    addresses: dict[str, str]
    ssh_config: str | None

    @classmethod
    def of(
        cls, machines: Machines, ssh_config: str | os.PathLike[str] | None = None, pins: Pins = None
    ) -> "Choice | None":
        """None stands for this machine alone. Each machine is NAME or NAME=ADDRESS, in a list or between commas."""
        if machines is None:
            if ssh_config or pins:
                raise InputError("--ssh-config and --pin are for several machines; name those with --machines")
            return None
        entries = machines.split(",") if isinstance(machines, str) else _listed(machines)
        if not 1 <= len(entries) <= MAX_MACHINES:
            raise InputError(f"name from 1 to {MAX_MACHINES} machines, not {len(entries)}")
        choice = cls([], {}, _checked_config(ssh_config))
        for entry in entries:
            choice._add(entry.strip())
        return choice

    def placement(self, plan: Plan, pins: Pins) -> dict[str, str]:
        """Each node's machine."""
        if not isinstance(pins, Mapping | None):
            raise InputError(f'pins give nodes their machines, as in {{"s": "localhost"}}; not {pins!r}')
        for node, machine in (pins or {}).items():
            if machine not in self.names:
                raise InputError(f'"{node}" is pinned to "{machine}", which is not one of {", ".join(self.names)}')
        checked = {plan.names.node(node): machine for node, machine in (pins or {}).items()}
        return place(plan.links, self.names, checked)

    def _add(self, entry: str) -> None:
        name, has_address, address = entry.partition("=")
        if not _NAME.fullmatch(name):
            raise InputError(f'"{name}" cannot name a machine; give what you would give ssh, as in localhost,me@lab1')
        if name in self.names:
            raise InputError(f"the machine {name} is named twice; name each once")
        self.names.append(name)
        if has_address:
            try:
                self.addresses[name] = str(ipaddress.ip_address(address.partition("%")[0]))
            except ValueError:
                raise InputError(f'"{address}" is no IP address; write {name}=192.0.2.7, or {name} alone') from None


def _listed(machines: object) -> list[str]:
    entries = list(machines) if isinstance(machines, Iterable) else [machines]
    if not all(isinstance(entry, str) for entry in entries):
        raise InputError(f'machines are names, as in ["localhost", "lab1"]; not {machines!r}')
    return list(map(str, entries))


def _checked_config(path: str | os.PathLike[str] | None) -> str | None:
    if path is None:
        return None
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}; give --ssh-config a file like ~/.ssh/config")
    return os.path.abspath(path)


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
