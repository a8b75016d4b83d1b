"""The steps behind a plan, in the order and the notation of the paper's worked examples.

Each line can be checked by hand from those above it. Vectors are columns, and a matrix is written row by row.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array, Field
from slnc.algebra.mode import Mode
from slnc.controller.core import formulas
from slnc.controller.core.algorithms import RaisedLevel
from slnc.controller.core.constructions import Construction1, Construction2, Levels
from slnc.controller.core.observations import source_precoder
from slnc.controller.core.plan import Plan
from slnc.controller.core.unions import cover_of, sets_to_check
from slnc.controller.core.universal import Strong, Universal
from slnc.controller.progress import silent

_MOST_SHOWN, _MOST_STEPS = 12, 6


def explain(plan: Plan) -> Iterator[str]:
    network = plan.code.network
    sinks = ", ".join(network.sinks[:_MOST_SHOWN]) + ", ..." * (len(network.sinks) > _MOST_SHOWN)
    yield f"1. Capacity. The smallest min-cut from {network.source} to {sinks} is C = {plan.capacity}."
    yield f"   {_arithmetic(plan.code.field)}"
    yield ""
    yield from _base_code(plan)
    yield ""
    if isinstance(plan.family, Universal):
        yield from _universal(plan)
        return
    sets = sets_to_check(plan.code, plan.region.top_level, silent)
    levels = Levels([plan.family.keys[mode] for mode in plan.region.fastest_by_level], sets)
    yield from _unions(plan, levels) if network.is_tapped_by_sets else _primary_sets(plan, sets)
    yield "   A tap on A sees L_A = ⟨f_e : e ∈ A⟩. With Q = [b_1 … b_n], the code Q⁻¹·C_n is secure at (ω, r)"
    yield "   exactly when ⟨b_1 … b_ω⟩ meets no L_A with A in A_r, but in 0."
    yield ""
    yield f"4. Construction {plan.construction}."
    yield from _by_raising(plan) if isinstance(plan.family, Construction2) else _by_fixed_dimension(plan, levels)
    yield ""
    yield from _modes(plan)


def _primary_sets(plan: Plan, sets: Sequence[Array]) -> Iterator[str]:
    yield "3. Primary edge subsets. Any other r edges see no more than one of these does:"
    for level, members in enumerate(sets[1:], 1):
        shown = " ".join(_edge_set(plan, row) for row in members[:_MOST_SHOWN])
        yield f"   A_{level} ({len(members):,}): {shown}{' ...' * (len(members) > _MOST_SHOWN)}"


def _unions(plan: Plan, levels: Levels) -> Iterator[str]:
    network = plan.code.network
    yield "3. Unions of r wiretap sets, each as a basis among its edges. Any other sees no more than one of these."
    yield "   Level r takes as many keys as the largest has edges, so its modes have n = ω + keys."
    for level, members in enumerate(levels.sets[1:], 1):
        yield f"   A_{level} ({len(members):,}), {levels.keys[level]} keys:"
        covers = (cover_of(network, [network.edges[edge].link_id for edge in row]) for row in members)
        named = zip(covers, members, strict=True)
        yield from _some(f"  {' + '.join(cover.sets)}: {_edge_set(plan, row)}" for cover, row in named)


def _arithmetic(field: Field) -> str:
    if field.degree == 1:
        return f"All arithmetic is in {field}: modulo {field.order}."
    return f"All arithmetic is in {field}. For numbers that you can check by hand, plan with --field 5, 7 or 11."


def _base_code(plan: Plan) -> Iterator[str]:
    code, network, n = plan.code, plan.code.network, plan.capacity
    origin = "as given" if plan.topology.kernels else "by Jaggi and Sanders's algorithm"
    yield f"2. A decodable base code C_{n}, {origin}. Its local kernels have a row for each input:"
    yield from _some(f"K_{name} = {_matrix(kernel)}" for name, kernel in code.kernels.items())
    yield "   Edge e carries x·f_e, where x is the source's input. These global kernels follow from the source down:"
    upstream_first = (edge for name in network.order for edge in network.outgoing[name])
    yield from _some(_global_kernel(plan, edge) for edge in upstream_first)
    yield "   Each sink can decode, as its inputs' kernels have full rank:"
    yield from _some(f"F_{sink} = {_matrix(code.received_by(sink))}, of rank {n}" for sink in network.sinks)


def _global_kernel(plan: Plan, index: int) -> str:
    network, edge = plan.code.network, plan.code.network.edges[index]
    column = network.outgoing[edge.tail].index(index)
    how = f"column {column + 1} of K_{edge.tail}"
    if edge.tail != network.source:
        inputs = [f"f_{network.edges[each].id}" for each in network.incoming[edge.tail]]
        how = _sum(plan.code.kernels[edge.tail][:, column], inputs)
    return f"f_{edge.id} = {how} = {_vector(plan.code.global_kernels[index])}"


def _universal(plan: Plan) -> Iterator[str]:
    stripes = plan.family.stripes
    yield f"3. No wiretap sets are needed. Each payload is cut into {stripes} stripes: the coordinates"
    yield f"   of an element of the degree-{stripes} extension of {plan.code.field}, whose monic modulus has"
    yield f"   the lower coefficients {plan.family.stored['modulus'].tolist()}, constant first."
    yield ""
    if isinstance(plan.family, Strong):
        yield "4. Entry (i, j) of the C x 2C Moore matrix is (x^j)^(q^i). Row operations turn it into [I | P]."
        yield "   A mode with n symbols precodes the message and then the keys with the first n rows of P."
    else:
        yield "4. Entry (i, j) of the Moore matrix is (x^j)^(q^i). A mode with k keys precodes them with rows"
        yield "   0 to k-1 and the message with the next ω."


def _by_fixed_dimension(plan: Plan, levels: Levels) -> Iterator[str]:
    field = plan.code.field
    for basis in itertools.islice(plan.family.stored.values(), _MOST_STEPS):
        n = len(basis)
        truncated = f", on C_{n}, whose f_e are the first {n} entries of those above" if n < plan.capacity else ""
        yield f"   The fixed-dimension algorithm at n = {n}{truncated}. B_i is ⟨b_1 … b_i⟩."
        yield "   A vector b lies outside a space if some row h gives 0 on all of the space, and h·b ≠ 0."
        for i in range(1, min(n, _MOST_STEPS) + 1):
            level = levels.highest_with(n - i)
            yield from _one_vector(plan, basis, i, level, levels.sets[level])
        yield from ["   ..."] * (n > _MOST_STEPS)
        yield f"   Q = [b_1 … b_{n}] = {_matrix(basis)}, and Q⁻¹ = {_matrix(linear.inverse(field, basis))}."
    if isinstance(plan.family, Construction1):
        yield "   Q⁻¹ serves every mode with ω + r = C. Deleting the last message row lowers the rate by one."


def _one_vector(plan: Plan, basis: Array, i: int, level: int, sets: Array) -> Iterator[str]:
    field, n, chosen = plan.code.field, len(basis), basis[:, i - 1]
    spaces = " + ".join([f"B_{i - 1}"] * (i > 1) + ["L_A"] * (level > 0)) or "{0}"
    yield f"   b_{i} = {_vector(chosen)}, outside {spaces}{f' for each A in A_{level}' * (level > 0)}:"

    def proof(members: Array) -> str:
        spanning = np.vstack([basis.T[: i - 1], plan.code.global_kernels[members][:, :n]])
        normals = linear.null_space(field, spanning).T if len(spanning) else np.eye(n, dtype=np.int32)
        h, product = next(each for each in zip(normals, field.dot(normals, chosen), strict=True) if each[1])
        name = f"{_edge_set(plan, members)}: " if len(members) else ""
        return f"  {name}⟨{', '.join(map(_vector, spanning))}⟩; h = {_matrix(h[None])}, h·b_{i} = {product}"

    yield from _some(map(proof, sets))


def _by_raising(plan: Plan) -> Iterator[str]:
    assert isinstance(plan.family, Construction2)
    yield "   C_n is the base code cut down to its first n inputs, so its f_e are the first n entries of those above."
    yield "   Each rate ω starts at level 0 with C_ω and Q = I, and the level rises from there."
    steps = list((plan.family.steps or {}).items())
    for mode, step in steps[:_MOST_STEPS]:
        yield from _raising(plan, mode, step)
    yield from ["   ..."] * (len(steps) > _MOST_STEPS)


def _raising(plan: Plan, mode: Mode, step: RaisedLevel) -> Iterator[str]:
    n, field = sum(mode) - 1, plan.code.field
    message_vectors = [f"b_{i}" for i in range(1, mode.rate + 1)]
    lower, r = Mode(mode.rate, mode.level - 1), mode.level
    yield f"   From {lower} to {mode}, with n = {n} and Q^({n}) = {_matrix(step.basis[:-1, :-1])}."
    yield f"     Ã″_{r} has the {len(step.sets):,} sets of A_{r} where Σ α_i·b_i = Σ β_e·f_e in C_{n}, with α ≠ 0."
    yield f"     λ is the same sum over entry {n + 1} of each f_e:"

    def equation(members: Array, alpha: Array, beta: Array, lambda_: int) -> str:
        kernels = [f"f_{plan.code.network.edges[edge].id}" for edge in members]
        entries = plan.code.global_kernels[members, n]
        products = " + ".join(f"{factor}·{entry}" for factor, entry in zip(beta, entries, strict=True))
        sums = f"{_sum(alpha, message_vectors)} = {_sum(beta, kernels)}"
        return f"    {_edge_set(plan, members)}: {sums}; λ = {products} = {lambda_}"

    yield from _some(map(equation, step.sets, step.alpha, step.beta, step.lambdas))
    updates = f", after ξ = {', '.join(map(str, step.xi))}" if step.xi else ""
    yield f"     c* = {_vector(step.c_star)}{updates}, so that no τ = α·c* is 0: τ = {_numbers(step.tau)}."
    ruled_out = np.unique(field.divide(step.lambdas, step.tau))
    yield f"     θ = {step.theta}, since θ·τ ≠ λ rules out {_numbers(ruled_out)}. So c = θ·c* = {_vector(step.c)}."
    yield f"     Q^({n + 1}) = {_matrix(step.basis)}: c goes under b_1 … b_ω, and a unit vector is added."


def _modes(plan: Plan) -> Iterator[str]:
    network = plan.links
    yield "5. The source sends (m, k)·P·K_s: the message, then the keys. P has rows of Q⁻¹. No other kernel changes."
    for mode in plan.modes[:_MOST_SHOWN]:
        precoder = source_precoder(plan.code, plan.family, mode)
        yield f"   {mode}: P = {_matrix(plan.family.transformation(mode))}, and P·K_s = {_matrix(precoder)}"
        carried = formulas.on_edges(plan, mode)
        leaving = (network.edges[edge].id for edge in network.outgoing[network.source][:_MOST_SHOWN])
        yield "     " + "; ".join(f"{edge_id} carries {carried[edge_id]}" for edge_id in leaving)
    yield from ["   ..."] * (len(plan.modes) > _MOST_SHOWN)


def _vector(entries: Array) -> str:
    return f"{_matrix(entries[None])}ᵀ"


def _matrix(rows: Array) -> str:
    return "[" + "; ".join(" ".join(map(str, row)) for row in rows.tolist()) + "]"


def _numbers(values: Array) -> str:
    return ", ".join(map(str, values[:_MOST_SHOWN].tolist())) + ", ..." * (len(values) > _MOST_SHOWN) or "nothing"


def _sum(factors: Array, names: Sequence[str]) -> str:
    return " + ".join(f"{factor}·{name}" for factor, name in zip(factors.tolist(), names, strict=True))


def _edge_set(plan: Plan, members: Array) -> str:
    return "{" + ", ".join(plan.code.network.edges[edge].id for edge in dict.fromkeys(members.tolist())) + "}"


def _some(lines: Iterable[str]) -> Iterator[str]:
    for number, line in enumerate(lines):
        if number == _MOST_SHOWN:
            yield "   ..."
            return
        yield f"   {line}"
