"""Plans for named wiretap sets, against the definition."""

import itertools
import json
import random
import warnings

import networkx as nx
import oracle
import pytest
from helpers import ROOT, min_cut, random_network

from slnc.controller import InputError, Mode, VerificationError, custom_plan, load_plan, plan, save_plan, wiretap_sets
from slnc.controller.core.primary_sets import Budget
from slnc.controller.emulation.reverse_routes import routes
from slnc.topologies import TopologyError, info, load

DUCTS = ROOT / "examples" / "ducts.toml"


def planned_against_random_sets(seed, **options):
    """None if one of the sets cuts off a sink."""
    network, rng = random_network(seed, most_edges=16), random.Random(seed)
    ids = [edge.id for edge in network.edges]
    sets = {f"set {number}": rng.sample(ids, rng.randint(1, 3)) for number in range(rng.randint(1, 4))}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return plan(network, wiretap=sets, **options), sets
    except InputError as error:
        (name,) = [name for name in sets if f'set "{name}" alone cuts' in str(error)]
        left = [(edge.tail, edge.head) for edge in network.edges if edge.id not in sets[name]]
        assert min(min_cut(left, "s", sink) for sink in network.sinks) == 0
        return None, sets


def unions(sets, level):
    return [{edge for name in names for edge in sets[name]} for names in itertools.combinations(sets, level)]


def cut_to(network, edge_ids):
    arcs = [(edge.tail, "tap" if edge.id in edge_ids else edge.head) for edge in network.edges]
    return min_cut(arcs, network.source, "tap")


@pytest.mark.parametrize("construction", ["1", "2", "3", "universal", "strong"])
def test_every_mode_is_secure_against_any_r_sets_and_spends_no_key_more(construction):
    secret_modes = 0
    for seed in range(25 if construction in "123" else 6):
        made, sets = planned_against_random_sets(seed, construction=construction)
        if made is None:
            continue
        export = made.export()
        code, capacity = oracle.Code(export), made.capacity
        keys = {(mode["rate"], mode["level"]): mode["keys"] for mode in export["modes"]}
        for level in range(len(sets) + 1):
            in_use = [union & set(code.edges) for union in unions(sets, level)]
            heard = max(code.leak((capacity, 0), union) for union in in_use)
            assert heard <= max(cut_to(made.topology, union) for union in unions(sets, level))
            rates = [rate for rate, own in keys if own == level]
            assert rates == list(range(1, capacity - int(heard) + 1))
            for rate in rates:
                assert keys[rate, level] == heard
                assert not any(code.leak((rate, level), union) for union in in_use)
                assert all(code.leak((rate, level), code.inputs(sink)) == rate for sink in export["sinks"])
                secret_modes += level > 0
    assert secret_modes >= 5


def test_the_plan_for_single_edges_leaks_to_a_duct_and_the_plan_for_ducts_does_not():
    for_edges, for_ducts = (oracle.Code(plan(DUCTS, wiretap=sets).export()) for sets in ("edges", None))
    assert for_edges.leak((3, 1), ["e1", "e2"]) == 1 and for_ducts.leak((2, 1), ["e1", "e2"]) == 0


def test_a_set_is_not_taken_for_an_edge():
    with pytest.raises(InputError, match='"radio" is a wiretap set; name one of its edges: "e2", "e5"'):
        plan("paper", wiretap={"radio": ["e2", "e5"]}).names.edge("radio")


def test_few_tappable_edges_cost_few_keys_and_paths_avoid_them_where_they_can():
    assert plan("paper", wiretap={"a": ["e2", "e5"], "b": ["e6"]}).summary()["rates"] == [3, 2, 2]
    graph = nx.MultiDiGraph(list(map(tuple, ["sa", "sb", "sc", "am", "bm", "cm", "mt", "mt"])))
    assert plan(graph, wiretap={"radio": ["e1"]}).summary()["rates"] == [2, 2]


def test_nodes_makes_a_set_of_the_edges_into_each_relay():
    made = plan("paper", wiretap="nodes")
    assert made.summary()["wiretap"] == {"v1": ["e2"], "v2": ["e3"], "v3": ["e6", "e7"], "v4": ["e9"]}
    assert made.leak(1, 1, nodes=["v3"]) == made.leak(1, 1, ["v3"]) == 0
    assert wiretap_sets("paper", 3, wiretap="nodes")[0] == ["v1", "v2", "v3"]
    with pytest.warns(match='"v3" hears all 2 symbols'):
        assert plan("butterfly", wiretap="nodes").modes == [(1, 0), (2, 0)]


