import itertools

import pytest
from helpers import random_network

from slnc.controller import InputError, wiretap_sets
from slnc.controller.core import primary_sets
from slnc.topologies import load


def by_definition(network, size):
    """A is primary if no other set of as many edges, or fewer, cuts the source off from all of A."""
    ends = {edge.id: (edge.tail, edge.head) for edge in network.edges}

    def still_fed(cut):
        left = {edge: ends[edge] for edge in ends if edge not in cut}
        reached = {network.source}
        while further := {head for tail, head in left.values() if tail in reached} - reached:
            reached |= further
        return {edge for edge, (tail, _) in left.items() if tail in reached}

    cuts = {cut: still_fed(cut) for count in range(size + 1) for cut in itertools.combinations(ends, count)}
    return [
        list(members)
        for members in itertools.combinations(ends, size)
        if all(cut == members or not fed.isdisjoint(members) for cut, fed in cuts.items())
    ]


@pytest.mark.parametrize("seed", range(60))
def test_against_the_definition(seed):
    network = random_network(seed)
    for size in (1, 2, 3, 4):
        assert wiretap_sets(network, size) == by_definition(network, size)


@pytest.mark.parametrize(
    ("topology", "counts"),
    [
        ("combination,8,6", [8, 28, 56, 70, 56]),
        ("layered,4,5", [60, 1770, 34220]),
        ("layered,5,3", [40, 780, 9880, 91390]),
    ],
)
def test_known_counts(topology, counts):
    assert [len(sets) for sets in primary_sets(load(topology), len(counts))[1:]] == counts


def test_too_many_are_refused():
    with pytest.raises(InputError, match="lower level"):
        wiretap_sets("layered,16,4", 8)
