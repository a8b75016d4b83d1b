"""What a tap learns, how likely a leak is, and strong security, each against its definition."""

import itertools
import json
import math
import random

import networkx as nx
import oracle
import pytest
from helpers import ROOT, min_cut, random_network

from slnc.controller import InputError, VerificationError, load_plan, plan
from slnc.controller.core import exposure


def learnt_about(code, mode, edges, symbols):
    """I(M_S; Y) = H(Y) - H(Y | M_S), in stripes."""
    columns = [column for edge in edges for column in code.carried(mode)[edge]]
    others = [[value for row, value in enumerate(column) if row // code.stripes not in symbols] for column in columns]
    return code.field.rank(columns) - code.field.rank(others)


def is_strong(code):
    distinct = {mode: {str(columns): edge for edge, columns in code.carried(mode).items()} for mode in code.precoders}
    return not any(
        learnt_about(code, mode, edges, symbols)
        for mode, precoder in code.precoders.items()
        for size in [len(precoder) // code.stripes]
        for taps in range(1, size)
        for edges in itertools.combinations(distinct[mode].values(), taps)
        for symbols in itertools.combinations(range(mode[0]), min(size - taps, mode[0]))
    )


@pytest.mark.parametrize("construction", ["1", "universal", "strong"])
@pytest.mark.parametrize("seed", range(5))
def test_the_exposed_combinations_are_all_that_the_edges_determine(seed, construction):
    made, rng = plan(random_network(seed), field=7, construction=construction), random.Random(seed)
    code = oracle.Code(made.export())
    for mode in made.modes * 3:
        edges = rng.sample(code.edges, rng.randint(0, min(4, len(code.edges))))
        combinations, symbols = made.exposed(*mode, edges)
        assert len(combinations) == code.leak(mode, edges)
        assert symbols == [each for each in range(mode.rate) if learnt_about(code, mode, edges, [each]) == code.stripes]
        if construction == "1":
            heard = [column for edge in edges for column in code.carried(mode)[edge]]
            known = [row + [0] * mode.level for row in combinations]
            assert code.field.rank(known) == len(known) and code.field.rank(heard + known) == code.field.rank(heard)


def chance_by_brute_force(code, mode, sets, chances):
    total = 0.0
    for tapped in itertools.product((False, True), repeat=len(sets)):
        edges = {edge for name, is_tapped in zip(sets, tapped, strict=True) if is_tapped for edge in sets[name]}
        if code.leak(mode, edges & set(code.edges)):
            pairs = zip(sets, tapped, strict=True)
            total += math.prod(chances[name] if is_tapped else 1 - chances[name] for name, is_tapped in pairs)
    return total


@pytest.mark.parametrize(
    ("topology", "options"),
    [("paper", {}), ("butterfly", {"construction": "universal"}), (ROOT / "examples" / "ducts.toml", {})],
)
def test_the_chance_of_a_leak_is_exact_on_small_networks_and_samples_come_within_their_error(
    topology, options, monkeypatch
):
    made, rng = plan(topology, **options), random.Random(1)
    code, mode = oracle.Code(made.export()), made.region.default
    sets = made.summary()["wiretap"] or {edge: [edge] for edge in code.edges}
    chances = {name: rng.random() / 3 for name in sets}
    expected = chance_by_brute_force(code, mode, sets, chances)
    assert made.leak_probability(*mode, chances) == (pytest.approx(expected), 0)
    assert made.leak_probability(*mode, 0.2) == made.leak_probability(*mode, dict.fromkeys(sets, 0.2))
    assert (made.leak_probability(*mode, 0), made.leak_probability(*mode, 1)) == ((0, 0), (1, 0))
    assert made.leak_probability(0, 1, 1) == (0, 0)

    monkeypatch.setattr(exposure, "_MOST_EXACT_WORK", 0)
    sampled = made.leak_probability(*mode, chances, seed=3)
    assert 0 < sampled.error < 0.01 and abs(sampled.value - expected) < 2 * sampled.error
    assert sampled == made.leak_probability(*mode, chances, seed=3) != made.leak_probability(*mode, chances, seed=4)


@pytest.mark.parametrize(
    ("chance", "message"),
    [(1.5, "from 0 to 1"), ("0.1", "from 0 to 1"), (math.nan, "from 0 to 1"), ({"e99": 1}, "e99")],
)
def test_a_bad_chance_is_refused(chance, message):
    with pytest.raises(InputError, match=message):
        plan("paper").leak_probability(2, 1, chance)


@pytest.mark.parametrize(("topology", "order"), [("layered,3,1", 2), ("paper", 3), ("combination,4,3", 256)])
def test_the_strong_construction_has_the_property(topology, order):
    code = oracle.Code(plan(topology, field=order, construction="strong").export())
    code.check_by_brute_force()
    assert is_strong(code)


def test_five_taps_get_a_bare_symbol_from_the_default_plan_and_never_from_the_strong_one():
    taps = list(itertools.combinations([f"e{number}" for number in range(1, 9)], 5))
    usual, strong = (plan("combination,8,6", construction=name) for name in ("auto", "strong"))
    assert [sum(bool(made.exposed(6, 0, tap).symbols) for tap in taps) for made in (usual, strong)] == [1, 0]


def test_verify_tells_strong_codes_from_others_as_the_definition_does():
    verdicts = []
    for seed in range(14):
        made = plan("paper", field=(7, 31)[seed % 2], seed=seed)
        try:
            made.verify(strong=True)
            verdicts.append(True)
        except VerificationError as error:
            assert "not strongly secure" in str(error) and error.witness["edges"]
            verdicts.append(False)
        assert verdicts[-1] == is_strong(oracle.Code(made.export()))
    assert set(verdicts) == {True, False}


def test_a_code_that_calls_itself_strong_must_be(tmp_path):
    export = plan("combination,8,6").export(6, 0) | {"construction": "strong"}
    (tmp_path / "code.json").write_text(json.dumps(export))
    with pytest.raises(VerificationError, match=r"mode \(6, 0\) is not strongly secure"):
        load_plan(tmp_path / "code.json")


def test_a_tiny_chance_is_not_rounded_to_an_exact_zero():
    assert plan("butterfly").leak_probability(2, 0, 1e-18) == (pytest.approx(9e-18, rel=1e-9, abs=0), 0)


def test_under_random_relays_a_leak_is_the_worst_that_any_kernels_give(monkeypatch):
    """In so small a field, the plan's own draw hides from some taps what another draw shows them."""
    made = plan(nx.MultiDiGraph([("s", "m")] * 2 + [("m", "t")] * 5), scheme="rlnc", field=3)
    code, edges = oracle.Code(made.export()), made.links.edges

    def worst(tapped):
        arcs = [(edge.tail, "tap" if edge.id in tapped else edge.head) for edge in edges]
        return int(min_cut(arcs, made.links.source, "tap") > 1)

    pairs = list(itertools.combinations(code.edges, 2))
    assert any(code.leak((1, 1), pair) < worst(pair) for pair in pairs)
    assert [made.leak(1, 1, pair) for pair in pairs] == list(map(worst, pairs))

    taps = [tap for size in range(len(edges) + 1) for tap in itertools.combinations(code.edges, size)]
    expected = sum(0.2 ** len(tap) * 0.8 ** (len(edges) - len(tap)) for tap in taps if worst(tap))
    assert made.leak_probability(1, 1, 0.2) == (pytest.approx(expected), 0)
    monkeypatch.setattr(exposure, "_MOST_FLOW_WORK", 0)
    monkeypatch.setattr(exposure, "_FEWEST_SAMPLES", 20)
    sampled = made.leak_probability(1, 1, 0.2)
    assert 0 < sampled.error < 0.3 and abs(sampled.value - expected) < 2 * sampled.error


def test_one_draw_of_random_relays_proves_no_strong_security():
    with pytest.raises(InputError, match="--construction strong"):
        plan("butterfly", scheme="rlnc").verify(strong=True)
    plan("butterfly", scheme="rlnc", construction="strong").verify(strong=True)


@pytest.mark.parametrize(("construction", "verdict"), [("universal", None), ("strong", True)])
def test_the_command_calls_random_relays_strongly_secure_only_by_construction(cli, tmp_path, construction, verdict):
    saved = tmp_path / "plan.json"
    cli.here("plan", "butterfly", "--scheme", "rlnc", "--construction", construction, "-o", saved)
    assert cli.here("verify", saved, "--json").json["strong"] is verdict
    assert ("It is strongly secure" in cli.here("verify", saved).out) == bool(verdict)


def test_the_second_opinion_says_that_it_tried_the_wiretap_sets(cli, tmp_path):
    cli.here("plan", ROOT / "examples" / "ducts.toml", "-o", tmp_path / "plan.json")
    assert "over all unions of wiretap sets" in cli.here("verify", tmp_path / "plan.json", "--second-opinion").out


def test_the_command_tells_what_a_tap_learns_and_whether_the_model_covers_it(cli):
    ducts = ROOT / "examples" / "ducts.toml"
    assert cli.here("leak", ducts, "street").out == "At (2, 1), a tap on street learns nothing.\n"
    assert "2 taps (street, bridge), and the level is 1" in cli.here("leak", ducts, "street", "bridge").out
    outside = cli.here("leak", ducts, "street", "e3", "--json").json
    assert (outside["leaked"], outside["outside_sets"], outside["within_model"]) == (1, ["e3"], False)
    any_two_of_three = 3 * 0.1**2 * 0.9 + 0.1**3
    assert cli.here("leak", ducts, "--chance", "10%", "--json").json["value"] == pytest.approx(any_two_of_three)
    assert "0.05 (exact)" in cli.here("leak", ducts, "--chance", "street=0.1", "--chance", "bridge=0.5").out
    cli.here("leak", ducts).refused(2, "--chance")
    cli.here("leak", ducts, "--chance", "0.1", "--chance", "street=1").refused(2, "once for all sets")
    cli.here("leak", ducts, "stret").refused(2, 'did you mean "street"')


def test_an_edge_that_carries_a_bare_symbol_is_the_witness_against_strong_security(tmp_path):
    export = plan("butterfly", field=5).export(2, 0)
    export["modes"][0]["precoder"] = [[1, 1], [0, 1]]
    (tmp_path / "code.json").write_text(json.dumps(export))
    with pytest.raises(VerificationError, match="not strongly secure") as caught:
        load_plan(tmp_path / "code.json").verify(strong=True)
    assert caught.value.witness["edges"] == ["e1"] and caught.value.witness["exposes"] == [1, 0]
