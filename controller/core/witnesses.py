"""Why a code is faulty, in a form that can be checked by hand from the exported matrices."""

from collections.abc import Sequence

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.controller.core.constructions import Family
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.observations import carried, leak
from slnc.controller.errors import VerificationError
from slnc.topologies.errors import listing


def undecodable(code: LinearCode, family: Family, mode: Mode, sink: str) -> VerificationError:
    """The witness is a message and keys that reach the sink as zeros, just as the zero message does."""
    message_rows = mode.rate * family.stripes
    observed = carried(code, family.transformation(mode), code.network.incoming[sink])
    invisible = next(x for x in linear.null_space(code.field, observed.T).T.tolist() if any(x[:message_rows]))
    message, keys = invisible[:message_rows], invisible[message_rows:]
    with_keys = f" with the keys {keys}" if keys else ""
    return VerificationError(
        f'sink "{sink}" cannot decode mode {mode}: the message {message}{with_keys} reaches it as all zeros, '
        f"as the zero message does; {_way_out(family)}",
        {**mode._asdict(), "sink": sink, "message": message, "keys": keys},
    )


def insecure(code: LinearCode, family: Family, mode: Mode, edges: Sequence[int]) -> VerificationError:
    """The witness is a combination of what the edges carry in which the keys cancel, and the message does not."""
    field, stripes = code.field, family.stripes
    observed = carried(code, family.transformation(mode), edges)
    of_message, of_keys = np.split(observed, [mode.rate * stripes])
    combination = next(x for x in linear.null_space(field, of_keys).T if field.dot(of_message, x).any())
    exposed = field.dot(of_message, combination)

    edge_ids = [code.network.edges[edge].id for edge in edges]
    symbols = [f"m{number}" for number in range(1, mode.rate + 1)]
    equation = f"{_sum(combination, edge_ids, stripes)} = {_sum(exposed, symbols, stripes)}"
    return VerificationError(
        f"mode {mode} is insecure: tapping {listing(edge_ids, mode.level)} leaks {leak(code, family, mode, edges)} "
        f"of {mode.rate} message symbols, since {equation} in {field} whatever the keys; {_way_out(family)}",
        {**mode._asdict(), "edges": edge_ids, "combination": combination.tolist(), "exposes": exposed.tolist()},
    )


def _sum(coefficients: Array, names: Sequence[str], stripes: int) -> str:
    parts = names if stripes == 1 else [f"{name}[{stripe}]" for name in names for stripe in range(stripes)]
    terms = zip(coefficients.tolist(), parts, strict=True)
    return " + ".join(part if factor == 1 else f"{factor}·{part}" for factor, part in terms if factor)


def _way_out(family: Family) -> str:
    return "change that mode's precoder or a kernel" if family.name == "given" else "plan again"
