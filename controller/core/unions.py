"""Named wiretap sets (Cai and Yeung's general model): what any r of them hear, and how many keys that takes.

Level r takes k(r) keys, the largest rank of the global kernels on r sets. Their unions take the place of the paper's
primary sets. A set that hears no more than another is left out, and a union is kept as a basis among its edges.
"""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array
from slnc.controller.core.constructions import Levels
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.primary_sets import LIMIT, Budget, TooManySetsError, recall_primary_sets
from slnc.controller.progress import Progress
from slnc.topologies import Network
from slnc.topologies.limits import MAX_CAPACITY

_MOST_COMPARED = 200  # sets that are searched for others that they contain
_UNIONS_AT_ONCE = 4096
_MOST_COVER_STEPS = 200_000


class Unions:
    """Of one code's wiretap sets."""

    def __init__(self, code: LinearCode) -> None:
        self._field, self._dimension = code.field, code.dimension
        self._kernels = np.vstack([code.global_kernels, np.zeros(code.dimension, np.int32)])  # edge -1 carries nothing
        groups = [edges for edges in code.network.tappable.values() if edges]
        bases = sorted(filter(None, map(self._basis, groups)), key=len, reverse=True)
        self._bases = self._without_the_contained(bases)
        self._of_all = self._basis([edge for basis in self._bases for edge in basis])
        self._greedy: list[list[int]] = [[]]
        self._known_gains: dict[int, Array] = {}

    def listed(self, level: int, budget: Budget = LIMIT) -> Array:
        """A row of k(level) edges for each union. A basis that is shorter repeats its first edge."""
        if self._one_hears_all(level):
            return np.array([self._greedy_union(level)], np.int32)
        if too_many := self.excess([level], budget):
            raise too_many
        count, width = math.comb(len(self._bases), level), level * len(self._bases[0])
        members = self._padded(self._bases)[list(itertools.combinations(range(len(self._bases)), level))]
        parts = np.array_split(members.reshape(count, width), math.ceil(count / _UNIONS_AT_ONCE))
        bases = np.vstack([self._independent_first(part) for part in parts])
        bases = bases[:, : (bases >= 0).sum(axis=1).max()]
        return np.where(bases >= 0, bases, bases[:, :1])

    def excess(self, levels: Sequence[int], budget: Budget) -> TooManySetsError | None:
        """The error to raise if the unions of these levels together are too many to list."""
        total = operations = 0
        for level in itertools.filterfalse(self._one_hears_all, levels):
            count = math.comb(len(self._bases), level)
            total += count
            operations += count * level * len(self._bases[0]) * self._dimension**2
            if total > budget.sets or operations > budget.operations:
                which = level if total == count else f"up to {level}"
                return TooManySetsError(f"there are {total:,} unions of {which} wiretap sets, too many to list")
        return None

    def least_keys(self, level: int) -> int:
        """The rank of one good choice of sets, so k(level) is no less."""
        return len(self._greedy_union(level))

    def most_keys(self, level: int) -> int:
        """k(level) is no more. No set adds more to a union than it adds to a part of that union."""
        sizes = range(level + 1)
        bounds = (self.least_keys(size) + int(np.sort(self._gains(size))[::-1][:level].sum()) for size in sizes)
        return min(len(self._of_all), *bounds)

    def _one_hears_all(self, level: int) -> bool:
        """Then no other union of so many sets hears more."""
        return level == 0 or len(self._greedy_union(level)) == len(self._of_all)

    def _greedy_union(self, level: int) -> list[int]:
        while len(self._greedy) <= level:
            union = self._greedy[-1]
            if len(union) < len(self._of_all):
                union = self._basis(union + self._bases[self._gains(len(self._greedy) - 1).argmax()])
            self._greedy.append(union)
        return self._greedy[level]

    def _gains(self, size: int) -> Array:
        """How much each set adds to the rank of the greedy union of so many."""
        if not self._bases:
            return np.zeros(0, int)
        if size not in self._known_gains:
            beyond = self._beyond(self._greedy_union(size))
            _, pivots = linear.eliminate(self._field, beyond[self._padded(self._bases)])
            self._known_gains[size] = (pivots >= 0).sum(axis=1)
        return self._known_gains[size]

    def _beyond(self, edges: list[int]) -> Array:
        """Each edge's global kernel, modulo the span of these edges."""
        return self._field.matmul(self._kernels, linear.null_space(self._field, self._kernels[edges]))

    def _basis(self, edges: list[int]) -> list[int]:
        return [edges[column] for column in linear.independent_columns(self._field, self._kernels[edges].T)]

    def _without_the_contained(self, bases: list[list[int]]) -> list[list[int]]:
        """`bases` has the largest first."""
        kept: list[list[int]] = []
        while bases and len(kept) < _MOST_COMPARED:
            kept.append(bases[0])
            is_outside = np.count_nonzero(self._beyond(bases[0]), axis=1)
            bases = [basis for basis in bases if is_outside[basis].any()]
        return kept + bases

    def _independent_first(self, rows: Array) -> Array:
        """In each row of edges, a basis, and then -1."""
        _, pivots = linear.eliminate(self._field, self._kernels[rows].transpose(0, 2, 1))
        order = np.argsort(pivots < 0, axis=1, kind="stable")
        return np.take_along_axis(np.where(pivots >= 0, rows, -1), order, axis=1)

    @staticmethod
    def _padded(bases: list[list[int]]) -> Array:
        return np.array([basis + [-1] * (len(bases[0]) - len(basis)) for basis in bases], np.int32)


