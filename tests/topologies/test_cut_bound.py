import itertools
import math
import random

import pytest
from lane_oracle import both_directions, least_flow, make_graph, members, rediris

from slnc.topologies.solvers.cut_bound import cut_bound


def bound(graph, level, sets=None):
    return cut_bound(both_directions(graph), graph.source, graph.sinks, level, sets)


def by_definition(graph, level, sets):
    groups = members(graph, graph.links, sets)
    flows = []
    for tapped in itertools.combinations(groups, min(level, len(groups))):
        removed = set().union(*tapped)
        widths = {link.id: link.bw for link in graph.links if link.id not in removed}
        flows.append(least_flow(graph, both_directions(graph), widths))
    return min(flows)


def two_clusters(seed, named):
    """The source and the sinks are well connected, so that the worst cut is seldom the one around them."""
    rng = random.Random(seed)
    links = [("s", near, 40) for near in "aabb"] + [(far, "t1", 40) for far in "ccd"] + [("t1", "t2", 40)] * 3
    links += [(rng.choice("ab"), rng.choice("cdm"), rng.randint(1, 30)) for _ in range(5)]
    links += [("m", rng.choice(["c", "d", "t2"]), rng.randint(1, 30)) for _ in range(3)]
    ids = [f"e{number}" for number in range(len(links))]
    sets = {f"set{number}": rng.sample(ids, 3) for number in range(7)}
    return make_graph(links, one_way=rng.sample(ids, 3)), sets if named else None


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_exact_and_with_less_work_never_too_low(seed, named, monkeypatch):
    graph, sets = two_clusters(seed, named)
    exact = [by_definition(graph, level, sets) for level in range(4 if named else 3)]
    assert [bound(graph, level, sets) for level in range(len(exact))] == exact
    for steps in (0, 200, 1000):
        monkeypatch.setattr("slnc.topologies.solvers.cut_bound._STEPS", steps)
        assert all(value <= bound(graph, level, sets) < math.inf for level, value in enumerate(exact))


def test_overlapping_sets_are_not_taken_greedily():
    graph = make_graph([("s", "t", width) for width in (2, 3, 3, 2, 1)])
    sets = {"middle": ["e1", "e2"], "left": ["e0", "e1"], "right": ["e2", "e3"]}
    assert [bound(graph, level, sets) for level in range(5)] == [11, 5, 1, 1, 1]


def test_a_link_without_a_bandwidth_is_unlimited():
    graph = make_graph([("s", "t", 0), ("s", "a", 0), ("a", "t", 2.5)])
    assert [bound(graph, level) for level in range(3)] == [math.inf, 2.5, 0]


def test_rediris():
    assert [bound(rediris(), level) for level in range(3)] == pytest.approx([163.44, 63.44, 12.44])
