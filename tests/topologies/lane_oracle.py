"""Small random networks, and the definitions that the lane solvers are tested against, by exhaustive search."""

import dataclasses
import itertools
import random
from collections import Counter
from pathlib import Path

import networkx as nx

from slnc.topologies.graph import Graph
from slnc.topologies.network import Edge, Node
from slnc.topologies.readers import read

ADVERSARIES = ("links", "nodes", "named")


def make_graph(links, one_way=(), exact=False):
    """Links are (tail, head, bw), and get the ids e0, e1 and so on. The source is "s", and sinks start with "t"."""
    edges = tuple(Edge(f"e{number}", tail, head, bw) for number, (tail, head, bw) in enumerate(links))
    nodes = {name: Node(name, name, name) for edge in edges for name in (edge.tail, edge.head)}
    two_way = frozenset(edge.id for edge in edges if edge.id not in one_way)
    return Graph(nodes, edges, two_way, "s", tuple(sorted(name for name in nodes if name.startswith("t"))), exact)


def rediris():
    graph = read(Path(__file__).parents[2] / "examples" / "rediris.csv")
    return dataclasses.replace(graph, source="Nacional", sinks=("Valencia", "Cataluna", "Andalucia"))


def random_case(seed, adversary, links=8, widths=(1, 1.5, 2, 3)):
    """A graph of five nodes, with parallel links and perhaps one-way ones, and its wiretap sets."""
    rng = random.Random(seed)
    ends = [("s", "a"), ("s", "b"), ("a", "t1"), ("b", "t2"), ("t1", "t2")]
    ends += [rng.sample(["s", "a", "b", "t1", "t2"], 2) for _ in range(links - len(ends))]
    ids = [f"e{number}" for number in range(links)]
    graph = make_graph([(*pair, rng.choice(widths)) for pair in ends], one_way=rng.sample(ids, seed % 3))
    named = {f"set{number}": rng.sample(ids, rng.randint(1, 3)) for number in range(4)}
    return graph, {"links": None, "nodes": "nodes", "named": named}[adversary]


def both_directions(graph):
    two_way = (link for link in graph.links if link.id in graph.two_way and not graph.exact)
    return [*graph.links, *(dataclasses.replace(link, tail=link.head, head=link.tail) for link in two_way)]


def orientations(graph):
    """The edges that point down each order of the nodes, upstream first."""
    found = {}
    for rest in itertools.permutations(name for name in graph.nodes if name != graph.source):
        place = [graph.source, *rest].index
        edges = [edge for edge in both_directions(graph) if place(edge.tail) < place(edge.head)]
        found[frozenset(edges)] = sorted(edges, key=lambda edge: place(edge.head))
    return list(found.values())


def max_flow(edges, widths, source, sink):
    digraph = nx.DiGraph()
    digraph.add_nodes_from([source, sink])
    summed = Counter()
    for edge in edges:
        summed[edge.tail, edge.head] += widths.get(edge.id, 0)
    digraph.add_weighted_edges_from(((*ends, width) for ends, width in summed.items()), weight="capacity")
    return nx.maximum_flow_value(digraph, source, sink)


def least_flow(graph, edges, widths):
    return min(max_flow(edges, widths, graph.source, sink) for sink in graph.sinks)


def members(graph, edges, sets):
    """The link ids of each wiretap set."""
    if sets is None:
        return [[edge.id] for edge in edges]
    if sets == "nodes":
        relays = [name for name in graph.nodes if name != graph.source and name not in graph.sinks]
        return [[edge.id for edge in edges if edge.head == relay] for relay in relays]
    return list(sets.values())


def keys(graph, edges, lanes, sets, level):
    loads = (sum(lanes.get(link, 0) for link in links) for links in members(graph, edges, sets))
    return sum(sorted(loads, reverse=True)[:level])


def merit(graph, edges, lanes, flow, sets, level):
    """The highest level with a rate, up to the one asked for; that rate; the rates at 0 and 1; and minus the lanes."""
    rates = [flow - keys(graph, edges, lanes, sets, other) for other in range(max(level, 1) + 1)]
    reached = max((other for other in range(level + 1) if rates[other] >= 1), default=-1)
    return reached, rates[reached], rates[0], rates[1], -sum(lanes.values())


def check_network(graph, network, lanes, unit):
    """The network is an acyclic orientation of the graph, and the lanes fit their links."""
    assert set(network.edges) <= set(both_directions(graph))
    assert graph.two_way <= set(network.edge_index)
    assert nx.is_directed_acyclic_graph(nx.DiGraph((edge.tail, edge.head) for edge in network.edges))
    for link, count in lanes.items():
        assert isinstance(count, int)
        assert 1 <= count <= (1 if unit is None else network.edges[network.edge_index[link]].bw / unit + 1e-6)
