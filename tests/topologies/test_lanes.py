import dataclasses
import itertools
import math
import random

import networkx as nx
import numpy as np
import pytest
from lane_oracle import (
    ADVERSARIES,
    check_network,
    least_flow,
    make_graph,
    members,
    merit,
    orientations,
    random_case,
    rediris,
)

from slnc.topologies import TopologyError
from slnc.topologies.readers import read
from slnc.topologies.solvers.lanes import choose_lanes, estimate


def choose(graph, unit=1, level=1, sets=None, time_limit=60):
    """The result, which is checked to be valid, and its merit."""
    result = choose_lanes(graph, graph.source, graph.sinks, unit=unit, level=level, sets=sets, time_limit=time_limit)
    check_network(graph, result.network, result.lanes, result.unit)
    flow = least_flow(graph, result.network.edges, result.lanes)
    assert 1 <= flow <= 64
    return result, merit(graph, result.network.edges, result.lanes, flow, sets, level)


def best_merit(graph, sets, level):
    """Over every orientation and every vector of lanes, with a unit of 1. The flow is the least of all the cuts."""
    others = [name for name in graph.nodes if name != graph.source]
    sides = [set(side) for size in range(len(others)) for side in itertools.combinations(others, size + 1)]
    sides = [side for side in sides if side & set(graph.sinks)]
    merits = []
    for edges in orientations(graph):
        vectors = np.array(list(itertools.product(*(range(math.floor(edge.bw) + 1) for edge in edges))))
        cuts = np.array([[edge.tail not in side and edge.head in side for edge in edges] for side in sides])
        heard = np.array([[edge.id in links for edge in edges] for links in members(graph, edges, sets)])
        flows = (vectors @ cuts.T).min(axis=1)
        loads = -np.sort(-vectors @ heard.T)
        rates = [flows - loads[:, :other].sum(axis=1) for other in range(max(level, 1) + 1)]
        for reached in range(level + 1):
            table = np.column_stack([rates[reached], rates[0], rates[1], -vectors.sum(axis=1)])
            if len(table := table[rates[reached] >= 1]):
                merits.append((reached, *max(table.tolist())))
    return max(merits)


@pytest.mark.parametrize("adversary", ADVERSARIES)
@pytest.mark.parametrize("seed", range(9))
def test_the_rate_and_the_ties_are_the_best_of_an_exhaustive_search(seed, adversary, monkeypatch):
    graph, sets = random_case(seed, adversary)
    level = seed // 3
    expected = best_merit(graph, sets, level)
    assert choose(graph, 1, level, sets, time_limit=0)[1] <= expected
    result, found = choose(graph, 1, level, sets)
    assert (found, result.optimal) == (expected, True)

    monkeypatch.setattr("slnc.topologies.solvers.lanes.search", lambda problem, start, budget: start)
    assert choose(graph, 1, level, sets)[1] == expected


@pytest.mark.parametrize("seed", range(4))
def test_the_solver_finds_the_best_rate_at_level_2(seed, monkeypatch):
    monkeypatch.setattr("slnc.topologies.solvers.lanes.search", lambda problem, start, budget: start)
    rng = random.Random(seed)
    ends = [("s", "t1")] * 3 + [("s", "t2")] * 2 + [("t1", "t2")] * 2
    graph = make_graph([(*pair, rng.randint(1, 4)) for pair in ends])
    found = choose(graph, level=2)[1]
    assert found[0] == 2
    assert found == best_merit(graph, None, 2)


@pytest.mark.parametrize("adversary", ADVERSARIES)
@pytest.mark.parametrize("seed", range(3))
def test_auto_is_near_the_best_unit_and_the_estimate_is_no_higher_than_fractions_allow(seed, adversary):
    graph, sets = random_case(seed, adversary, links=9, widths=(2, 3, 5, 8))
    result, (level, rate, *_) = choose(graph, "auto", 1, sets)
    fine_level, fine_rate, *_ = choose(graph, 0.5, 1, sets)[1]
    assert (level, rate * result.unit) >= (fine_level, 0.96 * 0.5 * fine_rate)
    assert estimate(graph, "s", graph.sinks, level=1, sets=sets) <= rate * result.unit / 0.96


