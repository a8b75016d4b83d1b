"""A plan cannot be changed, and one that was forced is checked again wherever it is saved or pushed."""

import dataclasses
import itertools
import json

import numpy as np
import pytest
from oracle import Code

from slnc.controller import Emulation, InputError, VerificationError, load_plan, plan, save_plan
from slnc.controller.plans.plan_file import from_document, to_document
from slnc.topologies import TopologyError

IDENTITY = np.eye(3, dtype=np.int32)


def assign(holder, key, value):
    holder[key] = value


CHANGES = {
    "a stored matrix": lambda made: assign(made.family.stored, "Q(3)", IDENTITY),
    "an entry of one": lambda made: assign(made.family.stored["Q(3)"], (0, 0), 0),
    "its write flag": lambda made: made.family.stored["Q(3)"].setflags(write=True),
    "all that is stored": lambda made: setattr(made.family, "stored", {}),
    "the family": lambda made: setattr(made, "family", None),
    "a kernel": lambda made: assign(made.code.kernels, "v3", [[1], [0]]),
    "an entry of a kernel": lambda made: assign(made.code.kernels["v3"], (0, 0), 0),
    "a global kernel": lambda made: assign(made.code.global_kernels, (0, 0), 0),
    "the nodes": lambda made: assign(made.topology.nodes, "s", None),
}


@pytest.mark.parametrize("part", CHANGES)
def test_a_plan_cannot_be_changed(part):
    made = plan("paper", construction=3)
    before = made.export()
    with pytest.raises((TypeError, ValueError, AttributeError)):
        CHANGES[part](made)
    assert made.export() == before


def forced():
    """A plan that has passed its check, and was then changed behind Python's back."""
    made = plan("paper", construction=3)
    leaky = np.column_stack([made.code.global_kernels[0], made.code.global_kernels[1], made.code.global_kernels[2]])
    vars(made.family)["stored"] = {**made.family.stored, "Q(3)": leaky}
    assert Code(made.export()).leak((2, 1), ["e1"])
    return made


def test_a_forced_plan_is_not_saved(tmp_path):
    for made in (forced(), dataclasses.replace(plan("paper", construction=3), family=forced().family)):
        with pytest.raises(VerificationError, match="insecure"):
            save_plan(made, tmp_path / "plan.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.mininet
def test_the_controller_checks_what_it_is_handed(monkeypatch):
    monkeypatch.setattr("slnc.controller.emulation.launcher.save_plan", lambda *_: None)
    with pytest.raises(VerificationError, match="insecure"), Emulation(forced()):
        pass


def test_verify_agrees_with_the_definition_on_every_q_of_the_butterfly():
    document, lone_leaks = to_document(plan("butterfly", field=5, construction=1)), set()
    for a, b, c, d in itertools.product(range(5), repeat=4):
        if (a * d - b * c) % 5 == 0:
            continue
        candidate = from_document(document | {"stored": {"Q": [[a, b], [c, d]]}})
        code = Code(candidate.export())
        if leaking := [edge for edge in code.edges if code.leak((1, 1), [edge])]:
            lone_leaks.add(leaking[0])
            with pytest.raises(VerificationError, match=f'tapping "{leaking[0]}"'):
                candidate.verify()
        else:
            candidate.verify()
    assert lone_leaks == {"e1", "e2", "e7"}  # each wiretap set was the only one to leak, at some time


@pytest.mark.parametrize("construction", ["1", "2", "3", "universal", "strong"])
@pytest.mark.parametrize("level", [2, 3, 40])
def test_a_level_that_a_code_only_claims_is_refused_however_high(construction, level, tmp_path):
    made = plan("butterfly", construction=construction)
    export = made.export(1, 1)
    export["modes"][0]["level"] = level
    stored = to_document(made) | {"version": 4, "capacity": 2, "stripes": 1, "modes": [[2, 0, 0], [1, level, 1]]}
    for document in (export, stored):
        (tmp_path / "edited.json").write_text(json.dumps(document))
        with pytest.raises(VerificationError, match=rf"mode \(1, {level}\) is insecure"):
            load_plan(tmp_path / "edited.json")


def test_an_empty_table_of_sets_leaves_every_edge_tappable(tmp_path):
    export = plan("butterfly").export(2, 0) | {"wiretap": {}}
    export["modes"][0]["level"] = 1
    (tmp_path / "edited.json").write_text(json.dumps(export))
    with pytest.raises(VerificationError, match="insecure"):
        load_plan(tmp_path / "edited.json")


def test_of_two_sets_with_one_name_in_json_neither_is_dropped(tmp_path):
    made, twice = plan("paper", wiretap={"duct": ["e2"]}), '"duct": ["e1", "e3"], "duct"'
    for document in (to_document(made), made.export()):
        (tmp_path / "edited.json").write_text(json.dumps(document).replace('"duct"', twice))
        with pytest.raises(InputError, match='"duct" is there twice'):
            load_plan(tmp_path / "edited.json")
        with pytest.raises(TopologyError, match='"duct" is there twice'):
            plan("paper", wiretap=tmp_path / "edited.json")
