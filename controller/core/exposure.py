"""How much a tap learns: which combinations of the message, and how likely a random tap is to learn any."""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.controller.core.constructions import Family
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.observations import carried, rank_under_any_kernels
from slnc.controller.core.universal import Universal

SAMPLES = 20_000
_MOST_EXACT_WORK = 10**8  # field operations, about a second's worth
_MOST_FLOW_WORK, _FEWEST_SAMPLES = 2_000_000, 500  # edges that flows are laid over, a few seconds' worth
_ENTRIES_AT_ONCE = 2**21
_Z_95 = 1.96


class Exposure(NamedTuple):
    """What a tap learns of each generation's message m_0 ... m_(ω-1).

    Args:
        combinations: A basis, in reduced echelon form, of the combinations that it can compute. Each has a coefficient
            for each message symbol. In a universal or strong plan these lie in GF(q^stripes), and are written as
            numbers whose base-q digits are their coordinates. Any other code with stripes has one for each stripe.
        symbols: The message symbols that it can compute outright, numbered from 0.
    """

    combinations: list[list[int]]
    symbols: list[int]


class Chance(NamedTuple):
    """A probability.

    Args:
        value: From 0 to 1.
        error: 0 if the value is exact. Otherwise the true one lies this close to it, with 95% confidence.
    """

    value: float
    error: float


def exposure(code: LinearCode, family: Family, mode: Mode, edges: Sequence[int]) -> Exposure:
    if not len(edges) or not mode.rate:
        return Exposure([], [])
    if isinstance(family, Universal):
        combinations, width = _over_the_extension(code, family, mode, edges), 1
    else:
        combinations, width = _over_the_field(code, family, mode, edges), family.stripes
    # In reduced echelon form, a unit vector is among the combinations only as a row of its own.
    bare = {row.index(1) for row in combinations if row.count(0) == len(row) - 1}
    symbols = [symbol for symbol in range(mode.rate) if bare.issuperset(range(symbol * width, (symbol + 1) * width))]
    return Exposure(combinations, symbols)


def _over_the_field(code: LinearCode, family: Family, mode: Mode, edges: Sequence[int]) -> list[list[int]]:
    observed = carried(code, family.transformation(mode), edges)
    of_message, of_keys = np.split(observed, [mode.rate * family.stripes])
    without_keys = code.field.matmul(of_message, linear.null_space(code.field, of_keys))
    return linear.row_basis(code.field, without_keys.T).tolist()


def _over_the_extension(code: LinearCode, family: Universal, mode: Mode, edges: Sequence[int]) -> list[list[int]]:
    field, extension = code.field, family.extension
    independent = linear.row_basis(field, code.global_kernels[list(edges)])
    if len(independent) <= family.keys[mode]:
        return []
    of_message, of_keys = np.split(field.matmul(independent, family.elements(mode)), [mode.rate])
    without_keys = extension.matmul(of_message, extension.null_space(of_keys))
    rows = extension.row_basis(without_keys.swapaxes(0, 1)).tolist()
    return [[sum(digit * field.order**place for place, digit in enumerate(each)) for each in row] for row in rows]


def leak_chance(
    code: LinearCode, family: Family, mode: Mode, taps: Sequence[tuple[list[int], float]], seed: int
) -> Chance:
    """That anything leaks, when each of these sets of edges is tapped with its own chance, independently."""
    if not mode.rate:
        return Chance(0.0, 0.0)
    observations = _Observations(code, family, mode)
    tapped: dict[bytes, float] = {}  # sets that hear the same count as one
    bases = {}
    for edges, chance in taps:
        if chance and len(basis := observations.basis(edges)):
            bases[basis.tobytes()] = basis
            so_far = tapped.get(basis.tobytes(), 0.0)
            tapped[basis.tobytes()] = so_far + (1 - so_far) * chance
    distinct, chances = list(bases.values()), np.array(list(tapped.values()))
    exact = _exact_chance(observations, distinct, chances)
    return _sampled_chance(observations, distinct, chances, seed) if exact is None else Chance(exact, 0.0)


