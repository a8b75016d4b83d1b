import itertools
import random

import networkx as nx
import pytest
from helpers import min_cut

from slnc.topologies import load


@pytest.mark.parametrize("heuristic", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_the_capacity_is_the_best_over_all_node_orders(seed, heuristic, monkeypatch):
    if not heuristic:
        monkeypatch.setattr("slnc.topologies.orientation._route_in_turn", lambda *_: None)
    rng = random.Random(seed)
    directed = seed % 3 == 0
    links = [*itertools.pairwise([*range(5), 0]), *(tuple(rng.sample(range(5), 2)) for _ in range(7))]
    sinks = rng.sample(range(1, 5), 2)

    def capacity(order):
        rank = [0, *order].index
        arcs = (
            [link for link in links if rank(link[0]) < rank(link[1])]
            if directed
            else [sorted(link, key=rank) for link in links]
        )
        return min(min_cut(arcs, 0, sink) for sink in sinks)

    network = load((nx.MultiDiGraph if directed else nx.MultiGraph)(links), source=0, sinks=sinks)
    assert (network.capacity, network.optimal) == (max(map(capacity, itertools.permutations(range(1, 5)))), True)
    oriented = [(int(edge.tail), int(edge.head)) for edge in network.edges]
    assert nx.is_directed_acyclic_graph(nx.DiGraph(oriented))
    assert set(oriented) <= set(links) if directed else sorted(map(sorted, oriented)) == sorted(map(sorted, links))


@pytest.mark.parametrize(
    ("name", "terminals", "capacity"),
    [
        ("geant", "de1.de fr1.fr uk1.uk at1.at", 4),
        ("dfn-gwin", "Hannover Frankfurt Leipzig Hamburg", 8),
        ("germany50", "Berlin Braunschweig Erfurt Hannover", 4),
        ("newyork", "N7 N15 N1 N9", 7),
        ("pdh", "N2 N8 N9 N10", 6),
    ],
)
def test_sndlib_optima_are_reached_and_reproducible(name, terminals, capacity):
    source, *sinks = terminals.split()
    first, second = (load(f"topohub:sndlib/{name}", source=source, sinks=sinks) for _ in range(2))
    assert (first.capacity, first.optimal, first.edges) == (capacity, True, second.edges)


def test_without_time_the_heuristic_stands_and_claims_no_proof():
    network = load("topohub:sndlib/pdh", source="N2", sinks=["N8", "N9", "N10"], time_limit=0)
    assert network.optimal is False and network.capacity > 1


def test_the_solver_runs_on_one_thread_whatever_another_user_of_highs_chose(monkeypatch):
    import highspy

    monkeypatch.setattr("slnc.topologies.orientation._route_in_turn", lambda *_: None)
    highspy.Highs.resetGlobalScheduler(True)
    theirs = highspy.Highs()
    theirs.silent()
    theirs.setOptionValue("threads", 2)
    theirs.addVar(0, 1)
    theirs.run()
    network = load(nx.complete_graph(5), source=0, sinks=[3, 4])
    assert (network.capacity, network.optimal) == (3, True)
    assert theirs.run() == highspy.HighsStatus.kOk
