"""Other people's matrices: accepted exactly when the definition holds, and otherwise refused with a witness."""

import itertools
import json
import random
from collections import Counter

import numpy as np
import pytest
from helpers import DATA, stored_export
from oracle import Code

from slnc.controller import InputError, VerificationError, custom_plan, load_plan, plan, save_plan
from slnc.controller.core import LinearCode, fixed_dimension, inverse, make_field
from slnc.topologies import load

KERNELS = {"s": [[1, 0], [0, 1]], "v1": [[1, 1]], "v2": [[1, 1]], "v3": [[1], [1]], "v4": [[1, 1]]}
SECURE = [[1, 1], [1, 2]]


def butterfly(order=5):
    return LinearCode.from_kernels(load("butterfly"), make_field(order), KERNELS)


def saved(folder, export):
    (path := folder / "code.json").write_text(json.dumps(export))
    return path


def is_sound(code):
    return all(
        all(code.leak(mode, code.inputs(sink)) == mode[0] for sink in code.export["sinks"])
        and not any(code.leak(mode, edges) for edges in itertools.combinations(code.edges, mode[1]))
        for mode in code.precoders
    )


def check_by_hand(code, witness):
    mode = witness["rate"], witness["level"]
    edges = witness["edges"] if "edges" in witness else code.inputs(witness["sink"])
    columns = [column for edge in edges for column in code.carried(mode)[edge]]
    if "edges" in witness:
        (combined,) = code.field.times([witness["combination"]], columns)
        assert combined == witness["exposes"] + [0] * mode[1] * code.stripes and any(combined)
        assert len(edges) <= mode[1]
    else:
        assert any(witness["message"])
        assert not any(code.field.dot(witness["message"] + witness["keys"], column) for column in columns)


@pytest.mark.parametrize(("order", "construction"), [(5, "1"), (2, "universal")])
def test_edited_exports_against_brute_force(order, construction, tmp_path):
    rng, outcomes = random.Random(order), Counter()
    original = json.dumps(plan("paper", field=order, construction=construction).export())
    for _ in range(80):
        export = json.loads(original)
        export["modes"] = rng.sample(export["modes"], 2)
        matrices = [*export["kernels"].values(), *[mode["precoder"] for mode in export["modes"]] * 4]
        for row in map(rng.choice, rng.choices(matrices, k=3)):
            row[rng.randrange(len(row))] = rng.randrange(order)
        try:
            loaded = load_plan(saved(tmp_path, export))
        except VerificationError as error:
            check_by_hand(Code(export), error.witness)
            outcomes["sink" in error.witness] += 1
        else:
            assert is_sound(Code(export))
            assert sorted(loaded.export()["modes"], key=str) == sorted(export["modes"], key=str)
            outcomes["sound"] += 1
    assert len(outcomes) == 3


@pytest.mark.parametrize("construction", ["1", "2", "3", "universal"])
def test_an_export_of_version_1_is_the_plan_that_it_came_from(construction, tmp_path):
    export = stored_export(f"export-v1-{construction}.json")
    loaded = load_plan(DATA / f"export-v1-{construction}.json")
    assert loaded.construction == ("universal" if construction == "universal" else "given")
    assert loaded.export() == export | {"construction": loaded.construction}
    original = load_plan(DATA / f"plan-v1-{construction}.json")
    assert (loaded.leakage(), loaded.relay_ranks()) == (original.leakage(), original.relay_ranks())


@pytest.mark.parametrize("construction", ["1", "universal"])
def test_some_of_the_modes_are_saved_as_version_2_and_come_back(construction, tmp_path):
    loaded = load_plan(saved(tmp_path, plan("paper", construction=construction).export(1, 2)))
    save_plan(loaded, tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text())["version"] == 2
    assert load_plan(tmp_path / "plan.json").export() == loaded.export() and loaded.modes == [(1, 2)]


def test_a_plan_of_version_2_still_gives_the_code_that_it_gave():
    (mode,) = load_plan(DATA / "plan-v2-given.json").export()["modes"]
    assert mode == {"rate": 1, "level": 1, "keys": 1, "precoder": SECURE}


def test_lists_numpy_and_galois_are_all_the_same():
    import galois

    kinds = (list, np.array, lambda rows: np.array(rows, float), galois.GF(5))
    exports = [custom_plan(butterfly(), {(1, 1): kind(SECURE)}).export() for kind in kinds]
    assert all(export == exports[0] for export in exports) and exports[0]["modes"][0]["precoder"] == SECURE
    with pytest.raises(InputError, match="another field"):
        custom_plan(butterfly(), {(1, 1): galois.GF(7)(SECURE)})


