"""The real nodes on the simulator's links. In every test, the oracle also checks each frame, key and level."""

import math
import random
from collections import Counter

import pytest
from faulty_network import FAULT_CHANCE, FILE, LINK_FAULTS, FaultyNetwork
from hypothesis import given, settings
from hypothesis import strategies as st

from slnc.node_agent.protocol import messages

CODES = [("paper", "1"), ("paper", "2"), ("butterfly", "universal"), (3, "3"), (8, "1")]
FAULTS = (*LINK_FAULTS, "down", "restart")


def tick(network, laziness):
    """Each node misses its frames for a moment, with this chance."""
    for name in network.graph.order[1:]:
        network.stall(name, network.rng.random() < laziness)
    network.wait()


def take_random_steps(network, steps):
    rng, capacity, file_sent = network.rng, network.plan.capacity, 0
    for _ in range(steps):
        if rng.random() < 0.5:
            network.send(rng.choice([1, 20, 62, 150, 400]))
        if rng.random() < 0.3:
            network.switch((rate := rng.randint(0, capacity), rng.randint(0, capacity - rate)))
        if rng.random() < 0.15:  # the next stretch of the file, or an earlier one again
            start = rng.choice([file_sent, rng.randint(0, file_sent)])
            stop = min(start + rng.randint(1, 300), len(FILE))
            file_sent = max(file_sent, stop)
            network.send_ranges([(start, stop)])
        if "down" in network.faults and rng.random() < FAULT_CHANCE:
            links = list(network.links.values())
            rng.choice([*(link for link in links if link.is_cut), rng.choice(links)]).is_cut ^= True
        if "restart" in network.faults and rng.random() < FAULT_CHANCE:
            network.restart(name := rng.choice(network.graph.order))
            file_sent = 0 if name == network.graph.source else file_sent
        tick(network, laziness=0.3)


def all_was_delivered(network):
    return all(network.delivered(sink) == network.packets for sink in network.graph.sinks)


@pytest.mark.parametrize("code", CODES, ids=str)
def test_without_faults_nothing_is_lost_however_the_modes_change(code):
    for seed in range(12):
        with FaultyNetwork(code=code, seed=seed) as network:
            take_random_steps(network, 40)
            network.settle()
            assert all_was_delivered(network), seed
            assert not network.dropped(), seed


@pytest.mark.parametrize("code", CODES, ids=str)
def test_all_faults_together(code):
    reasons = Counter()
    for seed in range(42):
        faults = random.Random(seed).sample(FAULTS, 3 + seed % 6)
        with FaultyNetwork(code=code, seed=seed, faults=faults) as network:
            take_random_steps(network, 16)
            network.settle()
            network.send(50)
            network.settle()
            for delivered in map(network.delivered, network.graph.sinks):
                assert set(delivered) <= set(network.packets), seed
                assert delivered[-1:] == network.packets[-1:], f"no recovery with seed {seed}"
                assert "restart" in faults or delivered == sorted(set(delivered)), seed
            reasons += network.dropped()
            kept = network.links[network.graph.edges[0].id].head.kept
            for name in network.graph.order[1:]:
                assert all(len(port.batches) <= 2 * kept for port in network.node(name).inbox.ports), seed
    assert {"duplicate", "corrupt", "bad_header", "truncated", "undecodable"} <= set(reasons)


STEPS = st.one_of(
    st.tuples(st.just(FaultyNetwork.send), st.integers(0, 700)),
    st.tuples(st.just(FaultyNetwork.switch), st.sampled_from([(0, 2), (1, 0), (1, 2), (2, 1), (3, 0)])),
    st.tuples(st.just(tick), st.sampled_from([0, 0.5, 1])),
    st.tuples(st.just(FaultyNetwork.restart), st.sampled_from(["s", "v1", "v3", "t1"])),
)


@settings(max_examples=60)
@given(st.lists(STEPS, min_size=5, max_size=40), st.sets(st.sampled_from(FAULTS[:4])), st.integers(0, 99))
def test_any_schedule_of_loss_reordering_and_restarts(steps, faults, seed):
    with FaultyNetwork(seed=seed, faults=faults) as network:
        for action, value in steps:
            action(network, value)
        network.settle()
        network.send(9)
        network.settle()
        is_harmless = faults <= {"duplicate"} and FaultyNetwork.restart not in dict(steps)
        for delivered in map(network.delivered, ("t1", "t2")):
            assert set(delivered) <= set(network.packets) and delivered[-1] == network.packets[-1]
            assert delivered == network.packets or not is_harmless


def test_frames_from_before_a_restart_of_the_source_are_not_mixed_with_the_new_ones():
    with FaultyNetwork((3, 0)) as network:
        network.links["e1"].stall()
        network.send(5)
        network.wait()
        network.restart("s")
        network.send(5)
        network.wait()
        network.settle()
        assert network.stats("t1").dropped["earlier_run"]
        assert network.delivered("t1") == network.packets[1:]


