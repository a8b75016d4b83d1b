"""The primary edge subsets A_r: those that are their own minimum cut nearest to the source.

Let a flow bring one unit to the tail of each edge of A, in the network without A. Then A is primary
exactly when the residual graph still reaches all of those tails. A subset of a primary set is primary,
so sets grow an edge at a time, and one pass over a set's residual graph finds all of its extensions:
A + e is primary unless a single residual arc cuts off e's tail, or e's head together with a tail of A.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slnc.algebra.field import Array
from slnc.algebra.linear import frozen
from slnc.controller.core.fields import as_array, whole_number
from slnc.controller.core.linear_code import require_network
from slnc.controller.errors import InputError
from slnc.controller.progress import Progress, silent
from slnc.topologies import Network


class Budget(NamedTuple):
    """`visits` bounds the work: the number of sets to be extended, times the number of edges."""

    sets: int
    visits: int

    @property
    def operations(self) -> int:
        """The operations in a field that take about as long as the visits."""
        return 150 * self.visits


LIMIT = Budget(sets=500_000, visits=8_000_000)
_LATEST: list[tuple[object, Sequence[Array]]] = []


class TooManySetsError(InputError):
    """The message says only which bound was passed; the caller knows the way out."""


def primary_sets(network: Network, level: int, budget: Budget = LIMIT, progress: Progress = silent) -> list[Array]:
    """The primary edge subsets of each size. A code that is secure against A_r is secure against any r edges.

    Args:
        network: From `slnc.topologies.load`, or a code's `network`.
        level: The largest size.
        budget: The most sets to list, and the most work to spend.
        progress: Called with (what, done, total) as the work goes on.

    Returns:
        [A_0, A_1, ..., A_level]. A_r has a row of r indices into `network.edges` for each set. A_0 holds the empty set,
        which lets loops over "every A" cover level 0 too.

    Raises:
        InputError: The level is negative, or the budget is exceeded.

    >>> from slnc.topologies import load
    >>> [len(sets) for sets in primary_sets(load("paper"), 2)]
    [1, 5, 8]
    """
    require_network(network)
    level = whole_number(level, "the level")
    if level < 0:
        raise InputError(f"the level must be 0 or more, not {level}")
    too_many = TooManySetsError(f"there are more than {budget.sets:,} wiretap sets up to level {level}")
    source_edges = len(network.outgoing[network.source])  # any set of these is primary
    at_least = 0
    for size in range(1, min(level, source_edges) + 1):
        if (at_least := at_least + math.comb(source_edges, size)) > budget.sets:
            raise too_many

    residual = _Residual(network)
    levels = [np.zeros((1, 0), np.int32)]
    flows, parents = [0], [0]
    found = visits = 0
    for size in range(1, level + 1):
        if (visits := visits + len(levels[-1]) * len(network.edges)) > budget.visits:
            raise TooManySetsError(
                f"listing the wiretap sets up to level {level} takes more than {budget.visits:,} edge visits"
            )
        grown_flows: list[int] = []
        grown_parents: list[int] = []
        added: list[int] = []
        for index, (members, parent) in enumerate(zip(levels[-1].tolist(), parents, strict=True)):
            flow, extensions = residual.extend(members, flows[parent])
            grown_flows.append(flow)
            grown_parents += [index] * len(extensions)
            added += extensions
            if found + len(added) > budget.sets:
                raise too_many
            if index % 1024 == 0:
                progress(f"wiretap sets of {size}", index, len(parents))
        found += len(added)
        flows, parents = grown_flows, grown_parents
        levels.append(np.column_stack([levels[-1][parents], np.array(added, np.int32)]))
    _LATEST[:] = [(_cache_key(network, level), tuple(map(frozen, levels)))]
    return levels


def recall_primary_sets(network: Network, level: int, progress: Progress = silent) -> Sequence[Array]:
    """The same, without the work if they were the last to be listed: a plan is checked several times over."""
    for key, sets in _LATEST:
        if key == _cache_key(network, level):
            return sets
    return primary_sets(network, level, progress=progress)


def given_or_listed(network: Network, level: int, sets: Sequence[ArrayLike] | None) -> Sequence[Array]:
    """A_0 to A_level. Of a caller's own only the form is checked, since the point of passing them is to list none."""
    if sets is None or (isinstance(sets, Sequence) and not sets):
        return primary_sets(network, level)
    way_out = f"pass primary_sets(code.network, {level}), or leave it out"
    if not isinstance(sets, Sequence) or len(sets) <= level:
        raise InputError(f"`sets` must list the wiretap sets of each size from 0 to {level}; {way_out}")
    arrays = [as_array(each) for each in sets[: level + 1]]
    for size, rows in enumerate(arrays):
        is_a_table = rows.shape[1:] == (size,) and len(rows) > 0
        if not is_a_table or (size and not _are_edge_indices(network, rows)):
            raise InputError(f"`sets[{size}]` must have rows of {size} indices into the code's edges; {way_out}")
    return [rows.astype(np.int32) for rows in arrays]