def test_a_matrix_goes_before_the_sources_kernel_or_straight_to_its_edges():
    made = plan("paper")
    precoder = inverse(made.code.field, fixed_dimension(made.code))
    to_the_edges = made.export(1, 2)["modes"][0]["precoder"]
    code = Code(custom_plan(made.code, {(2, 1): precoder, (1, 2): to_the_edges}).export())
    assert code.precoders[2, 1] == code.field.times(precoder.tolist(), made.code.kernels["s"].tolist())
    assert code.precoders[1, 2] == to_the_edges and is_sound(code)


@pytest.mark.parametrize(
    ("precoders", "phrase"),
    [
        ({(1, 1): [[1, 1]]}, r"precoder of mode \(1, 1\) must be 2 x 2, but it is 1 x 2"),
        ({(1, 1): [[1, 1], [1]]}, r"mode \(1, 1\) must be 2 x 2, but it is not a matrix"),
        ({(1, 1): [[1, 1], [1, 5]]}, r"mode \(1, 1\) must hold whole numbers from 0 to 4"),
        ({(1, 1): [[1, 1], [1, 0.5]]}, "whole numbers"),
        ({(2, 1): SECURE}, "outside the region"),
        ({(0, 1): [[1, 1]]}, "sends nothing"),
        ({"fast": SECURE}, "a pair of rate and level"),
        ({}, "a matrix for each of some modes"),
    ],
)
def test_a_malformed_matrix_is_bad_input_and_is_named(precoders, phrase):
    with pytest.raises(InputError, match=phrase):
        custom_plan(butterfly(), precoders)


def test_a_code_as_matlab_writes_it(tmp_path):
    export = custom_plan(butterfly(), {(1, 1): SECURE}).export()
    written = {
        "field": {"order": 5.0, "polynomial": []},
        "source": "s",
        "sinks": "t1",
        "edges": [{"tail": edge["tail"], "head": edge["head"]} for edge in export["edges"]],
        "kernels": {node: np.ravel(kernel).astype(float).tolist() for node, kernel in export["kernels"].items()},
        "modes": export["modes"][0],
    }
    assert load_plan(saved(tmp_path, written)).export() == export | {"sinks": ["t1"]}


def test_exit_statuses_and_a_faulty_code_never_runs(cli, tmp_path):
    export = custom_plan(butterfly(), {(1, 1): SECURE}).export()
    saved(tmp_path, export)
    assert cli.here("verify", "code.json").status == cli.here("draw", "code.json").status == 0
    cli.here("up", "code.json", "--rate", 2).refused(2, "no mode with rate 2; it has (1, 1)")
    cli.here("export", "code.json", "--rate", 3).refused(2, "outside the region; this code has (1, 1)")
    export["kernels"]["v3"] = [[1], [2]]
    saved(tmp_path, export)
    outcome = cli.here("verify", "code.json", "--json")
    assert outcome.status == 1 and "e7 = 3·m1" in outcome.err
    check_by_hand(Code(export), json.loads(outcome.out)["witness"])
    cli.here("up", "code.json").refused(1, "insecure")
    export["kernels"]["v3"] = [[1, 2, 3]]
    saved(tmp_path, export)
    cli.here("verify", "code.json").refused(2, 'code.json: the kernel of "v3"', "must be 2 x 1")


def test_a_mangled_export_is_refused_or_still_right(tmp_path):
    rng, outcomes = random.Random(2), set()
    junk = [None, -1, 0, 3, 2**70, 1.5, float("nan"), "", "s", True, [], [[]], {}, [1, 2], {"a": 1}]
    for _ in range(300):
        export = holder = json.loads((DATA / f"export-v1-{rng.choice(['1', 'universal'])}.json").read_text())
        export["modes"] = export["modes"][:2]
        while True:
            key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
            if not (isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.7):
                break
            holder = holder[key]
        holder[key] = rng.choice(junk)
        if rng.random() < 0.2:
            del holder[key]
        try:
            loaded = load_plan(saved(tmp_path, export))
        except (InputError, VerificationError) as error:
            outcomes.add(type(error))
        else:
            outcomes.add(None)
            assert is_sound(Code(loaded.export()))
    assert {InputError, None} <= outcomes
