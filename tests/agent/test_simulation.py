import functools
import random
from collections import Counter

import pytest
from helpers import random_network
from simulation import FAULTS, TICK, Blueprint, Simulation

from slnc.controller import Mode

PLANS = [("paper", "1"), ("paper", "2"), ("butterfly", "universal"), (3, "3"), (8, "1")]


@functools.cache
def blueprint(topology, construction):
    return Blueprint(random_network(topology) if isinstance(topology, int) else topology, construction)


@pytest.mark.parametrize("which", PLANS, ids=str)
def test_without_faults_nothing_is_lost_however_the_modes_change(which):
    for seed in range(40):
        simulation = Simulation(blueprint(*which), seed)
        simulation.play(40)
        simulation.settle()
        assert all(simulation.delivered[sink] == simulation.packets for sink in simulation.network.sinks), seed
        assert not any(node.dropped for node in simulation.nodes.values()), seed


@pytest.mark.parametrize("which", PLANS, ids=str)
def test_all_faults_together(which):
    reasons = Counter()
    for seed in range(400):
        simulation = Simulation(blueprint(*which), seed, random.Random(seed).sample(FAULTS, 3 + seed % 6))
        simulation.play(16)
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
            assert all(len(port.trains) <= 2 * node.rings[0].kept for port in node.inbox.ports)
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
