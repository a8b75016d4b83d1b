"""What edges carry and what a tap reveals, written as people write it: m₁ + 2k₁.

Coefficients are elements of the field. In an extension field, their base-p digits are a polynomial's coefficients.
"""

from collections.abc import Sequence

import numpy as np

from slnc.algebra import linear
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
    """By edge. A code with stripes has no such formula in the field, so there x₁, x₂, … are the precoded symbols."""
    code = plan.code
    if plan.family.stripes > 1:
        columns, names = code.global_kernels, indexed("x", code.dimension)
    else:
        columns = carried(code, plan.family.transformation(mode), range(len(code.network.edges))).T
        names = [*indexed("m", mode.rate), *indexed("k", mode.level)]
    return {
        edge.id: combination(column, names) for edge, column in zip(code.network.edges, columns.tolist(), strict=True)
    }


def revealed(plan: Plan, mode: Mode, edge_ids: Sequence[str]) -> list[str]:
    """Independent combinations of the message that these edges determine; none are listed for a code with stripes."""
    if plan.family.stripes > 1 or not edge_ids:
        return []
    code, field = plan.code, plan.code.field
    edges = [code.network.edge_index[edge_id] for edge_id in edge_ids]
    of_message, of_keys = np.split(carried(code, plan.family.transformation(mode), edges), [mode.rate])
    without_keys = field.matmul(of_message, linear.null_space(field, of_keys)) if mode.level else of_message
    if not without_keys.any():
        return []
    (reduced,), _ = linear.eliminate(field, without_keys.T[None])
    rows = sorted((row for row in reduced.tolist() if any(row)), reverse=True)
    return [combination(row, indexed("m", mode.rate)) for row in rows]
