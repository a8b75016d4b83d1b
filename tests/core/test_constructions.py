import itertools
from collections import Counter

import networkx as nx
import pytest
from helpers import min_cut, random_network
from oracle import Code

from slnc.controller import InputError, plan
from slnc.controller.core import jaggi_sanders, make_field
from slnc.controller.core.fields import order_above
from slnc.controller.core.universal import Universal
from slnc.topologies import load

CONSTRUCTIONS = ["1", "2", "3", "universal"]


@pytest.mark.parametrize("construction", CONSTRUCTIONS)
@pytest.mark.parametrize("seed", range(20))
def test_every_mode_is_decodable_and_secure_against_every_set(seed, construction):
    network = random_network(seed, 10 if construction == "universal" else 13)
    export = plan(network, construction=construction, seed=seed).export()
    arcs = [(edge.tail, edge.head) for edge in network.edges]
    assert export["capacity"] == min(min_cut(arcs, "s", sink) for sink in network.sinks)
    Code(export).check_by_brute_force()


@pytest.mark.parametrize("construction", CONSTRUCTIONS[:3])
@pytest.mark.parametrize("seed", range(15))
def test_the_first_attempt_succeeds_just_above_the_bound(seed, construction, monkeypatch):
    monkeypatch.setattr("slnc.controller.plans.choosing._MAX_ATTEMPTS", 1)
    monkeypatch.setattr("slnc.controller.core.choices._TRIES", 1)
    network = random_network(seed)
    counts = [row["primary"] for row in plan(network).summary()["wiretap_sets"]]
    prime = next(p for p in itertools.count(max(len(network.sinks), *counts) + 1) if all(p % d for d in range(2, p)))
    Code(plan(network, field=prime, construction=construction).export()).check_by_brute_force()


@pytest.mark.parametrize(("topology", "order"), [("butterfly", 3), ("combination,4,2", 7), ("combination,5,3", 11)])
def test_the_base_code_needs_only_more_elements_than_sinks(topology, order):
    network = load(topology)
    assert order == order_above(len(network.sinks))
    code = jaggi_sanders(network, make_field(order))
    oracle = Code(plan(network, field=order, construction="universal").export()).field
    assert all(oracle.rank(code.received_by(sink).tolist()) == network.capacity for sink in network.sinks)


@pytest.mark.parametrize(
    ("topology", "order", "construction"),
    [("paper", 5, "1"), ("paper", 5, "2"), ("paper", 5, "3"), ("paper", 2, "universal"), ("butterfly", 3, "universal")],
)
def test_what_a_tap_sees_is_distributed_alike_for_every_message(topology, order, construction):
    code = Code(plan(topology, field=order, construction=construction).export())
    for rate, level in code.precoders:
        messages, keys = (list(itertools.product(range(order), repeat=n * code.stripes)) for n in (rate, level))
        columns = code.carried((rate, level))
        sent = {
            message: [
                {edge: tuple(code.field.dot(message + key, c) for c in columns[edge]) for edge in columns}
                for key in keys
            ]
            for message in (messages if level else [])
        }
        for edges in itertools.combinations(code.edges, level) if level else ():
            views = [Counter(tuple(symbols[edge] for edge in edges) for symbols in runs) for runs in sent.values()]
            assert all(view == views[0] for view in views)


def test_the_universal_construction_at_capacity_4():
    Code(plan("layered,4,1", construction="universal").export()).check_by_brute_force()


@pytest.mark.parametrize(("order", "degree", "count"), [(2, 6, 9), (3, 4, 18), (5, 2, 10), (5, 1, 5)])
def test_irreducible_moduli_are_as_many_as_gauss_counts(order, degree, count):
    moduli = itertools.product(range(order), repeat=degree)
    assert sum(Universal(make_field(order), degree, {"modulus": m}).modulus_is_irreducible() for m in moduli) == count


@pytest.mark.parametrize("construction", CONSTRUCTIONS)
def test_the_leakage_profile_is_the_worst_over_all_sets(construction):
    made = plan("paper", construction=construction)
    code = Code(made.export())
    for mode, leaks in made.leakage().items():
        assert leaks == [max(code.leak(mode, A) for A in itertools.combinations(code.edges, k)) for k in (1, 2, 3)]


def test_the_same_seed_gives_the_same_plan():
    assert plan("paper", seed=7).export() == plan("paper", seed=7).export() != plan("paper", seed=8).export()


def test_the_field_grows_only_when_it_must():
    assert plan("paper").export()["field"] == {"order": 256, "polynomial": 0x11D}
    wide = plan("combination,20,18", construction="universal")
    assert wide.code.field.order == 256
    assert plan("combination,14,13", construction=1).summary()["field"] == {"order": 65536, "polynomial": 0x1100B}


def test_below_the_bound_a_failure_names_a_field_that_works():
    with pytest.raises(InputError, match=r"GF\(2\).*= 8\. Use --field 9 "):
        plan("paper", field=2)
    Code(plan("paper", field=9).export()).check_by_brute_force()


def test_auto_goes_universal_past_its_budget_and_the_papers_are_refused_past_their_limit():
    chosen = plan("layered,16,3")
    assert (chosen.construction, len(chosen.modes)) == ("universal", 136)
    assert "20,000" in chosen.summary()["reason"]
    with pytest.raises(InputError, match="--construction universal"):
        plan("layered,20,3", construction=2)


def test_only_the_edges_that_sinks_need_are_used():
    graph = nx.MultiDiGraph([("s", "a"), ("a", "t"), ("s", "t"), ("a", "dead end"), ("stray", "a"), ("t", "beyond")])
    export = plan(graph, source="s", sinks=["t"]).export()
    assert {(edge["tail"], edge["head"]) for edge in export["edges"]} == {("s", "a"), ("a", "t"), ("s", "t")}


@pytest.mark.parametrize("construction", CONSTRUCTIONS)
def test_on_the_papers_network_the_lower_modes_need_no_particular_edge(construction):
    code = Code(plan("paper", construction=construction).export())
    for sink, mode in itertools.product(("t1", "t2"), ((1, 0), (1, 1), (2, 0))):
        assert all(code.leak(mode, pair) == mode[0] for pair in itertools.combinations(code.inputs(sink), 2))
