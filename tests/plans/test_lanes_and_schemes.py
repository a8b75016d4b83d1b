"""Plans over unequal links, and the schemes beside coding, against the definition."""

import dataclasses
import itertools
import json
import random
import warnings

import networkx as nx
import oracle
import pytest
from helpers import DATA, min_cut, random_network, rediris

from slnc.controller import InputError, VerificationError, load_plan, plan, save_plan
from slnc.controller.core.schemes import draws
from slnc.controller.emulation.framing import code_format
from slnc.topologies import TopologyError, load


def with_bandwidths(seed):
    network, rng = random_network(seed), random.Random(seed)
    edges = tuple(dataclasses.replace(edge, bw=rng.choice([1, 2, 3.5])) for edge in network.edges)
    return dataclasses.replace(network, edges=edges)


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return plan(*arguments, **options)


def lanes_by_link(export):
    lanes = {}
    for edge in export["edges"]:
        lanes.setdefault(edge.get("link", edge["id"]), []).append(edge)
    return lanes


def check_against_links(export):
    code, lanes = oracle.Code(export), lanes_by_link(export)
    for rate, level in code.precoders:
        assert all(code.leak((rate, level), code.inputs(sink)) == rate for sink in export["sinks"])
        for tapped in itertools.combinations(lanes.values(), level):
            assert code.leak((rate, level), [edge["id"] for link in tapped for edge in link]) == 0


def only_copies(export):
    columns = (column for kernel in export["kernels"].values() for column in zip(*kernel, strict=True))
    return all(sorted(column) == [0] * (len(column) - 1) + [1] for column in columns)


@pytest.mark.parametrize("scheme", ["coded", "forwarding"])
@pytest.mark.parametrize("seed", range(8))
def test_level_r_is_secure_against_r_whole_links_and_no_link_is_overbooked(seed, scheme):
    made = quietly(with_bandwidths(seed), unit=1, scheme=scheme)
    export, summary = made.export(), made.summary()
    check_against_links(export)
    assert all(len(lanes) <= lanes[0]["bw"] for lanes in lanes_by_link(export).values())
    assert all(mbit <= bound for mbit, bound in zip(summary["mbit"], summary["bound_mbit"], strict=True))
    assert only_copies(export) or scheme == "coded"


def test_on_rediris_lanes_beat_the_tree_and_stay_in_the_base_field():
    made, tree = rediris(unit="auto"), rediris(scheme="tree")
    summary = made.summary()
    assert (summary["unit"], summary["rates"], summary["optimal"], made.construction) == (6.22, [21, 5], True, "1")
    assert summary["bound_mbit"] == [163.44, 63.44] and summary["mbit"][0] > 1.3 * tree.summary()["mbit"][0]
    assert made.leak(5, 1, ["e13"]) == 0 < made.leak(5, 1, ["e13", "e17"])


@pytest.mark.parametrize("options", [{"unit": 2}, {"scheme": "rlnc"}, {"field": 7}, {"construction": "strong"}])
def test_the_predicted_goodput_is_what_the_real_frames_hold(options):
    made = plan(nx.MultiDiGraph([("s", "t", {"bw": 4})] * 3), **options)
    code, summary = code_format(made, 1500), made.summary()
    generations = 4e6 / 8 / 1514 / max(made.lanes.values())
    expected = [generations * (code.block_bytes(rate) - 32) * 8e-6 for rate in summary["rates"]]
    assert summary["mbit"] == pytest.approx(expected, abs=1e-3)


def test_a_link_without_a_bandwidth_gets_a_stated_one():
    graph = nx.MultiDiGraph([("s", "m", {"bw": 2}), ("m", "t", {})])
    with pytest.warns(match='"e2" has no bw; the plan counts on 2 Mbit/s'):
        made = plan(graph, unit=1, for_level=0)
    assert made.lanes == {"e1": 2, "e2": 2} and made.topology.edges[1].bw == 0


@pytest.mark.parametrize(("topology", "rates"), [("butterfly", [2, 1, 1, 2]), ("paper", [3, 2, 1, 3])])
def test_each_scheme_reaches_its_own_rate(topology, rates):
    exports = [plan(topology, scheme=scheme).export() for scheme in ("coded", "forwarding", "tree", "rlnc")]
    assert [export["capacity"] for export in exports] == rates
    assert [only_copies(export) for export in exports] == [False, True, True, False]
    for export in exports:
        oracle.Code(export).check_by_brute_force()
    assert [set(row) for row in exports[2]["modes"][0]["precoder"]] == [{1}]


