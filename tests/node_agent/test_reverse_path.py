"""The reverse path against the definition: all shares give the packet, and any fewer tell nothing."""

import itertools
from collections import Counter

import networkx as nx
import oracle
import pytest
from helpers import min_cut, random_network
from recordings import answer_frames

from slnc.controller import Mode, plan
from slnc.controller.core import make_field
from slnc.controller.emulation.framing import code_format
from slnc.controller.emulation.reverse_routes import hops_by_node, routes, spread_routes
from slnc.node_agent.protocol.wire import FrameBatch
from slnc.node_agent.roles import reverse_path
from slnc.node_agent.roles.inbox import Inbox
from slnc.node_agent.roles.ring import MemoryRing
from slnc.topologies import load


@pytest.mark.parametrize(("order", "routes"), [(2, 4), (3, 3), (5, 2), (5, 4)])
def test_fewer_shares_than_are_sent_are_distributed_alike_for_every_message(order, routes):
    field = oracle.slow_field(order, None)
    for used in reverse_path.share_counts(make_field(order), routes):
        matrix = reverse_path.sharing(make_field(order), routes, used).tolist()
        all_keys = list(itertools.product(range(order), repeat=used - 1))
        shares = {message: field.times([(message, *keys) for keys in all_keys], matrix) for message in range(order)}
        for size in range(1, used + 1):
            for seen in itertools.combinations(range(routes), size):
                views = [Counter(tuple(each[share] for share in seen) for each in runs) for runs in shares.values()]
                assert all(view == views[0] for view in views) == (size < used)


def test_a_sink_trusts_the_newest_frames_level_and_only_for_a_while():
    known = reverse_path.KnownLevel()
    assert not known.is_at_most(2, now=0)
    known.note(FrameBatch(5, 6, Mode(1, 2), run=0, number=0), now=1)
    known.note(FrameBatch(4, 5, Mode(2, 1), run=0, number=0), now=1.4)  # from a slower edge
    assert [known.is_at_most(*asked) for asked in ((2, 1.4), (1, 1.4), (2, 1.6))] == [True, False, False]


@pytest.mark.parametrize("topology", ["paper", "combination,4,3", *range(12)])
def test_each_sinks_shares_reach_the_source_and_no_two_share_an_edge(topology):
    made = plan(random_network(topology) if isinstance(topology, int) else topology)
    network = made.code.network
    hops = hops_by_node(network, [routes(made, sink) for sink in network.sinks])
    for number, sink in enumerate(network.sinks):
        used, starts = [], [hop for hop in hops[sink] if hop.sink == number]
        for hop in starts:
            node = sink
            while hop.leaves_on is not None:
                used.append(edge := network.incoming[node][hop.leaves_on])
                node = network.edges[edge].tail
                port = network.outgoing[node].index(edge)
                (hop,) = [each for each in hops[node] if (each.sink, each.arrives_on) == (number, port)]
            assert node == network.source
        assert len(starts) == made.capacity and len(set(used)) == len(used)


@pytest.mark.parametrize(("topology", "order"), [("paper", 256), ("butterfly", 5), ("layered,1,1", 256)])
def test_packets_come_together_again_and_a_lost_share_costs_only_its_own(topology, order):
    made, packets = plan(topology, field=order, construction="universal"), [bytes([n]) * 90 for n in range(1, 9)]
    shares = answer_frames(made, 0, packets, mtu=600 if order == 5 else 170)
    assert [len(frames) for frames in shares] == [len(packets)] * made.capacity
    del shares[0][3]
    code = code_format(made, 600 if order == 5 else 170, emulation=1).reverse_path(64)
    rings = [MemoryRing(code.wire.frame_bytes, 64) for _ in shares]
    inbox = Inbox(code, rings, Counter())
    for port, frames in enumerate(shares):
        assert list(inbox.add(port, rings[port].put(frames)))
    combiner = reverse_path.combiner(code, inbox)
    deliveries = [delivery for now in (0, 0.1, 0.2) for delivery in combiner.poll(now)]
    received = [packet.tobytes() for delivery in deliveries for _, rows in delivery.packets for packet in rows]
    assert received == packets[:3] + packets[4:]


@pytest.mark.parametrize("seed", range(40))
def test_a_node_hears_every_share_only_if_every_path_passes_it(seed):
    network = random_network(seed, most_edges=16)
    arcs = [(edge.tail, edge.head) for edge in network.edges]
    for sink in network.sinks:
        paths = spread_routes(network, sink, network.capacity)
        assert len({edge for path in paths for edge in path}) == sum(map(len, paths))
        for node in set.intersection(*({arcs[edge][1] for edge in path[:-1]} for path in paths)):
            assert min_cut([arc for arc in arcs if node not in arc], network.source, sink) == 0


def test_shares_go_round_a_relay_that_both_shortest_paths_pass():
    network = load(
        nx.MultiDiGraph(list(map(tuple, ["sm", "sm", "mt", "mt", "sa", "ab", "bc", "ct", "su", "su"]))),
        sinks=["t", "u"],
    )
    passed = [[network.edges[edge].head for edge in path] for path in spread_routes(network, "t", 2)]
    assert sorted(passed) == [["a", "b", "c", "t"], ["m", "t"]]
