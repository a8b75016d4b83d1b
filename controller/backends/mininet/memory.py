"""How much memory an emulation takes, how much is free, and the largest window that fits its budget.

Rings are locked memory, which the kernel cannot swap or take back, so this is worked out before any is made.
"""

import bisect
import dataclasses
import math
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from slnc.algebra.integers import divide_up
from slnc.controller.backends import OR_SIMULATE
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.framing import code_format
from slnc.controller.emulation.settings import LARGEST_WINDOW, LEAST_WINDOW, fair_window, rings_at
from slnc.controller.errors import EmulationError, InputError
from slnc.node_agent.linux.ports import RingLayout
from slnc.node_agent.protocol.wire import CodeFormat
from slnc.node_agent.roles.flow_control import BATCHES_PER_WINDOW, LONGEST_QUEUE
from slnc.node_agent.roles.inbox import frames_to_keep
from slnc.topologies import Network

MB = 10**6
# These four are what the `scale` benchmark measures, rounded up.
_CONTROLLER_BYTES = 150 * MB
_HOST_BYTES = 4.5 * MB  # its shell, its namespaces and its agent
_SINK_BYTES = 2.5 * MB  # more, for decoding
_EDGE_BYTES = 0.15 * MB  # its interfaces and sockets
_BUDGET_A_HOST, _BUDGET_AT_LEAST = 7 * MB, 450 * MB  # by default
_SHARE_OF_FREE = 0.8
_SCAPY_WINDOW = 32
MAX_HOSTS = 1000

# For each version of cgroups: its folder, then the files of the limit and of the use.
_CGROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current"),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
}


class Share(NamedTuple):
    """The part of a network that one machine holds. An edge counts where its rings are, at its head.

    `rings` counts those of one lane's size. A link with several lanes has two for each.
    """

    hosts: int
    sinks: int
    edges: int
    rings: int
    where: str = ""

    @classmethod
    def of(cls, network: Network, nodes: Collection[str], where: str = "") -> "Share":
        sinks = len(set(network.sinks).intersection(nodes))
        links = sum(len(network.links.incoming[node]) for node in nodes)
        return cls(len(nodes), sinks, links, rings_at(network, nodes), where)


def checked_format(plan: Plan, mtu: int, repair: int) -> CodeFormat:
    """Also refuses a plan with more hosts than Mininet is given."""
    if (hosts := len(plan.code.network.nodes)) > MAX_HOSTS:
        raise InputError(
            f"an emulation is limited to {MAX_HOSTS} hosts; this plan has {hosts} hosts, so use a smaller network, "
            f"{OR_SIMULATE}"
        )
    return code_format(plan, mtu, repair=repair)


def memory_needed(network: Network, code: CodeFormat, share: Share | None = None) -> int:
    share = share or Share.of(network, network.nodes)
    ring = RingLayout.keeping(frames_to_keep(code), code.wire.frame_bytes).locked_bytes
    batch = min(code.window, LONGEST_QUEUE) // BATCHES_PER_WINDOW * code.wire.frame_bytes
    nodes = _HOST_BYTES * share.hosts + _SINK_BYTES * share.sinks
    return int(_CONTROLLER_BYTES + nodes + share.edges * _EDGE_BYTES + share.rings * (ring + batch))


def fitting_window(
    network: Network, code: CodeFormat, ports: str, memory_mb: float | None, free_bytes: int, share: Share | None = None
) -> int:
    """`memory_mb` is the user's budget, if there is one. Without a `share`, the machine holds the whole network."""
    share = share or Share.of(network, network.nodes)

    def need(window: int) -> int:
        return memory_needed(network, dataclasses.replace(code, window=window), share)

    least, usable = need(LEAST_WINDOW), int(_SHARE_OF_FREE * free_bytes)
    needs = f"{share.hosts:,} hosts and {share.edges:,} edges{share.where} need {divide_up(least, MB):,} MB"
    if least > usable:
        raise EmulationError(
            f"{needs}, and slnc takes at most {usable // MB:,} of the {free_bytes // MB:,} MB that are free; "
            "use a smaller network or a smaller --mtu, or free some memory"
        )
    if memory_mb is None:
        budget: float = max(_BUDGET_AT_LEAST, _BUDGET_A_HOST * share.hosts, need(fair_window(network)))
    elif isinstance(memory_mb, int | float) and least <= memory_mb * MB < math.inf:
        budget = memory_mb * MB
    else:
        raise InputError(f"{needs}, and the budget is {memory_mb!r}; raise --memory, or leave it out")
    windows = range(LEAST_WINDOW, 1 + (_SCAPY_WINDOW if ports == "scapy" else LARGEST_WINDOW))
    fitting = bisect.bisect_right(windows, min(budget, usable), key=need)
    return windows[fitting - 1]


def free_memory(root: Path = Path("/")) -> int:
    """In bytes. Caches that the kernel would give up count as free."""
    kibibytes = _counters(root / "proc/meminfo")["MemAvailable:"]
    return min([1024 * kibibytes, *_room_in_cgroups(root)])


def _room_in_cgroups(root: Path) -> Iterator[int]:
    memberships = root / "proc/self/cgroup"
    for line in memberships.read_text().splitlines() if memberships.exists() else ():
        _, controller, group = line.split(":", 2)
        if controller not in _CGROUPS:
            continue
        top, limit_file, use_file = _CGROUPS[controller]
        own = Path(group.lstrip("/"))
        for ancestor in (own, *own.parents):
            folder = root / top / ancestor
            try:
                limit, used = (int((folder / name).read_text()) for name in (limit_file, use_file))
                counters = _counters(folder / "memory.stat")
            except (OSError, ValueError):  # no such group, or "max"
                continue
            cached = counters.get("active_file", 0) + counters.get("inactive_file", 0)
            yield max(limit - used + cached, 0)


def _counters(path: Path) -> dict[str, int]:
    return {name: int(value) for name, value, *_ in map(str.split, path.read_text().splitlines())}