def test_random_relays_use_every_edge_and_no_draw_nor_any_missing_input_opens_a_leak():
    made, rng = plan("layered,3,2", scheme="rlnc"), random.Random(0)
    assert made.links.edges == made.topology.edges
    export, found = made.export(), draws(made.code, seed=5)
    assert len({str(draw["v2_1"]) for draw in found}) == 16
    for draw in found[:3]:
        kernels = {name: draw[name].tolist() for name in export["kernels"]}
        oracle.Code(export | {"kernels": kernels, "modes": export["modes"]}).check_by_brute_force()
        kernels = {
            name: [[value * rng.randint(0, 1) for value in row] for row in rows] for name, rows in kernels.items()
        }
        code = oracle.Code(export | {"kernels": kernels})
        assert not any(code.leak((2, 1), [edge]) for edge in code.edges)


def test_random_relays_get_keys_for_all_that_a_set_could_hear(tmp_path):
    made = plan("layered,3,2", scheme="rlnc", wiretap={"duct": ["e4", "e5"], "other": ["e4", "e7"]})
    assert made.summary()["keys"] == [0, 2, 2]
    fixed = plan("paper", construction="universal", wiretap={"after": ["e6", "e10"]}, seed=1).export()
    fixed["modes"] = plan("paper", construction="universal", seed=1).export(2, 1)["modes"]
    for export, complaint in ((fixed, "may show its taps 2 symbols"), (plan("paper").export(), "universal precoder")):
        (tmp_path / "code.json").write_text(json.dumps(export | {"scheme": "rlnc"}))
        with pytest.raises(VerificationError, match=complaint):
            load_plan(tmp_path / "code.json")


def test_a_code_that_calls_itself_forwarding_must_only_copy(tmp_path):
    (tmp_path / "code.json").write_text(json.dumps(plan("butterfly").export() | {"scheme": "forwarding"}))
    with pytest.raises(VerificationError, match='"v3" does more than copy'):
        load_plan(tmp_path / "code.json")


@pytest.mark.parametrize("scheme", ["coded", "forwarding", "tree", "rlnc"])
def test_lanes_and_schemes_live_through_plan_files_and_exports(scheme, tmp_path):
    made = quietly(with_bandwidths(2), unit=1, scheme=scheme)
    save_plan(made, tmp_path / "plan.json")
    (tmp_path / "code.json").write_text(json.dumps(made.export()))
    assert load_plan(tmp_path / "plan.json").summary() == made.summary()
    imported = load_plan(tmp_path / "code.json")
    assert (imported.scheme, imported.lanes) == (scheme, made.lanes)
    assert imported.export()["modes"] == made.export()["modes"]


def test_the_bound_of_a_saved_plan_still_counts_the_directions_that_it_left_unused(tmp_path):
    save_plan(rediris(), tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json").summary()["bound_mbit"] == [163.44, 63.44, 12.44]


@pytest.mark.parametrize("name", ["plan-v4-lanes.json", "export-v3-lanes.json"])
def test_stored_files_with_sets_and_lanes_open_whole(name):
    loaded = load_plan(DATA / name)
    assert (dict(loaded.lanes), dict(loaded.topology.wiretap)) == ({"e1": 2, "e2": 1, "e3": 2}, {"duct": ("e1", "e2")})
    assert loaded.export()["modes"] == json.loads((DATA / "export-v3-lanes.json").read_text())["modes"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "tree", "for_level": 1}, "a tree has no level 1"),
        ({"scheme": "tree", "construction": "universal"}, "a tree is uncoded"),
        ({"scheme": "rlnc", "construction": 1}, "random relays have others"),
        ({"scheme": "rlnc", "field": 3}, "too small for --scheme rlnc"),
        ({"for_level": 0}, "add --unit auto"),
        ({"unit": 1, "for_level": 2, "max_level": 1}, "is above --max-level 1"),
        ({"unit": "auto"}, "no link has one"),
        ({"unit": 0}, 'the unit is "auto", or a bandwidth'),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(options, message):
    with pytest.raises((InputError, TopologyError), match=message):
        plan("paper", **options)


def test_given_kernels_leave_no_room_for_lanes_or_another_scheme():
    for options in ({"scheme": "rlnc"}, {"scheme": "forwarding"}, {"unit": 1}):
        with pytest.raises(InputError, match="makes kernels of its own"):
            plan(DATA / "paper-gf5.toml", **options)


