"""Exact checks of a family, and the witness of a fault. Nothing here samples.

A code is secure at level r if it is secure against the primary sets of r edges (the paper's lemma on
E_r and A_r), because every other set of r edges or fewer carries a function of what one of them does. Where the
network has wiretap sets of its own, the unions of r of them take that place.
"""

from collections.abc import Sequence

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array, Field
from slnc.algebra.integers import divide_up
from slnc.algebra.mode import Mode
from slnc.controller.core.constructions import Family
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.observations import beyond_the_keys, carried, leak
from slnc.controller.core.results import DecodingWitness, LeakWitness
from slnc.controller.core.unions import Unions, cover_of
from slnc.controller.core.universal import Universal
from slnc.controller.errors import VerificationError
from slnc.controller.progress import Progress
from slnc.topologies.errors import listing


def check_every_mode(code: LinearCode, family: Family, sets: Sequence[Array], progress: Progress) -> None:
    network, modes = code.network, _modes_to_check(family)
    inputs = _padded([network.incoming[sink] for sink in network.sinks])
    for done, mode in enumerate(modes):
        progress("verifying", done, len(modes))
        decoded, leaked = _exposed(code, family, mode, [inputs, sets[mode.level]])
        if (decoded < mode.rate * family.stripes).any():
            raise _decoding_error(code, family, mode, network.sinks[decoded.argmin()])
        if leaked.any():
            raise _leak_error(code, family, mode, sets[mode.level][leaked.argmax()].tolist())


def _modes_to_check(family: Family) -> list[Mode]:
    """A mode passes if the next rate's does, and it is that mode with the last message symbol fixed at 0."""
    return [mode for mode in family.modes if not _is_a_reduction(family, mode)]


def _is_a_reduction(family: Family, mode: Mode) -> bool:
    faster = Mode(mode.rate + 1, mode.level)
    if faster not in family.keys:
        return False
    last_symbol = range(mode.rate * family.stripes, faster.rate * family.stripes)
    reduced = np.delete(_transformation(family, faster), last_symbol, axis=0)
    return np.array_equal(reduced, _transformation(family, mode))


def survives_any_one_loss(code: LinearCode, family: Family) -> bool:
    """Whether each sink can do without any one of its edges, in every mode that leaves a symbol to spare."""
    modes = [mode for mode in family.modes if family.dimension(mode) < code.dimension]
    if isinstance(family, Universal) or not modes or code.network.links is not code.network:
        return True
    inputs = (code.network.incoming[sink] for sink in code.network.sinks)
    rests = _padded([edges[:at] + edges[at + 1 :] for edges in inputs for at in range(len(edges))])
    return all((_exposed(code, family, mode, [rests])[0] == mode.rate).all() for mode in modes)


def check_structure(code: LinearCode, family: Universal) -> None:
    """The premises of a universal construction's theorem, and that no level's taps hear more than it has keys."""
    if not family.modulus_is_irreducible():
        raise VerificationError("the modulus is reducible, so no mode is proved secure; plan again")
    if sinks := code.undecodable_sinks():
        raise _decoding_error(code, family, max(family.modes, key=family.dimension), sinks[0])
    is_by_sets = code.network.is_tapped_by_sets
    unions = Unions(code) if is_by_sets or any(keys < mode.level for mode, keys in family.keys.items()) else None
    for (level, keys), mode in {(mode.level, keys): mode for mode, keys in family.keys.items()}.items():
        if unions and keys < unions.most_keys(level) and keys < (listed := unions.listed(level)).shape[1]:
            widest = max(listed.tolist(), key=lambda edges: len(set(edges)))
            raise _leak_error(code, family, mode, widest)


def worst_leaks(code: LinearCode, family: Family, sets: Sequence[Array], progress: Progress) -> dict[Mode, list[int]]:
    """For a verified family, and each level's `sets` from 1 on. A universal family has a formula."""
    modes, profile = family.modes, {}
    for done, mode in enumerate(modes):
        progress("leakage", done, len(modes))
        if isinstance(family, Universal):
            profile[mode] = [beyond_the_keys(family, mode, each.shape[1]) for each in sets]
        else:
            most_stripes = (int(leaks.max()) for leaks in _exposed(code, family, mode, sets))
            profile[mode] = [divide_up(most, family.stripes) for most in most_stripes]
    return profile


