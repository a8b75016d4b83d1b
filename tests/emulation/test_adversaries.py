"""A curious relay, a jammer and someone else's code, on real hosts."""

import csv
import json
import os
from pathlib import Path

import pytest
from helpers import eventually, need

from slnc.controller import Emulation, InputError, attack_captures, plan

pytestmark = pytest.mark.mininet


@pytest.mark.parametrize(("topology", "mode"), [("paper", (1, 0)), ("combination,6,5", (2, 1))])
def test_each_edge_in_turn_is_jammed_and_every_packet_arrives(topology, mode):
    with Emulation(plan(topology, construction="universal"), rate=mode[0], level=mode[1]) as emulation:
        sinks = emulation.plan.code.network.sinks
        for edge in emulation.status()["edges"]:
            emulation.link(edge, corrupt=100)
            emulation.send(packets := [os.urandom(1400) for _ in range(30)])
            assert all(list(map(bytes, emulation.receive(sink))) == packets for sink in sinks), edge
            emulation.link(edge, corrupt=0)
        nodes = emulation.status()["nodes"]
    assert all(node["configurations"] == 1 and not node["dropped"] for node in nodes.values())
    assert all(nodes[sink]["corrected"] for sink in sinks)


@pytest.mark.parametrize("slow", ["e2", "e10"])
def test_a_jammer_is_found_in_frames_that_come_after_their_generation_was_delivered(slow):
    with Emulation(plan("paper", construction="universal"), rate=1, level=0) as emulation:
        emulation.link("e2", corrupt=100)
        emulation.link(slow, delay=100)
        emulation.send(packets := [os.urandom(1400) for _ in range(3000)])
        assert list(map(bytes, emulation.receive("t1"))) == packets
        eventually(lambda: (t1 := emulation.status()["nodes"]["t1"])["corrected"] == t1["generations"])
        assert emulation.status()["nodes"]["t1"]["suspects"] == ["e2"]