@pytest.mark.parametrize("seed", range(6))
def test_the_modes_that_a_failure_stops(seed):
    made = quietly(with_bandwidths(seed), unit=1)
    code, lanes = oracle.Code(made.export()), lanes_by_link(made.export())
    link_of = {edge["id"]: link for link, edges in lanes.items() for edge in edges}

    def carries(link, down):
        needed = (link_of[edge] for lane in lanes[link] for edge in code.terms(lane["id"]) or ())
        return link != down and all(carries(each, down) for each in needed)

    for row in made.link_failures():
        for sink in made.links.sinks:
            heard = [edge for edge in code.inputs(sink) if carries(link_of[edge], row["edge"])]
            stopped = [mode for mode in code.precoders if code.leak(mode, heard) < mode[0]]
            assert [tuple(mode.values()) for mode in row["stops"].get(sink, [])] == stopped

    random_relays = plan(random_network(seed), scheme="rlnc")
    for row in random_relays.link_failures():
        left = [(edge.tail, edge.head) for edge in random_relays.topology.edges if edge.id != row["edge"]]
        cut = min(min_cut(left, "s", sink) for sink in random_relays.links.sinks)
        assert [tuple(mode.values()) for mode in row["working"]] == [m for m in random_relays.modes if sum(m) <= cut]


@pytest.mark.parametrize("options", [{"unit": 1}, {"scheme": "forwarding"}, {"source": "s", "sinks": ["t"]}], ids=str)
def test_the_sets_of_a_loaded_networks_relays_follow_a_new_orientation(options):
    links = [("s", "a", 1), ("s", "b", 3), ("a", "b", 2), ("a", "t", 3), ("b", "t", 1), ("s", "t", 1)]
    graph = nx.Graph([(one, other, {"bw": bw}) for one, other, bw in links])
    loaded = load(graph, source="t", sinks=["s"], wiretap="nodes")
    for network in (loaded, load(graph, source="s", sinks=["t"], wiretap="nodes")):
        made = plan(network, **options)
        entering = {relay: tuple(edge.id for edge in made.topology.edges if edge.head == relay) for relay in "ab"}
        assert made.topology.wiretap == entering
        code = oracle.Code(made.export())
        modes = [mode for mode in code.precoders if mode[1] == 1]
        assert modes and not any(code.leak(mode, code.inputs(relay)) for mode in modes for relay in "ab")


def test_a_link_that_a_loaded_network_left_out_does_not_return_as_one_that_cannot_be_tapped():
    links = {"sa": 1, "sb": 4, "ab": 4, "ba": 4, "at": 4, "bt": 1}
    for bandwidths in (links, links | {"sa": 4, "sb": 1, "at": 1, "bt": 4}):
        graph = nx.DiGraph([(*name, {"bw": bw, "id": name}) for name, bw in bandwidths.items()])
        loaded = load(graph, source="s", sinks=["t"], wiretap={"duct": ["ab", "ba"]})
        export = plan(loaded, unit=1, for_level=0).export()
        code, lanes = oracle.Code(export), lanes_by_link(export)
        duct = [lane["id"] for link in ("ab", "ba") for lane in lanes.get(link, ())]
        assert not any(code.leak(mode, duct) for mode in code.precoders if mode[1] == 1)


def test_a_comparison_does_not_depend_on_the_plan_that_it_stands_beside(cli):
    network = ["torus,3,3", "--source", "s1x1", "--sink", "s2x2", "--compare", "--json"]
    schemes = cli.here("plan", *network, "--scheme", "tree").json["comparison"]["schemes"]
    assert [schemes[name]["rates"][0] for name in ("coded", "forwarding", "tree", "rlnc")] == [4, 4, 1, 4]
    cli.here("info", *network, "--for-level", 0).refused(2, "need links with a bandwidth")


def test_the_commands_advise_lanes_compare_the_schemes_and_tell_of_failures(cli):
    network = [DATA.parents[1] / "examples/rediris.csv", "--source", "Nacional", "--sink", "Valencia"]
    for command in ("info", "plan"):
        assert "With --unit auto a plan carries about" in cli.here(command, *network).out
    assert "--unit" not in cli.here("plan", "paper").out
    schemes = cli.here("info", "butterfly", "--compare", "--json").json["comparison"]["schemes"]
    rates = {name: each["rates"] for name, each in schemes.items()}
    assert rates == {"coded": [2, 1], "forwarding": [1], "tree": [1], "rlnc": [2, 1]}
    assert "e3, e8: t1 can decode only (1, 0)" in cli.here("plan", "butterfly", "--failures").out
    cli.here("up", "paper", "--scheme", "tree", "--level", 1).refused(2, "every link of a tree carries the whole")