def observed_by_edge(code: LinearCode, family: Family, mode: Mode) -> Array:
    """Indexed by edge, then by stripe, and then by the precoder's row."""
    transformation = _transformation(family, mode)
    on_edges = carried(code, transformation, range(len(code.network.edges)))
    return on_edges.T.reshape(-1, family.stripes, len(transformation))


def _transformation(family: Family, mode: Mode) -> Array:
    try:
        return family.transformation(mode)
    except ValueError:
        raise VerificationError(f"mode {mode} has a singular Q, so no sink can decode it; plan again") from None


def _padded(sets: list[list[int]]) -> Array:
    """Repeating an edge adds nothing, so sets can be made one length."""
    widest = max(map(len, sets))
    return np.array([np.resize(edges, widest) for edges in sets])


def _exposed(code: LinearCode, family: Family, mode: Mode, groups: Sequence[Array]) -> list[Array]:
    """For each array of edge sets, how many stripes of message symbols each set determines."""
    by_edge = observed_by_edge(code, family, mode)
    _, stripes, rows = by_edge.shape
    stacks = (by_edge[sets].reshape(len(sets), sets.shape[1] * stripes, rows) for sets in groups)
    return [linear.exposed(code.field, stack.transpose(0, 2, 1), mode.rate * stripes) for stack in stacks]


# Witnesses: why a code is faulty, in a form that can be checked by hand from the exported matrices


def _decoding_error(code: LinearCode, family: Family, mode: Mode, sink: str) -> VerificationError:
    """The witness is a message and keys that reach the sink as zeros, just as the zero message does."""
    message_rows = mode.rate * family.stripes
    observed = carried(code, family.transformation(mode), code.network.incoming[sink])
    unseen = (x for x in linear.null_space(code.field, observed.T).T.tolist() if any(x[:message_rows]))
    if (invisible := next(unseen, None)) is None:  # only the modes that this plan lacks would show it
        return VerificationError(f'sink "{sink}" cannot decode the base code, so no mode is proved; plan again')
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
    network, edges = code.network, list(dict.fromkeys(edges))
    observed = carried(code, family.transformation(mode), edges)
    combination = cancelling(code.field, observed, mode.rate * family.stripes)
    equation, witness = written_out(code, family, mode, edges, combination)
    tapped = listing(witness["edges"], len(edges))
    if network.is_tapped_by_sets:
        witness["sets"] = names = cover_of(network, [network.edges[edge].link_id for edge in edges]).sets
        tapped = listing(names, len(names))
        edges = [edge for name in names for edge in network.tappable[name]]
    return VerificationError(
        f"mode {mode} is insecure: tapping {tapped} leaks {leak(code, family, mode, edges)} "
        f"of {mode.rate} message symbols, since {equation} in {code.field} whatever the keys; {_way_out(family)}",
        dict(witness),
    )


def cancelling(field: Field, observed: Array, secret_rows: int) -> Array:
    """A combination of the columns in which the later rows cancel, and the first `secret_rows` do not."""
    secret, others = np.split(observed, [secret_rows])
    return next(x for x in linear.null_space(field, others).T if field.dot(secret, x).any())


def written_out(
    code: LinearCode, family: Family, mode: Mode, edges: Sequence[int], combination: Array
) -> tuple[str, LeakWitness]:
    """A combination of these edges in which the keys cancel: as an equation, and as a witness."""
    stripes = family.stripes
    exposed = code.field.dot(carried(code, family.transformation(mode), edges)[: mode.rate * stripes], combination)
    edge_ids = [code.network.edges[edge].id for edge in edges]
    witness = LeakWitness(
        rate=mode.rate, level=mode.level, edges=edge_ids, combination=combination.tolist(), exposes=exposed.tolist()
    )
    symbols = [f"m{number}" for number in range(1, mode.rate + 1)]
    return f"{_sum(combination, edge_ids, stripes)} = {_sum(exposed, symbols, stripes)}", witness


def _sum(coefficients: Array, names: Sequence[str], stripes: int) -> str:
    parts = names if stripes == 1 else [f"{name}[{stripe}]" for name in names for stripe in range(stripes)]
    terms = zip(coefficients.tolist(), parts, strict=True)
    return " + ".join(part if factor == 1 else f"{factor}·{part}" for factor, part in terms if factor)


def _way_out(family: Family) -> str:
    return "change that mode's precoder or a kernel" if family.name == "given" else "plan again"
