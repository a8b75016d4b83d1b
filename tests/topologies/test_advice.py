"""What `info` suggests can be planned."""

import random
import shlex

import networkx as nx
import pytest
from helpers import min_cut

from slnc.controller import plan
from slnc.topologies import info


def suggested_terminals(facts):
    _, source, *others = shlex.split(facts["suggestion"])
    return {"source": source, "sinks": others[1::2]}


@pytest.mark.parametrize("directed", [False, True])
def test_every_suggestion_plans_with_the_capacity_that_it_names(directed):
    rng, suggestions = random.Random(directed), 0
    for _ in range(25):
        graph = nx.gnm_random_graph(rng.randint(4, 9), rng.randint(3, 11), seed=rng, directed=directed)
        if "suggestion" in (facts := info(graph)):
            suggestions += 1
            assert plan(graph, **suggested_terminals(facts)).capacity >= facts["suggested"]["capacity"] >= 1
    assert suggestions > 10


def test_single_homed_hosts_are_told_of_better_terminals(cli):
    facts = info("torus,3,3", source="h1x1", sinks=["h2x2"])
    assert facts["capacity"] == 1
    assert plan("torus,3,3", **suggested_terminals(facts)).capacity > 1
    text = cli.here("info", "torus,3,3", "--source", "h1x1", "--sink", "h2x2").out
    assert "no level above 0 can carry data" in text
    assert "(h1x1 -> s1x1)" in text
    assert facts["suggestion"] in text


def test_a_tree_has_no_better_terminals(cli):
    assert "No terminals were found with a capacity above 1" in cli.here("info", "tree,depth=2,fanout=3").out


def test_a_small_ring_is_found_among_busier_stars():
    graph = nx.star_graph(30)
    nx.add_cycle(graph, [30, 31, 32])
    terminals = suggested_terminals(info(graph))
    arcs = [(str(tail), str(head)) for tail, head in graph.to_directed().edges]
    assert {min_cut(arcs, terminals["source"], sink) for sink in terminals["sinks"]} == {2}
