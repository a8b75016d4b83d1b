"""The list of defects keeps up with the source, without the minutes that planting them takes."""

import pytest
from defects import DEFECTS
from helpers import ROOT


@pytest.mark.parametrize("defect", DEFECTS, ids=lambda defect: defect.what)
def test_it_has_one_place_in_the_source_and_a_test(defect):
    assert (ROOT / defect.path).read_text().count(defect.sound) == 1
    file, name = defect.test.split("::")
    assert f"def {name}(" in (ROOT / "tests" / file).read_text()


def test_each_invariant_has_one():
    assert {defect.invariant for defect in DEFECTS} == set(range(1, 13))