def leak_chance_under_any_kernels(
    code: LinearCode, keys: int, taps: Sequence[tuple[list[int], float]], seed: int
) -> Chance:
    """The same where relays recode at random: a tap leaks if the min-cut to its edges exceeds the keys."""
    taps = [(edges, chance) for edges, chance in taps if edges and chance]
    most_flows = max(_MOST_FLOW_WORK // len(code.network.edges), _FEWEST_SAMPLES)

    @functools.cache
    def leaks(edges: frozenset[int]) -> bool:
        return len(edges) > keys and rank_under_any_kernels(code, edges) > keys

    harmless = {frozenset[int](): 1.0}  # the chance of each set of edges that has not leaked yet
    leaked, flows = 0.0, 0
    for edges, chance in taps:
        if (flows := flows + len(harmless)) > most_flows:
            samples = min(most_flows, SAMPLES)
            picks = np.random.default_rng(seed % 2**64).random((samples, len(taps))) < [each for _, each in taps]
            heard = (frozenset(edge for at in np.flatnonzero(pick) for edge in taps[at][0]) for pick in picks)
            return _estimate(sum(map(leaks, heard)), samples)
        before, harmless = harmless, defaultdict(float)
        for known, weight in before.items():
            harmless[known] += weight * (1 - chance)
            if leaks(grown := known.union(edges)):
                leaked += weight * chance
            else:
                harmless[grown] += weight * chance
    return Chance(min(leaked, 1.0), 0.0)


class _Observations:
    """Each edge as row vectors. They leak when their echelon form has a pivot where the keys can cover none."""

    def __init__(self, code: LinearCode, family: Family, mode: Mode) -> None:
        self._field, self._is_universal = code.field, isinstance(family, Universal)
        if self._is_universal:
            self._key_rows, self._by_edge = family.keys[mode], code.global_kernels[:, None, :]
        else:
            keys_first = carried(code, family.transformation(mode), range(len(code.network.edges)))[::-1]
            self._key_rows = family.keys[mode] * family.stripes
            self._by_edge = keys_first.T.reshape(-1, family.stripes, len(keys_first))
        self.width = self._by_edge.shape[2]

    def basis(self, edges: list[int]) -> Array:
        return linear.row_basis(self._field, self._by_edge[edges].reshape(-1, self.width))

    def reduced(self, stack: Array) -> tuple[Array, Array]:
        """For each matrix: its one square echelon form, and whether it leaks."""
        reduced, pivots = linear.eliminate(self._field, stack)
        has_pivot = pivots >= 0
        forms = np.take_along_axis(reduced, pivots[:, :, None], axis=1) * has_pivot[:, :, None]
        if self._is_universal:
            return forms, has_pivot.sum(axis=1) > self._key_rows
        return forms, has_pivot[:, self._key_rows :].sum(axis=1) > 0


def _exact_chance(observations: _Observations, bases: list[Array], chances: Array) -> float | None:
    """Take the sets in turn, and keep the chance of each span that has not leaked yet. None if those are too many."""
    width = observations.width
    spans = np.zeros((1, width, width), np.int32)
    weights: Array = np.ones(1)
    leaked, work = 0.0, 0
    for basis, chance in zip(bases, chances, strict=True):
        if (work := work + len(spans) * (width + len(basis)) * (width + 8) ** 2) > _MOST_EXACT_WORK:
            return None
        added = np.broadcast_to(basis, (len(spans), *basis.shape))
        grown, leaks = observations.reduced(np.concatenate([spans, added], axis=1))
        leaked += chance * weights[leaks].sum()
        both = np.concatenate([spans, grown[~leaks]])
        spans, places = np.unique(both, axis=0, return_inverse=True)
        weights = np.bincount(places.ravel(), np.concatenate([weights * (1 - chance), weights[~leaks] * chance]))
    return min(float(leaked), 1.0)


def _sampled_chance(observations: _Observations, bases: list[Array], chances: Array, seed: int) -> Chance:
    generator, width = np.random.default_rng(seed % 2**64), observations.width
    rows = np.vstack([*bases, np.zeros(width, np.int32)])
    set_of_row = np.repeat(np.arange(len(bases)), list(map(len, bases)))
    at_once = max(_ENTRIES_AT_ONCE // (len(rows) + width**2), 1)
    leaking = 0
    for start in range(0, SAMPLES, at_once):
        is_heard = (generator.random((min(at_once, SAMPLES - start), len(bases))) < chances)[:, set_of_row]
        heard = np.sort(np.where(is_heard, np.arange(len(set_of_row)), len(set_of_row)), axis=1)
        leaking += _count_leaking(observations, rows, heard[:, : is_heard.sum(axis=1).max()])
    return _estimate(leaking, SAMPLES)


def _estimate(leaking: int, samples: int) -> Chance:
    """The error is that of Agresti and Coull's interval, which stays above 0 when no sample leaks."""
    value, centre = leaking / samples, (leaking + _Z_95**2 / 2) / (samples + _Z_95**2)
    return Chance(value, abs(value - centre) + _Z_95 * math.sqrt(centre * (1 - centre) / (samples + _Z_95**2)))


def _count_leaking(observations: _Observations, rows: Array, heard: Array) -> int:
    """`heard` has each sample's rows. They are taken a few at a time, since most leaks show in the first."""
    width, samples = observations.width, len(heard)
    spans = np.zeros((samples, 0, width), np.int32)
    while heard.size:
        spans, leaks = observations.reduced(np.concatenate([spans, rows[heard[:, :width]]], axis=1))
        spans, heard = spans[~leaks], heard[~leaks, width:]
    return samples - len(heard)
