"""Exact checks of a family. Nothing here samples.

A code is secure at level r if it is secure against the primary sets of r edges (the paper's lemma on
E_r and A_r), because every other set of r edges or fewer carries a function of what one of them does.
"""

from collections.abc import Sequence

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array
from slnc.algebra.integers import divide_up
from slnc.algebra.mode import Mode
from slnc.controller.core.constructions import Family
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.observations import carried
from slnc.controller.core.universal import Universal
from slnc.controller.core.witnesses import insecure, undecodable
from slnc.controller.errors import VerificationError
from slnc.controller.progress import Progress


def check_every_mode(code: LinearCode, family: Family, sets: Sequence[Array], progress: Progress) -> None:
    network, modes = code.network, family.modes
    inputs = _padded([network.incoming[sink] for sink in network.sinks])
    for done, mode in enumerate(modes):
        progress("verifying", done, len(modes))
        decoded, leaked = _exposed(code, family, mode, [inputs, sets[mode.level]])
        if (decoded < mode.rate * family.stripes).any():
            raise undecodable(code, family, mode, network.sinks[decoded.argmin()])
        if leaked.any():
            raise insecure(code, family, mode, sets[mode.level][leaked.argmax()].tolist())


def survives_any_one_loss(code: LinearCode, family: Family) -> bool:
    """Whether each sink can do without any one of its edges, in every mode with rate + level < C."""
    modes = [mode for mode in family.modes if sum(mode) < code.dimension]
    if isinstance(family, Universal) or not modes:
        return True
    inputs = (code.network.incoming[sink] for sink in code.network.sinks)
    rests = _padded([edges[:at] + edges[at + 1 :] for edges in inputs for at in range(len(edges))])
    return all((_exposed(code, family, mode, [rests])[0] == mode.rate).all() for mode in modes)


def check_structure(code: LinearCode, family: Universal) -> None:
    """The universal construction's theorem has two premises, and these are they."""
    if sinks := code.undecodable_sinks():
        raise undecodable(code, family, Mode(code.dimension, 0), sinks[0])
    if not family.modulus_is_irreducible():
        raise VerificationError("the modulus is reducible, so no mode is proved secure; plan again")


def worst_leaks(code: LinearCode, family: Family, sets: Sequence[Array], progress: Progress) -> dict[Mode, list[int]]:
    """For a verified family. C taps on a sink's edges read everything; the universal scheme has a formula."""
    modes, profile = family.modes, {}
    for done, mode in enumerate(modes):
        progress("leakage", done, len(modes))
        if isinstance(family, Universal):
            profile[mode] = [min(max(taps - mode.level, 0), mode.rate) for taps in range(1, code.dimension + 1)]
        else:
            most_stripes = (int(leaks.max()) for leaks in _exposed(code, family, mode, sets[1:]))
            profile[mode] = [*(divide_up(most, family.stripes) for most in most_stripes), mode.rate]
    return profile


def _padded(sets: list[list[int]]) -> Array:
    """Repeating an edge adds nothing, so sets can be made one length."""
    widest = max(map(len, sets))
    return np.array([np.resize(edges, widest) for edges in sets])


def _exposed(code: LinearCode, family: Family, mode: Mode, groups: Sequence[Array]) -> list[Array]:
    """For each array of edge sets, how many stripes of message symbols each set determines."""
    try:
        transformation = family.transformation(mode)
    except ValueError:
        raise VerificationError(f"mode {mode} has a singular Q, so no sink can decode it; plan again") from None
    rows, stripes = len(transformation), family.stripes
    by_edge = carried(code, transformation, range(len(code.network.edges))).T.reshape(-1, stripes, rows)
    stacks = (by_edge[sets].reshape(len(sets), sets.shape[1] * stripes, rows) for sets in groups)
    return [linear.exposed(code.field, stack.transpose(0, 2, 1), mode.rate * stripes) for stack in stacks]
