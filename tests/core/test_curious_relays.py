"""What a relay learns, against the oracle; and that no other choice of edges would have told relays less."""

import itertools
from collections import Counter

import networkx as nx
import pytest
from helpers import DATA, min_cut, random_network
from oracle import Code

from slnc.controller import InputError, load_plan, plan
from slnc.controller.experiments.scenario import load_scenario
from slnc.controller.progress import silent
from slnc.topologies import load


def ranks_by_the_oracle(made):
    code, network = Code(made.export()), made.code.network
    relays = set(network.nodes) - {network.source, *network.sinks}
    return {relay: code.leak((made.capacity, 0), code.inputs(relay)) for relay in relays}


@pytest.mark.parametrize(
    ("topology", "most"), [("layered,4,3", 1), ("layered,3,5", 1), ("layered,6,4", 1), ("paper", 2)]
)
def test_relays_hear_as_little_as_the_network_allows(topology, most):
    made = plan(topology)
    assert made.capacity == load(topology).capacity
    assert made.relay_ranks() == ranks_by_the_oracle(made) and max(made.relay_ranks().values()) == most


def most_inputs(network, edges):
    heads = Counter(edge.head for edge in edges if edge.head not in network.sinks)
    return max([1, *heads.values()])


@pytest.mark.parametrize("greedy", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_no_part_of_the_network_has_full_capacity_with_fewer_inputs_at_its_relays(seed, greedy, monkeypatch):
    if not greedy:
        monkeypatch.setattr("slnc.topologies.quiet_paths._route_in_turn", lambda part: set(range(len(part.edges))))
    network = random_network(seed, 12)
    made = plan(network)
    limit = most_inputs(network, made.code.network.edges) - 1
    relays = [name for name in network.nodes if name not in network.sinks and len(network.incoming[name]) > limit]
    for kept in (
        itertools.product(*(itertools.combinations(network.incoming[r], limit) for r in relays)) if limit else ()
    ):
        arcs = [(e.tail, e.head) for at, e in enumerate(network.edges) if e.head not in relays or at in sum(kept, ())]
        assert min(min_cut(arcs, "s", sink) for sink in network.sinks) < made.capacity
    assert made.capacity == network.capacity


def test_the_solver_finds_what_routing_one_sink_after_the_other_misses():
    links = "s-a s-b a-x b-x x-t1 x-t2 s-t1 a-t2"  # t1 takes a-x first, and t2 needs b-x
    graph = nx.MultiDiGraph([link.split("-") for link in links.split()])
    options = {"source": "s", "sinks": ["t1", "t2"]}
    assert plan(graph, paths="shortest", **options).relay_ranks()["x"] == 2
    assert plan(graph, **options).relay_ranks()["x"] == 1


@pytest.mark.parametrize(("order", "construction"), [(5, "1"), (5, "2"), (2, "universal")])
def test_any_question_about_edges_and_nodes(order, construction):
    made = plan("paper", field=order, construction=construction)
    code = Code(made.export())
    for mode, edge, nodes in itertools.product(made.modes, [[], ["e1"]], [[], ["v3"], ["v1", "v4"], ["t1"]]):
        heard = [*edge, *(each for node in nodes for each in code.inputs(node))]
        assert made.leak(*mode, edges=edge, nodes=nodes) == code.leak(mode, heard)
    assert (made.leak(2, 1, nodes="s"), made.leak(0, 3, nodes=["s"]), made.leak(1, 0, "e1")) == (2, 0, 1)


def test_what_the_code_does_not_use_tells_nothing_and_what_does_not_exist_is_refused():
    made = plan("layered,3,2")
    unused = [edge.id for edge in made.topology.edges if edge not in made.code.network.edges]
    assert unused and made.leak(3, 0, unused) == 0
    for options, phrase in (({"edges": ["e99"]}, "does not exist"), ({"nodes": ["v9"]}, "unknown node")):
        with pytest.raises(InputError, match=phrase):
            made.leak(1, 1, **options)


@pytest.mark.parametrize(
    ("words", "sentence"),
    [
        ("paper", 'From level 2 on, no single relay learns anything. Below that, "v3" hears 2'),
        ("layered,4,3", "From level 1 on"),
        ("layered,4,3 --paths shortest", 'No level keeps the message from every single relay: "v2_1" hears 4'),
    ],
)
def test_verify_says_it_in_words(cli, words, sentence):
    cli.here("plan", *words.split(), "-o", "plan.json")
    assert sentence in cli.here("verify", "plan.json").out
    assert cli.here("verify", "plan.json", "--json").json["relay_ranks"] == ranks_by_the_oracle(load_plan("plan.json"))


def test_given_kernels_are_kept():
    assert plan(DATA / "paper-gf5.toml").export()["kernels"]["v3"] == [[4], [1]]


def test_a_stored_scenario_that_names_an_edge_of_the_shortest_paths_still_runs_on_it(tmp_path):
    shortest, quiet = (plan("layered,4,3", paths=paths).code.network for paths in ("shortest", "quiet"))
    edge = min(shortest.edge_index.keys() - quiet.edge_index.keys())
    text = f'topology = "layered,4,3"\nseconds = 1\nevents = [{{ at = 0, tap = ["{edge}"] }}]\n'
    (path := tmp_path / "old.toml").write_text(text)
    with pytest.warns(UserWarning, match='add paths = "shortest"'):
        assert load_scenario(path, silent).plan.code.network == shortest
    path.write_text(text + 'paths = "quiet"')
    with pytest.raises(InputError, match="does not use edge"):
        load_scenario(path, silent)