def test_edges_changes_no_plan_and_max_level_skips_the_levels_above():
    assert plan("paper", wiretap="edges").export() == plan("paper").export()
    for construction in ("1", "2", "3", "universal"):
        code = oracle.Code(plan("combination,5,4", max_level=1, construction=construction).export())
        assert set(code.precoders) == {(rate, level) for level in (0, 1) for rate in range(1, 5 - level)}
        assert not any(code.leak((3, 1), [edge]) for edge in code.edges)
    assert plan(DUCTS, max_level=1).summary()["rates"] == [4, 2]
    assert plan("layered,20,1", max_level=2).construction == "1"


def test_too_many_unions_give_a_universal_plan_that_says_so():
    sets = {f"pair {number}": [f"e{number}", f"e{number + 1}"] for number in range(1, 40, 2)}
    graph = nx.MultiDiGraph([("s", "t")] * 40)
    made = plan(graph, wiretap=sets)
    assert made.construction == "universal" and "too many to list" in made.reason
    assert made.summary()["keys"] == list(range(0, 40, 2))
    with pytest.raises(InputError, match=r"too many to list.*--construction universal"):
        plan(graph, wiretap=sets, construction=1)


@pytest.mark.parametrize("seed", range(4))
def test_the_keys_of_a_level_whose_unions_are_not_listed_still_cover_every_union(seed, monkeypatch):
    monkeypatch.setattr("slnc.controller.plans.choosing.AUTO_BUDGET", Budget(sets=1, visits=10**6))
    rng = random.Random(seed)
    sets = {f"set {number}": rng.sample([f"e{edge}" for edge in range(1, 11)], 3) for number in range(5)}
    if seed == 0:  # the largest set is no part of the largest union of two
        sets = {"middle": ["e2", "e3", "e4", "e5"], "left": ["e1", "e2", "e3"], "right": ["e4", "e5", "e6"]}
        sets["apart"] = ["e7"]
    made = plan(nx.MultiDiGraph([("s", "t")] * 10), wiretap=sets)
    assert made.construction == "universal"
    for level, keys in enumerate(made.summary()["keys"]):
        assert keys >= max(map(len, unions(sets, level)))


@pytest.mark.parametrize("construction", ["1", "2", "universal", "strong"])
def test_sets_and_keys_live_through_plan_files_exports_and_networkx(construction, tmp_path):
    made = plan(DUCTS, construction=construction)
    save_plan(made, tmp_path / "plan.json")
    (tmp_path / "code.json").write_text(json.dumps(made.export()))
    assert load_plan(tmp_path / "plan.json").export() == made.export()
    imported = load_plan(tmp_path / "code.json")
    assert imported.export() | {"construction": construction} == made.export()
    assert imported.construction == ("given" if construction in "12" else construction)
    imported.verify(second_opinion=construction == "1")
    assert load(made.topology.to_networkx()) == made.topology


@pytest.mark.parametrize("construction", ["1", "universal"])
def test_a_code_that_a_set_can_read_is_refused_by_that_sets_name(construction, tmp_path):
    sets = {"street": ["e1", "e2"], "tunnel": ["e12"]}
    made = plan(DUCTS, wiretap="edges", construction=construction, max_level=1)
    save_plan(made, tmp_path / "plan.json")
    stored = json.loads((tmp_path / "plan.json").read_text())
    stored |= {"version": 4, "wiretap": sets, "modes": [[*mode, mode.level] for mode in made.modes]}
    for document in (stored, made.export() | {"wiretap": sets}):
        (tmp_path / "edited.json").write_text(json.dumps(document))
        with pytest.raises(VerificationError, match='tapping "street" leaks 1 of') as caught:
            load_plan(tmp_path / "edited.json")
        assert caught.value.witness["sets"] == ["street"]


def test_own_precoders_may_have_as_many_keys_as_their_sets_need():
    made = plan(DUCTS)
    own = custom_plan(made.code, {(2, 1): made.family.transformation(made.region.resolve(2, 1))})
    assert own.export()["modes"][0]["keys"] == 2
    with pytest.raises(VerificationError, match="tapping"):
        custom_plan(made.code, {(3, 1): made.family.transformation(made.region.resolve(2, 1))})
    with pytest.raises(InputError, match="does not fit"):
        custom_plan(made.code, {(5, 1): made.family.transformation(made.region.resolve(2, 1))})


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ({"duct": ["e1", "e99"]}, 'set "duct" has the unknown edge "e99"'),
        ({"duct": "e1, e2"}, "each id in its own quotes"),
        ({"duct": []}, 'set "duct" is empty'),
        ({"duct": [["e1"]]}, 'set "duct" must be a list'),
        ({"e1": ["e2"]}, 'set "e1" has the id of an edge'),
        ({}, "a list of edges under each name"),
        ({"north": ["e1", "e2", "e3"]}, 'set "north" alone cuts sink "t1" off'),
        ("ducts", 'there is no file "ducts"'),
        (7, 'wiretap is "edges", "nodes"'),
    ],
)
def test_a_bad_set_is_named(sets, message):
    with pytest.raises((TopologyError, InputError), match=message):
        plan("paper", wiretap=sets)


