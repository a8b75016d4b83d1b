"""Whole nodes on a `Host` that is not Linux: the simulator's, which gives a step only when one is owed."""

import json
import subprocess
import sys

import pytest
from faulty_network import FaultyNetwork

from slnc.controller.emulation.daemon.link_changes import LinkChanger
from slnc.node_agent.storage.pcap import read_records


def send_for_a_second(network):
    """Returns when no node waits for anything."""
    for _ in range(200):
        network.send(198)
        network.wait(0.005)
    network.settle()


@pytest.mark.parametrize("link", [{}, {"delay": 10, "jitter": 2}, {"delay": 10, "loss": 2, "repair": 50}], ids=str)
def test_every_packet_arrives_and_then_no_node_asks_for_another_step(link):
    with FaultyNetwork((2, 1), mtu=228, window=256, repair=link.get("repair", 0)) as network:
        network.run(LinkChanger(network.supervisor).change(list(network.links), link))
        send_for_a_second(network)
        assert network.backend.now() < 10
        for sink in ("t1", "t2"):
            assert network.delivered(sink) == network.packets
            assert bool(network.stats(sink).counters.get("repaired")) == ("loss" in link)


def test_logs_are_on_the_hosts_clock_and_no_frame_waits_for_a_batch(monkeypatch):
    epoch = 10**9
    with FaultyNetwork((2, 1), mtu=228, window=256) as network:
        monkeypatch.setattr(network.backend._shared, "epoch", epoch)  # far from the real date
        send_for_a_second(network)
        entries = [json.loads(line) for line in (network.folder / "t1" / "log.jsonl").read_text().splitlines()]
        records = list(read_records(network.folder / "t1" / "packets.pcap"))
    assert max(int(latency) for entry in entries for latency in entry["latency_us"]) <= 1
    assert all(epoch <= entry["since"] <= entry["time"] < epoch + 1 for entry in entries)
    assert {record.microseconds // 10**6 for record in records} == {epoch}


def test_nodes_load_nothing_of_linux():
    program = "import sys, slnc.node_agent.nodes.node; print(*sys.modules)"
    assert "slnc.node_agent.linux" not in subprocess.check_output([sys.executable, "-c", program], text=True).split()
