"""What edges carry and what a tap reveals, written as people write it: m₁ + 2k₁.

Coefficients are elements of the field. In an extension field, their base-p digits are a polynomial's coefficients.
"""

from collections.abc import Sequence

from slnc.algebra.mode import Mode
from slnc.controller.core.observations import carried
from slnc.controller.core.plan import Plan

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def indexed(letter: str, count: int) -> list[str]:
    return [letter + str(number).translate(_SUBSCRIPTS) for number in range(1, count + 1)]


def combination(coefficients: Sequence[int], names: Sequence[str]) -> str:
    """
    >>> combination([1, 0, 2], ["m₁", "m₂", "k₁"])
    'm₁ + 2k₁'
    """
    terms = zip(coefficients, names, strict=True)
    return " + ".join(name if factor == 1 else f"{factor}{name}" for factor, name in terms if factor) or "0"


def on_edges(plan: Plan, mode: Mode) -> dict[str, str]:
    """By link. A code with stripes has no such formula in the field, so there x₁, x₂, … are the precoded symbols."""
    code = plan.code
    if plan.scheme == "rlnc":
        return dict.fromkeys(code.network.lanes, "random combinations")
    if plan.family.stripes > 1:
        columns, names = code.global_kernels, indexed("x", code.dimension)
    else:
        columns = carried(code, plan.family.transformation(mode), range(len(code.network.edges))).T
        names = [*indexed("m", mode.rate), *indexed("k", plan.family.keys[mode])]
    by_edge = [combination(column, names) for column in columns.tolist()]
    lanes = code.network.lanes.items()
    return {link_id: by_edge[edges[0]] if len(edges) == 1 else f"{len(edges)} lanes" for link_id, edges in lanes}


def revealed(plan: Plan, mode: Mode, edge_ids: Sequence[str]) -> list[str]:
    """The combinations that a tap learns. In a code with stripes only the bare symbols have a short formula."""
    names, exposure = indexed("m", mode.rate), plan.exposed(*mode, edge_ids)
    if plan.scheme == "rlnc":  # they change with the kernels, unless the tap learns all
        return names if len(exposure.symbols) == mode.rate else []
    if plan.family.stripes > 1:
        return [names[symbol] for symbol in exposure.symbols]
    return [combination(row, names) for row in exposure.combinations]
