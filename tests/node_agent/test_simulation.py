import functools
import math
import random
from collections import Counter

import pytest
from helpers import random_network
from simulation import FAULTS, TICK, Blueprint, Simulation

from slnc.controller import Mode
from slnc.node_agent.protocol.blocks import Records
from slnc.node_agent.protocol.messages import NetworkParameters
from slnc.node_agent.roles.backlog import FileBacklog

PLANS = [("paper", "1"), ("paper", "2"), ("butterfly", "universal"), (3, "3"), (8, "1")]


@functools.cache
def blueprint(topology, construction):
    return Blueprint(random_network(topology) if isinstance(topology, int) else topology, construction)


@pytest.mark.parametrize("which", PLANS, ids=str)
def test_without_faults_nothing_is_lost_however_the_modes_change(which):
    for seed in range(20):
        simulation = Simulation(blueprint(*which), seed)
        simulation.run_steps(40)
        simulation.settle()
        assert all(simulation.delivered[sink] == simulation.packets for sink in simulation.network.sinks), seed
        assert not any(node.dropped for node in simulation.nodes.values()), seed


@pytest.mark.parametrize("which", PLANS, ids=str)
def test_all_faults_together(which):
    reasons = Counter()
    for seed in range(120):
        simulation = Simulation(blueprint(*which), seed, random.Random(seed).sample(FAULTS, 3 + seed % 6))
        simulation.run_steps(16)
        simulation.settle()
        simulation.send(50)
        simulation.settle()
        for sink in simulation.network.sinks:
            assert set(simulation.delivered[sink]) <= set(simulation.packets), seed
            assert simulation.delivered[sink][-1] == simulation.packets[-1], f"no recovery with seed {seed}"
            if "restart" not in simulation.faults_at_first:
                assert simulation.delivered[sink] == sorted(set(simulation.delivered[sink])), seed
        for node in simulation.nodes.values():
            reasons += node.dropped
            assert all(len(port.batches) <= 2 * node.rings[0].kept for port in node.inbox.ports)
    assert {"duplicate", "corrupt", "bad_header", "truncated", "undecodable", "earlier_run"} <= set(reasons)


def test_a_lost_generation_costs_only_the_packets_in_it():
    simulation = Simulation(blueprint("paper", "1"), 0)
    simulation.switch(Mode(3, 0))
    for _ in range(12):
        simulation.send(92)  # 100 bytes of the stream each, and a block holds 268
    simulation.tick(laziness=1)
    del simulation.queues["e1"][1]
    simulation.settle()
    assert simulation.delivered["t2"] == simulation.packets
    assert simulation.delivered["t1"] == simulation.packets[:2] + simulation.packets[6:]


def test_a_sink_decodes_before_the_frames_that_it_can_do_without():
    simulation = Simulation(blueprint("paper", "1"), 0)
    simulation.switch(Mode(1, 1))
    simulation.down = {"e9"}
    simulation.send(5)
    simulation.tick()
    assert simulation.delivered["t1"] == simulation.packets


def test_the_source_holds_back_while_no_sink_answers_and_then_loses_nothing():
    simulation = Simulation(blueprint("paper", "1"), 0)
    simulation.switch(Mode(1, 2))
    for _ in range(100):
        simulation.send(60)
    for _ in range(60):
        simulation.tick(laziness=1)
    assert simulation.source.backlog_bytes > 80 * 68
    simulation.settle()
    assert simulation.delivered["t1"] == simulation.delivered["t2"] == simulation.packets


def test_resent_pieces_that_lie_a_block_apart_are_not_joined_across_the_padding():
    simulation = Simulation(blueprint("paper", "1"), 0)
    simulation.switch(Mode(3, 0))
    simulation.want([(0, 1000)])
    simulation.settle()
    simulation.pieces.clear()
    simulation.want([(0, 68), (268, 336)])  # what two lost blocks of rate 1 leave; a block now holds 268
    for _ in range(2):
        simulation.tick(laziness=1)
    simulation.settle()
    assert simulation.pieces["t1"] == [(0, 68), (268, 336)]


def test_probes_do_not_push_out_the_frames_that_wait_for_a_stopped_relay():
    simulation = Simulation(blueprint("paper", "1"), 0)
    simulation.switch(Mode(2, 1))
    for _ in range(40):
        simulation.send(160)
    stopped = {name: simulation.nodes.pop(name) for name in ("v1", "v2")}
    for _ in range(round(90 / TICK)):
        simulation.tick()
    simulation.nodes |= stopped
    simulation.settle()
    assert simulation.delivered["t1"] == simulation.delivered["t2"] == simulation.packets


