"""The base codes of the schemes that stand beside `coded`, and what each scheme promises of its kernels.

Under `tree` and `forwarding` relays only copy. Under `rlnc` they mix at random, so a plan's kernels are only the first
of several draws. Its secrecy rests on none of them: its keys cover all that its taps could hear under any kernels.
"""

import contextlib
import itertools
import math
import random
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from slnc.algebra.field import Array, Field
from slnc.controller.core.choices import Choose, NoChoiceError, element_outside
from slnc.controller.core.constructions import Family, Levels
from slnc.controller.core.linear_code import LinearCode, unchecked_code
from slnc.controller.core.universal import Universal
from slnc.controller.errors import VerificationError
from slnc.topologies import Network
from slnc.topologies.flow import Flow
from slnc.topologies.limits import MAX_CAPACITY

Scheme = Literal["coded", "forwarding", "tree", "rlnc"]

DRAWS = 16  # that an emulation's relays take turns with
_TRIES_A_DRAW = 20
_MOST_FLOW_STEPS = 2_000_000


def copying_code(network: Network, symbols: Sequence[int], source_symbols: Array, field: Field) -> LinearCode:
    """Edge e carries the symbol `symbols[e]`, which is that column of `source_symbols`."""
    kernels = {}
    for name, outputs in network.outgoing.items():
        sent = [symbols[edge] for edge in outputs]
        if name == network.source:
            kernels[name] = source_symbols[:, sent]
        elif outputs:
            heard = [symbols[edge] for edge in network.incoming[name]]
            kernels[name] = np.eye(len(heard), dtype=np.int32)[:, [heard.index(symbol) for symbol in sent]]
    return unchecked_code(network, field, kernels)


def mds_columns(field: Field, rows: int, columns: int, choose: Choose) -> Array:
    """A matrix in which any `rows` columns are independent: powers of distinct elements, none of them 0."""
    points: list[int] = []
    while len(points) < columns:
        points.append(element_outside(field, [0, *points], choose) if rows > 1 else 1)
    powers = [np.ones(columns, np.int32)]
    while len(powers) < rows:
        powers.append(field.multiply(powers[-1], points))
    return np.array(powers, np.int32)


def useful_part(network: Network) -> Network:
    """Every edge that lies on some path from the source to a sink."""
    leads_to_a_sink = set(network.sinks)
    for name in reversed(network.order):
        if any(network.edges[edge].head in leads_to_a_sink for edge in network.outgoing[name]):
            leads_to_a_sink.add(name)
    edges = enumerate(network.edges)
    return network.only(at for at, edge in edges if edge.tail in network.reachable and edge.head in leads_to_a_sink)


def random_code(network: Network, field: Field, choose: Choose) -> LinearCode:
    """Any C of the source's edges are independent, and the relays' kernels are drawn."""
    source_kernel = mds_columns(field, network.capacity, len(network.outgoing[network.source]), choose)
    return _decodable_draw(network, field, source_kernel, random.Random(choose(np.arange(field.order))))


def draws(code: LinearCode, seed: int) -> list[Mapping[str, Array]]:
    """The code's own kernels, and others. Each draw is decodable while every link is up, so that none costs a loss."""
    network, generator, found = code.network, random.Random(seed), [code.kernels]
    with contextlib.suppress(NoChoiceError):  # the field is small for this network, and fewer must do
        while len(found) < DRAWS:
            found.append(_decodable_draw(network, code.field, code.kernels[network.source], generator).kernels)
    return found


def _decodable_draw(network: Network, field: Field, source_kernel: Array, generator: random.Random) -> LinearCode:
    elements = range(1 if field.order > 2 else 0, field.order)
    for _ in range(_TRIES_A_DRAW):
        kernels = {network.source: source_kernel}
        for name, outputs in network.outgoing.items():
            if outputs and name != network.source and len(network.incoming[name]) == 1:
                kernels[name] = np.ones((1, len(outputs)), np.int32)  # a multiple would tell no sink more than a copy
            elif outputs and name != network.source:
                rows = [generator.choices(elements, k=len(outputs)) for _ in network.incoming[name]]
                kernels[name] = np.array(rows, np.int32)
        if not (code := unchecked_code(network, field, kernels)).undecodable_sinks():
            return code
    raise NoChoiceError(field)


def levels_for_any_kernels(network: Network, max_level: int) -> Levels:
    levels = range(min(max_level, len(network.tappable), MAX_CAPACITY - 1) + 1)
    keys = (most_heard(network, level) for level in levels)
    return Levels(list(itertools.takewhile(lambda count: count < network.capacity, keys)))


def most_heard(network: Network, level: int) -> int:
    """The independent symbols that so many taps can hear at most: the largest min-cut to them, or else a bound."""
    if not network.is_tapped_by_sets:
        return level
    sets = [edges for edges in network.tappable.values() if edges]
    level = min(level, len(sets))
    if math.comb(len(sets), level) * len(network.edges) * network.capacity > _MOST_FLOW_STEPS:
        return min(sum(sorted(map(len, sets), reverse=True)[:level]), network.capacity)
    return max(_min_cut(network, set[int]().union(*chosen)) for chosen in itertools.combinations(sets, level))


def _min_cut(network: Network, tapped: set[int]) -> int:
    arcs = [(edge.tail, None if at in tapped else edge.head) for at, edge in enumerate(network.edges)]
    return Flow(arcs, network.source, None, network.capacity).value


def check_scheme(scheme: Scheme, code: LinearCode, family: Family) -> None:
    network = code.network
    if scheme == "rlnc":
        if not isinstance(family, Universal):
            raise VerificationError("random relays need a universal precoder, and this code has another; plan again")
        needed = {level: most_heard(network, level) for level in {mode.level for mode in family.modes}}
        for mode, keys in family.keys.items():
            if keys < min(needed[mode.level], code.dimension):
                raise VerificationError(
                    f"mode {mode} has {keys} keys, and random relays may show its taps {needed[mode.level]} symbols; "
                    "plan again"
                )
    elif scheme != "coded":
        for name, kernel in code.kernels.items():
            if name != network.source and not (kernel.sum(axis=0) == 1).all():
                raise VerificationError(f'"{name}" does more than copy, so the scheme is not {scheme}; call it coded')