def test_rediris_at_level_1():
    graph = rediris()
    result, (level, rate, flow, *_) = choose(graph, "auto")
    assert (result.unit, level, rate, flow, result.optimal) == (6.22, 1, 5, 21, True)
    assert estimate(graph, graph.source, graph.sinks, level=1) == pytest.approx(31.1)


@pytest.mark.parametrize("level", [0, 1, 2])
def test_auto_keeps_a_bandwidth_that_all_links_share(level):
    paper = read("paper")
    graph = dataclasses.replace(paper, links=tuple(dataclasses.replace(link, bw=10) for link in paper.links))
    result, found = choose(graph, "auto", level)
    assert (result.unit, found[:2]) == (10, (level, 3 - level))
    assert result.network.edges == graph.links


def test_auto_splits_equal_links_where_that_gains():
    graph = make_graph([("s", "t", 10)] * 3)
    pairs = {"x": ["e0", "e1"], "y": ["e1", "e2"], "z": ["e0", "e2"]}
    assert choose(graph, "auto", 1, pairs)[0].unit == 10
    # One link that cannot be tapped ends in a relay whose two other links can.
    graph = make_graph([("s", "a", 10), ("a", "t", 10), ("a", "t", 10)])
    result, found = choose(graph, "auto", 1, {"x": ["e1"], "y": ["e2"]})
    assert (result.unit, found[:2]) == (5, (1, 1))


def test_auto_does_not_raise_n_past_32_for_a_tie():
    graph = make_graph([("s", "t", 1000), ("s", "t", 1)])
    assert choose(graph, "auto")[1][:3] == (1, 1, 32)
    assert choose(graph, 1)[1][:3] == (1, 1, 64)


@pytest.mark.parametrize(("bw", "unit", "lanes"), [(0.3, 0.1, 3), (6.22, 6.22, 1), (2.99, 1, 2), (1e6, 1e-3, 64)])
def test_a_link_has_as_many_lanes_as_fit(bw, unit, lanes):
    assert choose(make_graph([("s", "t", bw)]), unit, level=0)[0].lanes == {"e0": lanes}


def test_behind_a_bridge_the_plan_is_for_level_0():
    graph = make_graph([("s", "a", 5), ("a", "t", 2), ("a", "t", 2)])
    result, found = choose(graph, level=1000)
    assert (found[:2], result.optimal) == ((0, 4), True)
    assert estimate(graph, "s", ["t"], level=1) == 0


def test_an_exact_graph_is_used_as_written():
    links = [("s", "t", 1), ("s", "a", 1), ("t", "a", 1)]
    assert choose(make_graph(links), level=0)[0].lanes == {"e0": 1, "e1": 1, "e2": 1}
    assert choose(make_graph(links, exact=True), level=0)[0].lanes == {"e0": 1}


@pytest.mark.parametrize("unit", [1, "auto"])
def test_without_time_a_large_network_gets_a_repeatable_plan_and_no_proof(unit):
    rng = random.Random(0)
    names = ["s", "t1", "t2", "t3", "t4", *(f"v{number}" for number in range(145))]
    ends = nx.random_regular_graph(4, len(names), seed=0).edges
    graph = make_graph([(names[tail], names[head], rng.choice([2, 5, 10])) for tail, head in ends])
    result, found = choose(graph, unit, time_limit=0)
    assert found[0] == 1 and not result.optimal
    assert choose(graph, unit, time_limit=0)[0] == result


def test_with_no_work_at_all_the_plan_is_a_tree(monkeypatch):
    monkeypatch.setattr("slnc.topologies.solvers.lanes.STEPS", 0)
    result, _ = choose(rediris(), "auto", time_limit=0)
    assert (result.unit, list(result.lanes.values())) == (100, [1, 1, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": 3}, 'sink "t2".*at most 2.5'),
        ({"unit": 0}, "positive number"),
        ({"unit": math.nan}, "positive number"),
        ({"level": -1}, "0 or more"),
        ({"sets": {"x": ["e9"]}}, 'set "x" has the unknown link "e9"'),
        ({"sets": "relays"}, "unknown wiretap sets"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(TopologyError, match=message):
        choose(make_graph([("s", "t1", 5), ("t1", "t2", 2.5), ("s", "t2", 1)]), **options)


def test_an_unreachable_sink_is_named():
    with pytest.raises(TopologyError, match='sink "t2" is unreachable'):
        choose(make_graph([("s", "t1", 1), ("t2", "t1", 1)], one_way=["e1"]))