@pytest.mark.parametrize(("capacity", "order", "percent"), [(16, 256, 100), (24, 65536, 50)])
def test_the_smallest_frames_withstand_as_many_jammed_edges_as_the_plan_says(capacity, order, percent):
    made = plan(f"combination,{capacity},{capacity}", construction="universal", field=order)
    jammed = [f"e{number + 1}" for number in range((capacity - 1) // 2)]
    with Emulation(made, rate=1, level=0, mtu=128) as emulation:
        for edge in jammed:
            emulation.link(edge, corrupt=percent)
        for packets in ([b"alone in its generation"], [os.urandom(500) for _ in range(10)]):
            emulation.send(packets)
            assert list(map(bytes, emulation.receive("t1", len(packets), timeout=30))) == packets
        eventually(lambda: emulation.status()["nodes"]["t1"]["suspects"])
        suspects = emulation.status()["nodes"]["t1"]["suspects"]
    edges = made.code.network.edges
    relays = {edge.head for edge in edges if edge.id in jammed}
    assert set(suspects) <= {edge.id for edge in edges if relays & {edge.tail, edge.head}}


def test_jamming_with_losses_delay_and_repair(tmp_path):
    need("nft")
    (tmp_path / "data").write_bytes(content := os.urandom(1_000_000))
    with Emulation(plan("layered,5,1", construction="universal"), rate=1, level=1, repair=10) as emulation:
        emulation.link("e1", corrupt="50%", loss=5)
        emulation.link("e2", up=False)
        emulation.link("e3", delay=30)
        emulation.send(packets := [os.urandom(1000) for _ in range(1000)])
        assert list(map(bytes, emulation.receive("t1"))) == packets
        assert Path(emulation.send_file(tmp_path / "data")["t2"]).read_bytes() == content


def test_without_the_universal_construction_jammed_generations_are_counted_and_not_delivered(slnc_emulation):
    slnc_emulation.link("e1", corrupt=30)
    slnc_emulation.send(packets := [os.urandom(1400) for _ in range(400)])
    received = list(map(bytes, slnc_emulation.receive("t1")))
    assert 0 < len(received) < len(packets) and set(received) < set(packets)
    assert slnc_emulation.status()["nodes"]["t1"]["dropped"]["corrupt"] > 20
    assert slnc_emulation.down()["undelivered_bytes"] == {"t1": 1400 * (400 - len(received)), "t2": 0}


def test_a_scenario_with_a_jammer_and_a_curious_relay(cli, tmp_path):
    (tmp_path / "both.toml").write_text("""
        topology = "paper"
        construction = "universal"
        seconds = 2
        traffic = { mbit = 5 }
        events = [{ at = 0, switch = { rate = 1, level = 0 }, link = { edge = "e10", corrupt = 100 } },
                  { at = 0, tap = { nodes = ["v1"] } }]
        expect = { delivered = 1 }
    """)
    (tap,) = cli.here("run", "both.toml", "--log-dir", "out", "--json").json["taps"]
    assert (tap["nodes"], tap["edges"], tap["verdict"]) == ("v1", "e2", "leaks")
    with open("out/tables/nodes.csv", newline="") as file:
        t1 = next(row for row in csv.DictReader(file) if row["node"] == "t1")
    assert int(t1["corrected"]) > 100 and "e10" in t1["suspects"].split()
    assert "jammed generations corrected" in Path("out/report.html").read_text()


def test_a_tap_on_a_node_earns_the_verdict_that_the_plan_predicts(cli, tmp_path):
    with Emulation("paper", pcap_dir="pcap", log_dir="logs") as emulation:
        for mode, verdict in (((1, 2), "secure"), ((1, 1), "leaks")):
            emulation.switch(*mode)
            with emulation.tap(nodes=["v3"]) as tap:
                emulation.send(b"for the sinks")
                assert emulation.flush()
            assert (tap.result.verdict, tap.result.leaked) == (verdict, emulation.plan.leak(*mode, nodes=["v3"]))
        assert list(map(bytes, tap.result.packets())) == [b"for the sinks"]
        cli.here("tap", "v3", "--name", emulation.name).refused(2, "it is a node", "--node")
        cli.here("tap", "--name", emulation.name).refused(2, "--node")
    words = ["tap", "e1", "--node", "v1", "e4", "--node", "v2", "--pcap-dir", "pcap", "--plan", "logs/plan.json"]
    summary = cli.here(*words, "--json").json
    assert (summary["edges"], summary["nodes"], summary["leaked"]) == (["e1", "e4", "e2", "e3"], ["v1", "v2"], 1)
    assert attack_captures(emulation.plan, "pcap", nodes=["v4"]).verdict == "secure"


@pytest.mark.parametrize("construction", ["2", "universal"])
def test_an_export_with_some_modes_runs_and_lists_them(cli, construction):
    export = plan("paper", construction=construction).export()
    export["modes"] = [mode for mode in export["modes"] if (mode["rate"], mode["level"]) in ((1, 1), (3, 0))]
    Path("code.json").write_text(json.dumps(export))
    assert "(1, 1)" in cli.ok("up", "code.json", "--log-dir", "logs")
    cli.here("switch", 2, 1).refused(2, "it has (1, 1), (3, 0)")
    assert "  1 |  o [*] ." in cli.here("status").out
    emulation = Emulation.connect()
    with pytest.warns(UserWarning, match="may leave at level 1"):
        emulation.switch(0, 2)
    with emulation.tap("e9") as tap:
        emulation.send(b"held")
        assert emulation.switch(level=0) == (3, 0)
        assert bytes(emulation.receive("t1", 1)[0]) == b"held"
    assert [(row["level"], row["verdict"]) for row in tap.result.modes if row["rate"] == 1] == [(1, "secure")]
    with pytest.raises(InputError, match="no mode with level 2"):
        emulation.switch(level=2)
    cli.ok("down")
    assert cli.here("report", "logs").status == 0