class Demand(NamedTuple):
    """What a code's levels demand. If some level's unions were `too_many`, that level has no sets, or is left out."""

    levels: Levels
    too_many: TooManySetsError | None = None


def demand_of(code: LinearCode, max_level: int, budget: Budget) -> Demand:
    """Every level up to `max_level` that leaves room for a message. One whose unions are too many gets enough keys."""
    unions = Unions(code)
    wanted = range(min(max_level, len(code.network.tappable), MAX_CAPACITY - 1) + 1)
    levels = list(itertools.takewhile(lambda level: unions.least_keys(level) < code.dimension, wanted))
    bounds = [unions.most_keys(level) for level in levels]
    too_many = unions.excess([level for level in levels if bounds[level] < code.dimension], budget)
    keys: list[int] = []
    sets: list[Array] = []
    for level in levels:
        too_many = too_many or unions.excess(levels[: level + 1], budget)
        needed = bounds[level]
        if not too_many:
            sets.append(unions.listed(level, budget))
            needed = sets[-1].shape[1]
        elif unions.least_keys(level) < needed and not unions.excess([level], budget):
            needed = unions.listed(level, budget).shape[1]
        if needed == code.dimension:
            break
        keys.append(max([needed, *keys]))
    return Demand(Levels(keys, sets[: len(keys)] if len(sets) >= len(keys) else ()), too_many)


def sets_to_check(code: LinearCode, level: int, progress: Progress) -> Sequence[Array]:
    """For each level up to this one, sets of edges. A code that is secure against them is secure at that level."""
    if not code.network.is_tapped_by_sets:
        # No primary set is larger than the source's edges, which hear everything. They stand for every higher level.
        largest = min(level, len(code.network.outgoing[code.network.source]))
        sets = recall_primary_sets(code.network, largest, progress)
        return [*sets, *[sets[-1]] * (level - largest)]
    unions = Unions(code)
    return [unions.listed(each) for each in range(level + 1)]


def subsets_by_size(levels: Levels, budget: Budget) -> list[Array]:
    """All subsets of the unions' bases. Construction 2 adds one key at a time, so it needs those."""
    bases = {tuple(sorted(set(row))) for listed in levels.sets for row in listed.tolist()}
    if sum(2 ** len(basis) for basis in bases) > 4 * budget.sets:
        raise TooManySetsError(f"the unions of wiretap sets have more than {budget.sets:,} subsets")
    sizes = range(levels.keys[-1] + 1)
    subsets = (sorted({part for basis in bases for part in itertools.combinations(basis, size)}) for size in sizes)
    return [np.array(rows, np.int32).reshape(len(rows), size) for size, rows in zip(sizes, subsets, strict=True)]


# From edges back to the names of sets


class Cover(NamedTuple):
    """The fewest `sets` that hear some links, and the links `outside` every set."""

    sets: list[str]
    outside: list[str]

    def is_within(self, level: int) -> bool:
        return not self.outside and len(self.sets) <= level


def cover_of(network: Network, link_ids: Collection[str]) -> Cover:
    link_ids = list(dict.fromkeys(link_ids))
    if network.wiretap is None:
        return Cover(link_ids, [])
    bit_of = {link_id: 1 << place for place, link_id in enumerate(link_ids)}
    masks = {name: sum(bit_of.get(link_id, 0) for link_id in links) for name, links in network.wiretap.items()}
    heard = {link_id for links in network.wiretap.values() for link_id in links}
    wanted = sum(bit for link_id, bit in bit_of.items() if link_id in heard)
    greedy = _greedy_cover(masks, wanted)
    try:
        fewest = smallest_cover(masks, wanted, min(len(greedy), MAX_CAPACITY) - 1) or greedy
    except TooManySetsError:
        fewest = greedy
    return Cover([name for name in masks if name in fewest], [link_id for link_id in link_ids if link_id not in heard])


def smallest_cover(masks: Mapping[str, int], wanted: int, most: int) -> list[str] | None:
    """The fewest names whose masks have all the `wanted` bits, or None if that takes more than `most`."""
    distinct = {mask & wanted: name for name, mask in reversed(list(masks.items())) if mask & wanted}
    widest = max((mask.bit_count() for mask in distinct), default=0)
    reached: dict[int, list[str]] = {wanted: []}  # by the bits that are still lacking
    steps = 0
    for left in range(most, 0, -1):
        if 0 in reached:
            break
        hopeful = {lacking: names for lacking, names in reached.items() if lacking.bit_count() <= left * widest}
        if (steps := steps + len(hopeful) * len(distinct)) > _MOST_COVER_STEPS:
            raise TooManySetsError("there are too many ways to combine the wiretap sets")
        reached = {
            lacking & ~mask: [*names, name]
            for lacking, names in hopeful.items()
            for mask, name in distinct.items()
            if mask & lacking & -lacking  # some set must have the lowest bit
        }
    return reached.get(0) if most >= 0 else None


def _greedy_cover(masks: Mapping[str, int], wanted: int) -> list[str]:
    names = []
    while wanted:
        gains = {name: (mask & wanted).bit_count() for name, mask in masks.items()}
        names.append(max(gains, key=gains.__getitem__))
        wanted &= ~masks[names[-1]]
    return names