def test_a_lost_generation_costs_only_the_packets_in_it():
    with FaultyNetwork((3, 0)) as network:
        for _ in range(12):
            network.send(92)  # 100 bytes of the stream each, and a block holds 268
        network.links["e1"].stall()
        network.wait()
        del network.links["e1"].queue[1]
        network.settle()
        assert network.delivered("t2") == network.packets
        assert network.delivered("t1") == network.packets[:2] + network.packets[6:]


def test_a_sink_decodes_before_the_frames_that_it_can_do_without():
    with FaultyNetwork((1, 1)) as network:
        network.links["e9"].is_cut = True
        network.send(5)
        network.wait(0.001)
        assert network.delivered("t1") == network.packets


def test_the_source_holds_back_while_no_sink_answers_and_then_loses_nothing():
    with FaultyNetwork((1, 2)) as network:
        for _ in range(100):
            network.send(60)
        for link in network.links.values():
            link.stall()
        network.wait(3)
        assert network.stats("s").gauges["backlog_bytes"] > 80 * 68
        network.settle()
        assert all_was_delivered(network)


def test_resent_pieces_that_lie_a_block_apart_are_not_joined_across_the_padding():
    with FaultyNetwork((3, 0)) as network:
        network.send_ranges([(0, 1000)])
        network.settle()
        network.pieces.clear()
        network.send_ranges([(0, 68), (268, 336)])  # what two lost blocks of rate 1 leave; a block now holds 268
        tick(network, laziness=1)  # so that the sink decodes both at once
        network.settle()
        assert network.pieces["t1"] == [(0, 68), (268, 336)]


def test_probes_do_not_push_out_the_frames_that_wait_for_a_stopped_relay():
    with FaultyNetwork((2, 1)) as network:
        for _ in range(40):
            network.send(160)
        network.stall("v1")
        network.stall("v2")
        network.wait(90)
        network.settle()
        assert all_was_delivered(network)


def test_probes_leave_a_very_slow_link_to_the_data():
    with FaultyNetwork((1, 0)) as network:
        network.links["e1"].set_speed(frames_a_second=1 / 0.4)
        for _ in range(60):
            network.send(60)  # one block each
        network.wait(60 * 0.4 * 1.2)
        assert network.delivered("t1") == network.packets


def test_constant_switching_does_not_keep_a_last_lost_generation_from_being_noticed():
    with FaultyNetwork((3, 0)) as network:
        network.links["e1"].is_cut = True
        network.send(5)
        network.wait(0.005)
        network.links["e1"].is_cut = False
        for _ in range(100):
            network.switch((3, 0))
            network.wait(0.005)
        assert network.stats("t1").dropped == {"undecodable": 1}


def test_a_relay_tells_frames_that_wait_from_those_whose_partner_was_lost():
    with FaultyNetwork((1, 0)) as network:

        def waiting_and_incomplete_after_a_packet():
            network.send(5)
            network.wait(0.001)  # too short for a probe
            stats = network.stats("v3")
            return stats.gauges["waiting"], stats.dropped.get("incomplete", 0)

        network.links["e3"].is_cut = True
        assert waiting_and_incomplete_after_a_packet() == (1, 0)
        network.links["e3"].is_cut = False
        assert waiting_and_incomplete_after_a_packet() == (0, 1)


def test_a_file_that_cannot_be_read_stops_with_the_reason_and_holds_nothing_up():
    with FaultyNetwork((1, 0)) as network:
        network.open_file("emptied", stream=3).write_bytes(b"")
        network.ask("s", messages.SendRanges(3, [(0, len(FILE))]))
        network.send_ranges([(0, 10)])
        network.settle()
        assert network.ask("s", messages.SendRanges(3, [])).error == "it changed while it was being sent"
        assert network.pieces["t1"] == [(0, 10)]


@pytest.mark.parametrize("mode", [(1, 0), (3, 0)])
def test_on_lossy_links_no_packet_lies_in_more_blocks_than_it_must(mode):
    with FaultyNetwork(mode) as network:
        network.ask("s", messages.NetworkChanged(messages.NetworkParameters(lossy=True)))
        for _ in range(150):
            network.send(network.rng.choice([1, 20, 60, 61, 130, 260, 261, 600]))
        network.settle()
        assert network.delivered("t1") == network.packets
    room, start, blocks = 100 * mode[0] - 32, 0, network.checks.blocks
    for packet in network.packets:
        stop = start + 6 + len(packet)
        assert sum(start < end and begin < stop for begin, end in blocks) == math.ceil((stop - start) / room)
        start = stop


def test_blocks_are_filled_until_a_sink_reports_a_loss():
    with FaultyNetwork((1, 0)) as network:

        def blocks_for_ten_packets():
            network.checks.blocks.clear()
            for _ in range(10):
                network.send(32)  # 40 bytes of the stream each, and a block holds 68
            network.settle()
            return len(network.checks.blocks)

        assert blocks_for_ten_packets() == 6
        for edge in ("e1", "e2", "e3"):
            network.links[edge].is_cut = True
        network.send(1)
        network.wait()
        network.settle()
        assert blocks_for_ten_packets() == 10