@pytest.mark.parametrize(
    "text", ['duct = ["e1", "e5"]', '\ufeff[wiretap]\r\nduct = ["e1", "e5", "e1"]\r\n', '{"duct": ["e1", "e5"]}']
)
def test_a_file_of_sets_is_toml_or_json(text, tmp_path):
    (tmp_path / "sets").write_text(text)
    assert info("paper", wiretap=tmp_path / "sets")["wiretap"] == {"duct": ["e1", "e5"]}


@pytest.mark.parametrize(("text", "message"), [('// ducts\n{"duct": ["e1"]}', "not valid JSON"), ('["e1"]', "a table")])
def test_a_faulty_json_file_of_sets_is_not_taken_for_toml(text, message, tmp_path):
    (tmp_path / "sets.json").write_text(text)
    with pytest.raises(TopologyError, match=message):
        plan("paper", wiretap=tmp_path / "sets.json")


def test_modes_outside_the_region_are_refused_with_those_inside():
    region = plan(DUCTS).region
    assert (region.resolve(None, 1), region.resolve(1, None), region.resolve(0, None)) == ((2, 1), (1, 2), (0, 2))
    with pytest.raises(InputError, match="rates up to 4 at level 0, 2 at level 1, 1 at level 2"):
        region.resolve(3, 1)


def test_no_sets_of_the_highest_level_hear_every_share_of_an_answer():
    answering = 0
    for seed in range(60):
        made, sets = planned_against_random_sets(seed)
        for sink in made.topology.sinks if made else ():
            paths = [[made.links.edges[edge].id for edge in path] for path in routes(made, sink)]
            assert len({edge for path in paths for edge in path}) == sum(map(len, paths))
            for union in unions(sets, max(mode.level for mode in made.modes)) if paths else ():
                assert any(union.isdisjoint(path) for path in paths)
            answering += bool(paths)
    assert answering > 40


def test_a_set_is_found_however_its_accents_are_typed():
    made = plan("paper", wiretap={"gal\u00e9rie": ["e1", "e2"]})
    assert made.leak(3, 0, ["gale\u0301rie"]) == 2


def test_a_region_that_is_large_or_no_triangle_is_told_in_a_few_lines():
    assert plan(DUCTS).region.picture(Mode(2, 1)).splitlines() == [
        "level 2: rates up to 1",
        "level 1: rates up to 2  [*] rate 2",
        "level 0: rates up to 4",
    ]
    assert plan("layered,20,1").region.picture(Mode(19, 1)) == "every mode with rate + level <= 20  [*] (19, 1)"
    assert plan("layered,20,1", max_level=1).region.picture(Mode(0, 9)).splitlines() == [
        "level 9: no data  [*] rate 0",
        "level 1: rates up to 19",
        "level 0: rates up to 20",
    ]


@pytest.mark.parametrize("sets", [{"x": ["e1", "e4"], "y": ["e2", "e3"]}, {"x": ["e1", "e3"], "y": ["e2", "e4"]}])
def test_answers_go_around_a_set_that_lies_on_all_the_shortest_routes(sets):
    """The relay passes each set's symbol on within that set. The shortest routes cross the sets in one case."""
    graph = nx.MultiDiGraph([("s", "m")] * 2 + [("m", "t")] * 2)
    kernel = [[0, 1], [1, 0]] if "e4" in sets["x"] else [[1, 0], [0, 1]]
    nx.set_node_attributes(graph, {"s": [[1, 0], [0, 1]], "m": kernel}, "kernel")
    made = plan(graph, wiretap=sets)
    paths = [{made.links.edges[edge].id for edge in path} for path in routes(made, "t")]
    assert all(any(path.isdisjoint(edges) for path in paths) for edges in sets.values())


@pytest.mark.parametrize("level", [1.5, "1", None, True])
@pytest.mark.parametrize("topology", [DUCTS, "paper"])
def test_the_level_of_the_sets_to_list_is_a_whole_number(topology, level):
    with pytest.raises(InputError, match="the level must be a whole number"):
        wiretap_sets(topology, level)
