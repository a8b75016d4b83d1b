"""Pictures and the live page show a formula only where the code has one."""

from slnc.controller import Mode, plan
from slnc.controller.core import formulas

FROM_THE_SOURCE = ["e1", "e2", "e3", "e4"]  # a cut, so a tap on it learns everything


def test_random_relays_have_no_formula_unless_the_tap_learns_all():
    made = plan("paper", scheme="rlnc")
    assert set(formulas.on_edges(made, Mode(3, 0)).values()) == {"random combinations"}
    assert formulas.revealed(made, Mode(3, 0), ["e9"]) == []
    assert formulas.revealed(made, Mode(3, 0), FROM_THE_SOURCE) == ["m₁", "m₂", "m₃"]


def test_a_code_with_stripes_names_only_whole_symbols():
    made = plan("paper", construction="universal")
    assert formulas.revealed(made, Mode(2, 1), ["e1"]) == []
    assert formulas.revealed(made, Mode(2, 1), FROM_THE_SOURCE) == ["m₁", "m₂"]
