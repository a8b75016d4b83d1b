import dataclasses
import itertools
import math
from collections import Counter

import networkx as nx
import pytest
from lane_oracle import (
    ADVERSARIES,
    both_directions,
    check_network,
    keys,
    make_graph,
    merit,
    orientations,
    random_case,
    rediris,
)

from slnc.topologies import TopologyError
from slnc.topologies.readers import read
from slnc.topologies.solvers.forwarding import best_forwarding, widest_tree


def forwarding_merit(graph, edges, lanes, flow, sets, level, unit):
    if unit is None:
        return flow, -keys(graph, edges, lanes, sets, max(level, 1)), -sum(lanes.values())
    return merit(graph, edges, lanes, flow, sets, level)


def forward(graph, unit=None, level=1, sets=None, time_limit=60):
    """The result, which is checked to be valid, and its merit."""
    result = best_forwarding(graph, graph.source, graph.sinks, unit=unit, level=level, sets=sets, time_limit=time_limit)
    lanes = {link: len(symbols) for link, symbols in result.symbols.items()}
    check_network(graph, result.network, lanes, result.unit)
    carried = [(edge, symbol) for edge in result.network.edges for symbol in result.symbols.get(edge.id, ())]
    received = {(edge.head, symbol) for edge, symbol in carried}
    sent = {(edge.tail, symbol) for edge, symbol in carried}
    counts = Counter(node for node, _ in received)
    flow = min(counts[sink] for sink in graph.sinks)
    numbers = {symbol for _, symbol in carried}

    assert numbers == set(range(len(numbers)))
    assert len(received) == len(carried), "a node gets a symbol twice"
    assert all(node == graph.source for node, _ in sent - received), "a node sends what it does not have"
    assert all(node in graph.sinks and counts[node] == flow for node, _ in received - sent), "a lane is not needed"
    return result, forwarding_merit(graph, result.network.edges, lanes, flow, sets, level, unit)


def assignments(edges, unit, held, lanes):
    """Each way to put symbols on the edges, which come upstream first. The source never needs to repeat a symbol."""
    if not edges:
        yield held, lanes
        return
    edge, *rest = edges
    for count in range((1 if unit is None else math.floor(edge.bw / unit)) + 1):
        choices = [[(edge.id, lane) for lane in range(count)]]
        if edge.tail != "s":
            choices = itertools.combinations(held[edge.tail] - held[edge.head], count)
        for symbols in choices:
            now_held = held | {edge.head: held[edge.head] | set(symbols)}
            yield from assignments(rest, unit, now_held, lanes | {edge.id: count})


def best_merit(graph, unit, level, sets):
    return max(
        forwarding_merit(graph, edges, lanes, flow, sets, level, unit)
        for edges in orientations(graph)
        for held, lanes in assignments(edges, unit, {name: set() for name in graph.nodes}, {})
        if (flow := min(len(held[sink]) for sink in graph.sinks))
    )


def with_bandwidth(graph, bw):
    return dataclasses.replace(graph, links=tuple(dataclasses.replace(link, bw=bw) for link in graph.links))


@pytest.mark.parametrize("unit", [None, 1])
@pytest.mark.parametrize("adversary", ADVERSARIES)
@pytest.mark.parametrize("seed", range(4))
def test_the_scheme_is_the_best_of_an_exhaustive_search(seed, adversary, unit, monkeypatch):
    graph, sets = random_case(seed, adversary, widths=(1, 1.5, 2))
    level = seed % 3
    expected = best_merit(graph, unit, level, sets)
    assert forward(graph, unit, level, sets, time_limit=0)[1] <= expected
    result, found = forward(graph, unit, level, sets)
    assert (found, result.optimal) == (expected, True)

    monkeypatch.setattr("slnc.topologies.solvers.forwarding_heuristic.search", lambda problem, start, *_: start)
    assert forward(graph, unit, level, sets)[1] == expected


@pytest.mark.parametrize(("name", "symbols"), [("butterfly", 1), ("paper", 2)])
def test_forwarding_falls_short_of_coding_and_only_the_solver_proves_it(name, symbols):
    result, found = forward(read(name))
    assert (found[0], result.unit, result.optimal) == (symbols, None, True)
    assert not forward(read(name), time_limit=0)[0].optimal


def test_the_source_sends_more_symbols_than_a_sink_gets_where_that_helps():
    links = [("s", relay, 1) for relay in "abc"]
    links += [(relay, f"t{pair}", 1) for pair in ("ab", "bc", "ac") for relay in pair]
    result, found = forward(make_graph(links, exact=True))
    assert found[0] == 2
    assert sorted(result.symbols[link] for link in ("e0", "e1", "e2")) == [[0], [1], [2]]


def test_a_level_that_only_coding_reaches_gives_the_scheme_for_the_one_below():
    result, found = forward(with_bandwidth(read("butterfly"), 10), unit=10)
    assert (found[:2], result.optimal) == ((0, 1), True)


@pytest.mark.parametrize(("level", "rate"), [(0, 3), (1, 1)])
def test_auto_halves_the_butterflys_links(level, rate):
    result, found = forward(with_bandwidth(read("butterfly"), 10), "auto", level)
    assert (result.unit, found[:2]) == (5, (level, rate))


def test_on_rediris_forwarding_equals_coding():
    result, found = forward(rediris(), "auto")
    assert (result.unit, found[:3], result.optimal) == (6.22, (1, 5, 21), True)


def test_a_unit_that_is_too_large_is_refused():
    with pytest.raises(TopologyError, match=r'sink "t".*at most 2'):
        forward(make_graph([("s", "t", 2)]), unit=3)


@pytest.mark.parametrize("seed", range(12))
def test_the_tree_has_the_widest_bottleneck(seed):
    graph, _ = random_case(seed, "links", links=9, widths=(0, 1, 2, 3, 4))

    def reaches_the_sinks(width):
        digraph = nx.DiGraph((arc.tail, arc.head) for arc in both_directions(graph) if (arc.bw or math.inf) >= width)
        return "s" in digraph and set(graph.sinks) <= nx.descendants(digraph, "s")

    network, links = widest_tree(graph, "s", graph.sinks)
    check_network(graph, network, {}, None)
    edges = [edge for edge in network.edges if edge.id in links]
    tree = nx.MultiDiGraph((edge.tail, edge.head) for edge in edges)
    assert len(edges) == len(links) and nx.is_arborescence(tree)
    assert {node for node in tree if not tree.out_degree(node)} <= set(graph.sinks) <= nx.descendants(tree, "s")
    assert min(edge.bw or math.inf for edge in edges) == max(filter(reaches_the_sinks, (1, 2, 3, 4, math.inf)))


def test_the_tree_takes_few_links_among_those_that_are_wide_enough():
    graph = make_graph([("s", "a", 9), ("a", "b", 9), ("b", "t1", 9), ("s", "t1", 2), ("t1", "t2", 2), ("s", "t2", 1)])
    assert widest_tree(graph, "s", graph.sinks)[1] == ["e3", "e4"]