def _are_edge_indices(network: Network, rows: Array) -> bool:
    return bool(rows.dtype.kind in "iu" and rows.min() >= 0 and rows.max() < len(network.edges))


def _cache_key(network: Network, level: int) -> object:
    """All that the sets depend on."""
    return network.source, [(edge.tail, edge.head) for edge in network.edges], level


class _Residual:
    """Sets of edges are bit masks here, and nodes are numbers, with the source at 0."""

    def __init__(self, network: Network) -> None:
        order = dict.fromkeys([network.source, *network.order])
        number = {name: index for index, name in enumerate(order)}
        self._ends = [(number[edge.tail], number[edge.head]) for edge in network.edges]
        self._forward = [[(1 << e, self._ends[e][0]) for e in network.incoming[name]] for name in order]
        self._backward = [[(1 << e, self._ends[e][1]) for e in network.outgoing[name]] for name in order]

    def extend(self, members: list[int], flow: int) -> tuple[int, list[int]]:
        """Given the flow for all but the last member: the flow for all, and the later edges that extend them."""
        removed = sum(1 << edge for edge in members)
        start = 0
        if members:
            newest = members[-1]
            start, bit = newest + 1, 1 << newest
            tail, head = self._ends[newest]
            # If the edge carried flow, its tail now has a unit to spare and its head lacks one.
            flow = self._augment(head, flow ^ bit, removed) if flow & bit else self._augment(tail, flow, removed)
        bridges = self._bridges(flow, removed)
        before_a_tail = 0
        for edge in members:
            before_a_tail |= bridges[self._ends[edge][0]]
        later = enumerate(self._ends[start:], start)
        return flow, [e for e, (tail, head) in later if not (bridges[tail] or bridges[head] & before_a_tail)]

    def _augment(self, target: int, flow: int, removed: int) -> int:
        """Bring one more unit to the target, searching depth first from there back to the source."""
        closed = flow | removed
        stack, seen = [(target, 0)], {target}
        while True:
            node, path = stack.pop()
            if node == 0:
                return flow ^ path
            for bit, other in self._backward[node]:
                if flow & bit and other not in seen:
                    seen.add(other)
                    stack.append((other, path | bit))
            for bit, other in self._forward[node]:
                if not closed & bit and other not in seen:
                    seen.add(other)
                    stack.append((other, path | bit))

    def _bridges(self, flow: int, removed: int) -> list[int]:
        """For each node, the arcs that every residual path to it uses; all of them if there is no path."""
        closed = flow | removed
        bridges = [0] + [-1] * (len(self._forward) - 1)
        unsettled = list(range(1, len(bridges)))
        changed = True
        while changed:
            changed = False
            for node in unsettled:
                common = -1
                for bit, other in self._forward[node]:
                    if not closed & bit and not (common := common & (bridges[other] | bit)):
                        break
                else:
                    for bit, other in self._backward[node]:
                        if flow & bit:
                            common &= bridges[other] | bit
                if common != bridges[node]:
                    bridges[node], changed = common, True
            unsettled = [node for node in unsettled if bridges[node]]
        return bridges
