"""The steps behind a plan, written out for someone who has the paper open."""

from collections.abc import Iterable, Iterator

from ...algebra.field import Array
from ...algebra.mode import Mode
from .constructions import Construction1, Construction2
from .level_raising import RaisedLevel
from .plan import Plan
from .primary_sets import recall_primary_sets
from .universal import Universal

_MOST_SHOWN = 30


def explain(plan: Plan) -> Iterator[str]:
    code, network, family = plan.code, plan.code.network, plan.family
    sinks = ", ".join(network.sinks[:_MOST_SHOWN])
    yield f"1. Capacity. The smallest min-cut from {network.source} to {sinks} is C = {plan.capacity}."
    yield ""
    origin = "as given" if plan.topology.kernels else "by Jaggi and Sanders's algorithm"
    yield f"2. A decodable base code over {code.field}, {origin}. Local kernels, then global ones:"
    yield from _some(f"K_{name} = {kernel.tolist()}" for name, kernel in code.kernels.items())
    yield from _some(f"f_{e.id} = {f.tolist()}" for e, f in zip(network.edges, code.global_kernels, strict=True))
    yield ""
    if isinstance(family, Universal):
        yield f"3. No wiretap sets are needed. Each payload is cut into {plan.capacity} stripes: the coordinates"
        yield f"   of an element of the degree-{plan.capacity} extension of {code.field}, whose monic modulus has"
        yield f"   the lower coefficients {family.stored['modulus'].tolist()}, constant first."
        yield ""
        yield "4. Entry (i, j) of the Moore matrix is (x^j)^(q^i). Mode (ω, r) precodes the keys with rows"
        yield "   0 to r-1 and the message with the next ω."
        return

    sets = recall_primary_sets(network, plan.capacity - 1)
    yield "3. Primary edge subsets. Any other r edges see no more than one of these does:"
    for level, members in enumerate(sets[1:], 1):
        shown = " ".join(_edge_set(plan, row) for row in members[:_MOST_SHOWN])
        yield f"   A_{level} ({len(members):,}): {shown}{' ...' * (len(members) > _MOST_SHOWN)}"
    yield ""
    yield f"4. Construction {plan.construction}."
    if isinstance(family, Construction2):
        yield "   Each rate ω starts at level 0 with the truncated code and Q = I, and the level rises from there."
        for mode, step in (family.steps or {}).items():
            yield from _raising(plan, mode, step)
    else:
        for basis in family.stored.values():
            n = len(basis)
            yield f"   The fixed-dimension algorithm at n = {n}:"
            for i, vector in enumerate(basis.T.tolist(), 1):
                spans = f"B_{i - 1} + L_A for the {len(sets[n - i]):,} sets of A_{n - i}" if i < n else f"B_{n - 1}"
                yield f"     b_{i} = {vector}, outside {spans}"
        if isinstance(family, Construction1):
            yield "   Q^-1 serves every mode with ω + r = C. Deleting a message row lowers the rate by one."
    yield ""
    yield "5. The source sends (message, key)·P·K_s, where P is:"
    yield from _some(f"{mode}: {family.transformation(mode).tolist()}" for mode in plan.modes)


def _raising(plan: Plan, mode: Mode, step: RaisedLevel) -> Iterator[str]:
    yield f"   To {mode}: Ã″_{mode.level} has {len(step.sets):,} sets."
    rows = zip(step.sets, step.alpha, step.beta, step.lambdas, step.tau, strict=True)
    yield from _some(
        f"  {_edge_set(plan, members)}: α = {alpha.tolist()}, β = {beta.tolist()}, λ = {lambda_}, τ = {tau}"
        for members, alpha, beta, lambda_, tau in rows
    )
    yield f"     c* = {step.c_star.tolist()} after ξ = {step.xi}; θ = {step.theta}; c = θ·c* = {step.c.tolist()}"


def _edge_set(plan: Plan, members: Array) -> str:
    return "{" + ", ".join(plan.code.network.edges[edge].id for edge in members) + "}"


def _some(lines: Iterable[str]) -> Iterator[str]:
    for number, line in enumerate(lines):
        if number == _MOST_SHOWN:
            yield "   ..."
            return
        yield f"   {line}"
