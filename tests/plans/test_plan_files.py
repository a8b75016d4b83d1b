import json
import random
import re

import pytest
from helpers import DATA, stored_export
from oracle import Code

from slnc.controller import Emulation, InputError, VerificationError, load_plan, plan, save_plan
from slnc.controller.plans.plan_file import from_document, to_document

PAPER = (DATA / "paper-gf5.toml").read_text()


@pytest.mark.parametrize("construction", ["1", "2", "3", "universal"])
def test_version_1_files_still_give_the_code_that_they_gave(construction, tmp_path):
    loaded = load_plan(DATA / f"plan-v1-{construction}.json")
    assert loaded.export() == stored_export(f"export-v1-{construction}.json")
    save_plan(loaded, tmp_path / "again.json")
    assert load_plan(tmp_path / "again.json").export() == loaded.export()


def test_construction_2_stores_only_its_vectors():
    stored = to_document(plan("paper", construction=2))["stored"]
    assert {key: len(vector) for key, vector in stored.items()} == {"c(1, 1)": 1, "c(1, 2)": 1, "c(2, 1)": 2}


def test_a_planted_insecure_code_is_rejected_by_the_edges_that_leak(cli, tmp_path):
    document = to_document(plan(DATA / "paper-gf5.toml")) | {"stored": {"Q": [[1, 0, 0], [0, 1, 0], [0, 0, 1]]}}
    (tmp_path / "plan.json").write_text(json.dumps(document))
    outcome = cli.here("verify", "plan.json")
    outcome.refused(1, "insecure")
    mode = tuple(map(int, re.search(r"mode \((\d), (\d)\)", outcome.err).groups()))
    assert Code(from_document(document).export()).leak(mode, re.findall(r'"(e\d+)"', outcome.err)) > 0
    for command in ("up", "export", "draw"):
        cli.here(command, "plan.json").refused(1, "insecure")
    for use in (lambda planted: save_plan(planted, tmp_path / "out.json"), Emulation):
        with pytest.raises(VerificationError):
            use(from_document(document))


@pytest.mark.parametrize(
    ("construction", "path", "value", "phrase"),
    [
        ("1", ("kernels", "v3"), [[0], [0]], 'sink "t." cannot decode'),
        ("1", ("stored", "Q"), [[1, 1, 1]] * 3, "singular"),
        ("universal", ("kernels", "v4"), [[1, 0]], 'sink "t2" cannot decode'),
        ("universal", ("stored", "modulus"), [0, 0, 1], "reducible"),
    ],
)
def test_other_planted_faults(construction, path, value, phrase):
    document = to_document(plan("paper", construction=construction))
    document[path[0]][path[1]] = value
    with pytest.raises(VerificationError, match=phrase):
        from_document(document).verify()


def test_a_mangled_plan_is_refused_or_still_right(tmp_path):
    rng, outcomes = random.Random(1), set()
    junk = [None, -1, 0, 3, 2**70, 1.5, "", "s", True, [], [[]], {}, [1, 2], {"a": 1}]
    for _ in range(400):
        document = json.loads((DATA / f"plan-v1-{rng.choice('123')}.json").read_text())
        holder = document
        while True:
            key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
            if not (isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.8):
                break
            holder = holder[key]
        holder[key] = rng.choice(junk)
        if rng.random() < 0.2:
            del holder[key]
        (tmp_path / "plan.json").write_text(json.dumps(document))
        try:
            loaded = load_plan(tmp_path / "plan.json")
        except (InputError, VerificationError) as error:
            outcomes.add(type(error))
        else:
            outcomes.add(None)
            Code(loaded.export()).check_by_brute_force()
    assert {InputError, None} <= outcomes


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ("v3 = [[4], [1]]", "v3 = [[4, 1]]", '"v3".* must be 2 x 1, but it is 1 x 2'),
        ("v3 = [[4], [1]]", "v3 = [[4], [1, 1]]", '"v3".*not a matrix'),
        ("v3 = [[4], [1]]", "v3 = [[5], [1]]", '"v3".*from 0 to 4'),
        ("v3 = [[4], [1]]", "", '"v3" has no kernel'),
        ("v3 = [[4], [1]]", "v33 = [[4], [1]]", '"v33", which is not a node'),
        ("v4 = [[1, 1]]", "v4 = [[1, 0]]", 'sink "t2" cannot decode'),
        ("field = 5", "field = 6", "prime power.*try 7"),
    ],
)
def test_bad_given_kernels_are_refused_by_name(old, new, phrase, tmp_path):
    (tmp_path / "net.toml").write_text(PAPER.replace(old, new))
    with pytest.raises(InputError, match=phrase):
        plan(tmp_path / "net.toml")