def test_probes_leave_a_very_slow_link_to_the_data():
    simulation = Simulation(blueprint("paper", "1"), 0)
    simulation.switch(Mode(1, 0))
    simulation.frame_seconds["e1"] = 0.4
    for _ in range(60):
        simulation.send(60)  # one block each
    for _ in range(round(60 * 0.4 * 1.2 / TICK)):
        simulation.tick()
    assert simulation.delivered["t1"] == simulation.packets


def test_constant_switching_does_not_keep_a_last_lost_generation_from_being_noticed(monkeypatch):
    monkeypatch.setattr("simulation.TICK", 0.005)
    simulation = Simulation(blueprint("paper", "1"), 0)
    simulation.switch(Mode(3, 0))
    simulation.send(5)
    simulation.tick(laziness=1)
    simulation.queues["e1"].clear()
    for _ in range(100):
        simulation.switch(Mode(3, 0))
        simulation.tick()
    assert simulation.nodes["t1"].dropped == {"undecodable": 1}


def test_a_relay_tells_frames_that_wait_from_those_whose_partner_was_lost():
    simulation = Simulation(blueprint("paper", "1"), 0)
    simulation.switch(Mode(1, 0))
    relay = simulation.nodes["v3"].relay
    simulation.down = {"e3"}
    simulation.send(5)
    simulation.tick()
    assert (relay.waiting, relay.incomplete) == (1, 0)
    simulation.down = set()
    simulation.send(5)
    simulation.tick()
    assert (relay.waiting, relay.incomplete) == (0, 1)


def test_the_source_counts_a_packet_as_sent_only_when_all_of_it_has_left():
    simulation = Simulation(blueprint("paper", "1"), 0)
    simulation.switch(Mode(1, 0))
    assert simulation.source.accept(Records.of(1, [bytes(50)] * 10), 0) and simulation.source.accept(
        Records.of(1, []), 0
    )
    generations = len(simulation.source.poll(0)[0].frames)
    assert simulation.source.sent_bytes == generations * 68 // 56 * 50 < 500
    assert simulation.source.behind == [generations] * 2


def test_a_full_backlog_refuses_packets_whole():
    source = Simulation(blueprint("paper", "1"), 0).source
    megabyte = Records.repeated(1, bytes(2**10 - 6), 2**10)
    assert [source.accept(megabyte, 0) for _ in range(17)] == [True] * 16 + [False]
    assert source.backlog_bytes == 16 * 2**20


def test_a_file_that_cannot_be_read_stops_with_the_reason_and_holds_nothing_up():
    def unreadable(position, length):
        raise OSError("it is gone")

    simulation, file = Simulation(blueprint("paper", "1"), 0), FileBacklog(3, unreadable)
    simulation.switch(Mode(1, 0))
    file.want([(0, 5000)])
    simulation.source.send_file(file)
    simulation.want([(0, 10)])
    simulation.settle()
    assert (file.error, simulation.pieces["t1"]) == ("it is gone", [(0, 10)])


@pytest.mark.parametrize("mode", [(1, 0), (3, 0)])
def test_on_lossy_links_no_packet_lies_in_more_blocks_than_it_must(mode):
    simulation, rng = Simulation(blueprint("paper", "1"), 0), random.Random(0)
    simulation.switch(Mode(*mode))
    simulation.source.adapt(NetworkParameters(lossy=True))
    for _ in range(150):
        simulation.send(rng.choice([1, 20, 60, 61, 130, 260, 261, 600]))
    simulation.settle()
    assert simulation.delivered["t1"] == simulation.packets
    room, start = 100 * mode[0] - 32, 0
    for packet in simulation.packets:
        stop = start + 6 + len(packet)
        assert sum(start < end and begin < stop for begin, end in simulation.blocks) == math.ceil((stop - start) / room)
        start = stop


def test_blocks_are_filled_until_a_sink_reports_a_loss():
    simulation = Simulation(blueprint("paper", "1"), 0)
    simulation.switch(Mode(1, 0))

    def blocks_for_ten_packets():
        simulation.blocks.clear()
        for _ in range(10):
            simulation.send(32)  # 40 bytes of the stream each, and a block holds 68
        simulation.settle()
        return len(simulation.blocks)

    assert blocks_for_ten_packets() == 6
    simulation.down = {"e1", "e2", "e3"}
    simulation.send(1)
    simulation.tick()
    simulation.settle()
    assert blocks_for_ten_packets() == 10
