"""Exact checks of a family, and the witness of a fault. Nothing here samples.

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
from slnc.controller.core.observations import carried, leak
from slnc.controller.core.results import DecodingWitness, LeakWitness
from slnc.controller.core.universal import Universal
from slnc.controller.errors import VerificationError
from slnc.controller.progress import Progress
from slnc.topologies.errors import listing


def check_every_mode(code: LinearCode, family: Family, sets: Sequence[Array], progress: Progress) -> None:
    network, modes = code.network, family.modes
    inputs = _padded([network.incoming[sink] for sink in network.sinks])
    for done, mode in enumerate(modes):
        progress("verifying", done, len(modes))
        decoded, leaked = _exposed(code, family, mode, [inputs, sets[mode.level]])
        if (decoded < mode.rate * family.stripes).any():
            raise _decoding_error(code, family, mode, network.sinks[decoded.argmin()])
        if leaked.any():
            raise _leak_error(code, family, mode, sets[mode.level][leaked.argmax()].tolist())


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
        raise _decoding_error(code, family, Mode(code.dimension, 0), sinks[0])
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


# Witnesses: why a code is faulty, in a form that can be checked by hand from the exported matrices


def _decoding_error(code: LinearCode, family: Family, mode: Mode, sink: str) -> VerificationError:
    """The witness is a message and keys that reach the sink as zeros, just as the zero message does."""
    message_rows = mode.rate * family.stripes
    observed = carried(code, family.transformation(mode), code.network.incoming[sink])
    invisible = next(x for x in linear.null_space(code.field, observed.T).T.tolist() if any(x[:message_rows]))
    message, keys = invisible[:message_rows], invisible[message_rows:]
    witness = DecodingWitness(rate=mode.rate, level=mode.level, sink=sink, message=message, keys=keys)
    with_keys = f" with the keys {keys}" if keys else ""
    return VerificationError(
        f'sink "{sink}" cannot decode mode {mode}: the message {message}{with_keys} reaches it as all zeros, '
        f"as the zero message does; {_way_out(family)}",
        dict(witness),
    )


def _leak_error(code: LinearCode, family: Family, mode: Mode, edges: Sequence[int]) -> VerificationError:
    """The witness is a combination of what the edges carry in which the keys cancel, and the message does not."""
    field, stripes = code.field, family.stripes
    observed = carried(code, family.transformation(mode), edges)
    of_message, of_keys = np.split(observed, [mode.rate * stripes])
    combination = next(x for x in linear.null_space(field, of_keys).T if field.dot(of_message, x).any())
    exposed = field.dot(of_message, combination)

    edge_ids = [code.network.edges[edge].id for edge in edges]
    witness = LeakWitness(
        rate=mode.rate, level=mode.level, edges=edge_ids, combination=combination.tolist(), exposes=exposed.tolist()
    )
    symbols = [f"m{number}" for number in range(1, mode.rate + 1)]
    equation = f"{_sum(combination, edge_ids, stripes)} = {_sum(exposed, symbols, stripes)}"
    return VerificationError(
        f"mode {mode} is insecure: tapping {listing(edge_ids, mode.level)} leaks {leak(code, family, mode, edges)} "
        f"of {mode.rate} message symbols, since {equation} in {field} whatever the keys; {_way_out(family)}",
        dict(witness),
    )


def _sum(coefficients: Array, names: Sequence[str], stripes: int) -> str:
    parts = names if stripes == 1 else [f"{name}[{stripe}]" for name in names for stripe in range(stripes)]
    terms = zip(coefficients.tolist(), parts, strict=True)
    return " + ".join(part if factor == 1 else f"{factor}·{part}" for factor, part in terms if factor)


def _way_out(family: Family) -> str:
    return "change that mode's precoder or a kernel" if family.name == "given" else "plan again"
