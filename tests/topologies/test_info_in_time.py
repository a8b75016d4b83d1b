"""`info` ends at its time limit, whatever the graph. benchmarks/reading.py measures how closely."""

import os
import random
import shlex
import time

import networkx as nx
import pytest
from helpers import min_cut

from slnc.topologies import TopologyError, info, loading
from slnc.topologies.deadline import Outcome, search_until
from slnc.topologies.limits import MAX_CAPACITY

MANY_LINKS = 10**6


def hubs_and_leaves(leaves):
    rng, graph = random.Random(0), nx.Graph()
    for leaf in range(leaves):
        graph.add_edges_from((f"hub{hub}", f"n{leaf}") for hub in rng.sample(range(4), rng.randint(1, 3)))
    return graph


def two_results_and_no_end():
    yield "first"
    yield os.getpid()
    time.sleep(600)


def test_a_search_that_never_ends_gives_its_last_result_and_leaves_no_process(monkeypatch):
    monkeypatch.setenv(
        "PYTHONPATH", os.pathsep.join([os.path.dirname(__file__), os.path.dirname(os.path.dirname(__file__))])
    )
    pid, is_finished = search_until(time.monotonic() + 3, MANY_LINKS, two_results_and_no_end)
    assert not is_finished
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


def test_among_hubs_it_suggests_what_can_be_planned():
    graph = hubs_and_leaves(3000)
    facts = info(graph, time_limit=60)
    _, source, *others = shlex.split(facts["suggestion"])
    arcs = list(graph.to_directed().edges)
    assert (
        1 < facts["suggested"]["capacity"] <= min(min_cut(arcs, source, sink) for sink in others[1::2]) <= MAX_CAPACITY
    )


def test_the_capacity_between_two_hubs_is_their_cut():
    graph = hubs_and_leaves(300)
    facts = info(graph, source="hub0", sinks=["hub1"], time_limit=20)
    assert (facts["capacity"], facts["optimal"]) == (nx.edge_connectivity(graph, "hub0", "hub1"), True)


def test_an_error_comes_back_from_the_search():
    graph = nx.path_graph(1000, nx.DiGraph)
    graph.add_edge("other", "root")
    with pytest.raises(TopologyError, match="no node reaches all of"):
        info(graph, sinks=[0], time_limit=20)


@pytest.mark.parametrize("terminals", [[], ["--source", "s1x1", "--sink", "s2x2"]])
def test_when_time_runs_out_the_counts_are_still_given(cli, monkeypatch, terminals):
    monkeypatch.setattr(loading, "search_until", lambda *_: Outcome(None, is_finished=False))
    outcome = cli.here("info", "torus,3,3", *terminals)
    assert (outcome.status, outcome.out.splitlines()[0]) == (0, "18 nodes, 27 links, undirected")
    assert "the time limit ended the search" in outcome.out


def test_the_counts_are_printed_before_the_search(cli, monkeypatch, capfd):
    printed = []

    def search(*arguments):
        printed.append(capfd.readouterr().out)
        return search_until(*arguments)

    monkeypatch.setattr(loading, "search_until", search)
    cli.here("info", "torus,3,3")
    assert printed == ["18 nodes, 27 links, undirected\n"]
