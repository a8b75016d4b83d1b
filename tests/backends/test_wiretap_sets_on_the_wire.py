"""Wiretap sets and the strong construction against real taps, on both back ends."""

import itertools
import random

import networkx as nx
import pytest
from helpers import ROOT, need

from slnc.controller import Emulation, InputError, run_scenario

DUCTS = ROOT / "examples" / "ducts.toml"
PACKETS = [random.Random(number).randbytes(1000) for number in range(200)]


def heard(emulation, *taps):
    """The result of each tap, on the same packets."""
    listening = [emulation.tap(*names).listen() for names in taps]
    emulation.send(PACKETS)
    for sink in emulation.plan.topology.sinks:
        assert list(map(bytes, emulation.receive(sink, len(PACKETS)))) == PACKETS
    return [tap.stop() for tap in listening]


def test_a_duct_learns_nothing_from_the_plan_for_ducts_and_a_tap_outside_the_model_is_told(backend):
    with Emulation(DUCTS, backend=backend) as emulation:
        street, two_ducts, elsewhere = heard(emulation, ["street"], ["street", "bridge"], ["street", "e3"])
        assert (street.verdict, street.edges, street.sets) == ("secure", ["e1", "e2"], ["street"])
        assert (two_ducts.leaked, two_ducts.sets, two_ducts.outside_sets) == (1, ["street", "bridge"], [])
        assert (elsewhere.leaked, elsewhere.outside_sets) == (1, ["e3"])
        assert [each.modes[0]["within_model"] for each in (street, two_ducts, elsewhere)] == [True, False, False]

        assert emulation.switch(level=2) == (1, 2)
        assert heard(emulation, ["street", "bridge"])[0].verdict == "secure"
        updates = {name: node["configurations"] for name, node in emulation.status()["nodes"].items()}
        assert updates == dict.fromkeys(updates, 1) | {"centre": 2}


def test_a_duct_reads_part_of_the_plan_for_single_edges():
    with Emulation(DUCTS, backend="sim", wiretap="edges") as emulation:
        (street,) = heard(emulation, ["e1", "e2"])
        with pytest.raises(InputError, match="a plan has its wiretap fixed"):
            Emulation(emulation.plan, wiretap="nodes")
    assert (street.verdict, street.leaked, street.modes[0]["within_model"]) == ("leaks", 1, False)


def test_a_level_may_be_higher_than_the_capacity():
    with Emulation("paper", backend="sim", wiretap="nodes", level=4) as emulation:
        assert heard(emulation, ["v1", "v2", "v3", "v4"])[0].verdict == "secure"


def test_a_strong_plan_gives_no_bare_symbol_and_corrects_a_jammer(backend):
    with Emulation("combination,4,3", backend=backend, construction="strong", rate=3, level=0) as emulation:
        (two_edges,) = heard(emulation, ["e1", "e2"])
        assert (two_edges.leaked, two_edges.modes[0]["bare_symbols"], two_edges.recovered_bytes) == (2, [], 0)
        emulation.switch(2, 1)
        assert heard(emulation, ["e1"])[0].verdict == "secure"
        emulation.switch(1, 0)
        emulation.link("e1", corrupt=100)
        heard(emulation)


def test_a_scenario_takes_sets_from_a_file_beside_it_or_from_a_table(tmp_path):
    (tmp_path / "sets.toml").write_text('duct = ["e1", "e2"]')
    for number, sets in enumerate(['"sets.toml"', '{ duct = ["e1", "e2"] }']):
        (tmp_path / "run.toml").write_text(
            f'topology = "paper"\nbackend = "sim"\nwiretap = {sets}\nseconds = 0.3\ntraffic = {{ mbit = 5 }}\n'
            'events = [{ at = 0, tap = ["duct"] }]\nexpect = { leaked = 0 }'
        )
        summary = run_scenario(tmp_path / "run.toml", tmp_path / f"logs{number}")
        assert summary["passed"] and [(tap["edges"], tap["rate"]) for tap in summary["taps"]] == [("e1 e2", 1)]


def pings_answered(emulation, sink):
    command = ["ping", "-n", "-c", "3", "-i", "0.2", "-W", "1", emulation.status()["nodes"][sink]["address"]]
    return emulation.popen("s", command, stdout=-1, text=True).communicate()[0].count(" bytes from ")


def two_wide(**kernels):
    """A chain of relays with these kernels, and two edges from each node to the next."""
    graph = nx.MultiDiGraph([pair for pair in itertools.pairwise(["s", *kernels, "t"]) for _ in range(2)])
    nx.set_node_attributes(graph, kernels | {"s": [[1, 0], [0, 1]]}, "kernel")
    return graph


@pytest.mark.mininet
def test_answers_avoid_routes_that_one_set_hears_all_of():
    need("ping")
    sets = {"x": ["e1", "e4"], "y": ["e2", "e3"]}  # each is on both e1, e3 and e2, e4
    with Emulation(two_wide(m=[[0, 1], [1, 0]]), wiretap=sets) as emulation, emulation.tap("x") as tap:
        assert pings_answered(emulation, "t") == 3
    assert [(row["generations"], row["verdict"]) for row in tap.result.way_back] == [(3, "secure")]


@pytest.mark.mininet
def test_a_sink_with_no_secret_routes_says_so_and_sends_nothing(cli):
    need("ping")
    sets = {"x": ["e1", "e3"], "y": ["e2", "e5"], "sum": ["e4", "e6"]}
    with Emulation(two_wide(a=[[1, 1], [0, 1]], b=[[1, 0], [1, 1]]), wiretap=sets) as emulation:
        assert pings_answered(emulation, "t") == 0
        sink = emulation.status()["nodes"]["t"]
        assert (sink["can_answer"], sink["back_frames_out"], sink["dropped"]["no_secret_path"]) == (False, 0, 3)
        assert "t cannot answer: no disjoint paths back" in cli.ok("status", "--name", emulation.name)
