"""Checks any code for strong security (Harada and Yamamoto), exactly.

With n symbols in a generation, no t edges may learn anything about any n - t of the message's symbols. The other
symbols then act as keys, which they do only if the message is uniform. The primary sets of t edges are enough, since
any other t edges carry a function of what one of those does.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.controller.core.constructions import Family
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.observations import carried
from slnc.controller.core.primary_sets import Budget, TooManySetsError, primary_sets
from slnc.controller.core.universal import Strong
from slnc.controller.core.verification import cancelling, observed_by_edge, written_out
from slnc.controller.errors import VerificationError
from slnc.controller.progress import Progress
from slnc.topologies.errors import listing

_OPERATIONS_A_CALL = 10_000  # what NumPy takes, however small the matrices


def check_strong(code: LinearCode, family: Family, budget: Budget, progress: Progress) -> None:
    """For a verified family. A strong one has the property by the theorem whose premises were checked."""
    if isinstance(family, Strong):
        return
    modes, work = family.modes, 0
    sets = primary_sets(code.network, max(map(family.dimension, modes)) - 1, budget, progress)
    for done, mode in enumerate(modes):
        progress("checking strong security", done, len(modes))
        by_edge, stripes = observed_by_edge(code, family, mode), family.stripes
        rows = by_edge.shape[2]
        for taps, symbols in _cases(family, mode):
            work += (len(sets[taps]) * taps * stripes * rows + _OPERATIONS_A_CALL) * rows
            if work > budget.operations:
                raise TooManySetsError(f"mode {mode} has too many sets of edges and of symbols to try")
            stack = by_edge[sets[taps]].reshape(len(sets[taps]), taps * stripes, rows).transpose(0, 2, 1)
            learnt = linear.exposed(code.field, stack[:, _those_first(family, mode, symbols)], len(symbols) * stripes)
            if learnt.any():
                raise _weak_error(code, family, mode, sets[taps][learnt.argmax()].tolist(), symbols)


def _cases(family: Family, mode: Mode) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Each number of tapped edges, with each largest set of message symbols that must stay hidden from them."""
    dimension = family.dimension(mode)
    for taps in range(1, dimension):
        for symbols in itertools.combinations(range(mode.rate), min(dimension - taps, mode.rate)):
            yield taps, symbols


def _those_first(family: Family, mode: Mode, symbols: tuple[int, ...]) -> Array:
    """An order of the precoder's rows in which these symbols are the message, and all others are keys."""
    others = [row for row in range(family.dimension(mode)) if row not in symbols]
    return np.add.outer(np.array([*symbols, *others]) * family.stripes, np.arange(family.stripes)).ravel()


def _weak_error(
    code: LinearCode, family: Family, mode: Mode, edges: list[int], symbols: tuple[int, ...]
) -> VerificationError:
    observed = carried(code, family.transformation(mode), edges)
    combination = cancelling(code.field, observed[_those_first(family, mode, symbols)], len(symbols) * family.stripes)
    equation, witness = written_out(code, family, mode, edges, combination)
    return VerificationError(
        f"mode {mode} is not strongly secure: {len(edges)} of {family.dimension(mode)} edges must learn nothing about "
        f"any {len(symbols)} of the message's symbols, but {listing(witness['edges'], len(edges))} give {equation}; "
        "plan with --construction strong",
        dict(witness),
    )
