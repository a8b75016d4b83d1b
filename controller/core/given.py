"""A family that someone else made: a matrix for each of some modes, and no theorem. Only the check speaks for it."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from slnc.algebra.field import Array, Field
from slnc.algebra.mode import Mode
from slnc.controller.core.choices import Choose
from slnc.controller.core.constructions import Family
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.errors import InputError
from slnc.controller.progress import Progress


def name_of(mode: Mode) -> str:
    return f"the precoder of mode {mode}"


class Given(Family):
    """It stores each mode's matrix. `inputs` is the number of rows of the source's kernel."""

    name = "given"
    _inputs: int
    _stripes: int

    def __init__(self, field: Field, capacity: int, matrices: Mapping[Mode, Any], inputs: int, stripes: int) -> None:
        if stripes < 1:
            raise InputError(f"there must be a stripe or more, not {stripes}")
        vars(self).update(_inputs=inputs, _stripes=stripes)
        super().__init__(field, capacity, {name_of(mode): matrix for mode, matrix in matrices.items()}, matrices)

    @classmethod
    def build(cls, code: LinearCode, sets: Sequence[Array], choose: Choose, progress: Progress) -> Self:
        raise InputError("a given family is not computed; hand its matrices to custom_plan")

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name_of(mode): (sum(mode) * self._stripes, self._inputs * self._stripes) for mode in self.modes}

    @property
    def stripes(self) -> int:
        return self._stripes

    def transformation(self, mode: Mode) -> Array:
        return self.stored[name_of(mode)]
