"""What every back end must do alike. Each test runs on Mininet and in the simulator, and waits on their own clock."""

import csv
import json
import random

import oracle
import pytest
from helpers import frames_in, udp
from scapy.utils import wrpcap

from slnc.controller import Emulation, InputError, ResultWarning, attack_captures, plan, run_scenario

PACKETS = [number.to_bytes(2) * 700 for number in range(400)]


@pytest.fixture
def start(backend, tmp_path):
    return lambda topology="paper", **options: Emulation(
        topology, backend=backend, log_dir=tmp_path / "logs", **options
    )


def received(emulation, sink, count=None):
    return list(map(bytes, emulation.receive(sink, count)))


def until(emulation, condition):
    give_up_at = emulation.now() + 10
    while not condition():
        assert emulation.now() < give_up_at
        emulation.sleep(0.02)


def test_packets_arrive_in_every_mode_and_only_the_source_hears_of_a_switch(start, backend):
    with start() as emulation:
        sent = []
        for mode in emulation.plan.modes:
            emulation.switch(mode)
            sent += [f"{mode} {number}".encode() for number in range(20)]
            emulation.send(sent[-20:])
        assert received(emulation, "t1", len(sent)) == received(emulation, "t2", len(sent)) == sent
        status = emulation.status()
        assert (status["backend"], emulation.down()["backend"]) == (backend, backend)
    updates = {name: node["configurations"] for name, node in status["nodes"].items()}
    assert updates == dict.fromkeys(updates, 1) | {"s": 1 + len(emulation.plan.modes)}


def test_a_file_arrives_whole_despite_loss(start, tmp_path):
    (tmp_path / "data").write_bytes(content := random.Random(1).randbytes(300_000))
    with start() as emulation:
        emulation.link("all", loss=5)
        copies = emulation.send_file(tmp_path / "data")
    assert list(copies) == ["t1", "t2"]
    for path in copies.values():
        with open(path, "rb") as copy:
            assert copy.read() == content


def test_a_capture_is_replayed_with_its_gaps(start, tmp_path):
    packets = [udp(b"first"), udp(b"second")]
    packets[0].time, packets[1].time = 100, 100.5
    wrpcap(str(tmp_path / "in.pcap"), packets)
    with start() as emulation:
        began = emulation.now()
        assert emulation.replay(tmp_path / "in.pcap", realtime=True) == 2
        assert emulation.now() - began >= 0.5
        assert received(emulation, "t2", 2) == list(map(bytes, packets))


def test_delay_and_bandwidth_take_their_time(start):
    with start(rate=1, level=2) as emulation:
        emulation.link("all", delay=25)
        began = emulation.now()
        emulation.send(b"late")
        assert received(emulation, "t1", 1) == [b"late"] and emulation.now() - began >= 4 * 0.025

        emulation.link("all", delay=0, bw=8)
        began = emulation.now()
        emulation.send(PACKETS)
        assert received(emulation, "t1", len(PACKETS)) == PACKETS
        assert emulation.now() - began >= sum(map(len, PACKETS)) * 8 / 8e6


def test_a_seed_loses_the_frames_that_it_loses_on_any_back_end(start, tmp_path):
    """An edge's capture has the frames that reached its head."""
    lost = {}
    for name, starting in {"this": start, "sim": lambda **given: Emulation("paper", backend="sim", **given)}.items():
        with starting(seed=7, pcap_dir=tmp_path / name) as emulation:
            emulation.link("e1", loss=20)
            emulation.send(PACKETS)
            emulation.flush()
        arrived = {int.from_bytes(frame[30:38]) for frame in frames_in(tmp_path / name / "e1.pcap")}
        lost[name] = set(range(150)) - arrived
    assert lost["this"] == lost["sim"] and 15 < len(lost["sim"]) < 45


def test_a_short_queue_drops_what_does_not_fit_and_every_byte_is_accounted_for(start):
    with start() as emulation:
        emulation.link("e1", bw=2, queue=5)
        emulation.send(PACKETS)
        delivered = sum(map(len, received(emulation, "t1")))
        assert emulation.status()["nodes"]["s"]["dropped"]["queue_full"] > 0
        account = emulation.down()["accounts"]["t1"]
    assert 0 < delivered == account["delivered_bytes"] < account["accepted_bytes"] == sum(map(len, PACKETS))
    assert account["undelivered"] == {"network": account["accepted_bytes"] - delivered}


def test_a_cut_edge_stops_the_modes_that_need_it_until_it_is_back(start):
    with start(rate=3, level=0) as emulation:
        emulation.link("e1", up=False)
        emulation.send(b"while cut")
        assert received(emulation, "t2", 1) == [b"while cut"] and emulation.receive("t1", 1, timeout=0.3) == []
        assert emulation.status()["nodes"]["s"]["dropped"]["link_down"] > 0
        emulation.link("e1", up=True)
        emulation.send(b"joined")
        assert received(emulation, "t1", 1) == [b"joined"]


def test_repair_makes_up_for_loss_in_bursts(start):
    with start(repair=60) as emulation:
        emulation.link("e9", gemodel=(2, 50))
        emulation.send(PACKETS)
        assert received(emulation, "t1", len(PACKETS)) == PACKETS
        nodes = emulation.status()["nodes"]
    assert nodes["v3"]["dropped"]["burst_loss"] >= nodes["v4"]["repaired"] > 0


def test_a_jammed_edge_is_corrected_and_named(start):
    with start(plan("paper", construction="universal"), rate=1, level=0) as emulation:
        emulation.link("e1", corrupt=100)
        emulation.send(PACKETS[:50])
        assert received(emulation, "t1", 50) == PACKETS[:50]
        until(emulation, lambda: emulation.status()["nodes"]["t1"]["suspects"] == ["e1"])


def test_taps_earn_their_verdicts_live_and_from_captures(start, tmp_path):
    with start(rate=1, level=0, pcap_dir=tmp_path / "pcap") as emulation:
        results = []
        for level in (0, 1):
            emulation.switch(1, level)
            with emulation.tap("e1") as tap:
                emulation.send(PACKETS[:40])
                emulation.flush()
            results.append(tap.result)
    assert [(result.verdict, result.leaked) for result in results] == [("leaks", 1), ("secure", 0)]
    assert [list(map(bytes, result.packets())) for result in results] == [PACKETS[:40], []]
    saved = attack_captures(emulation.plan, tmp_path / "pcap", ["e1"])
    assert [(row["level"], row["verdict"]) for row in saved.modes] == [(0, "leaks"), (1, "secure")]


def test_the_frames_on_the_wire_are_the_plans(start, tmp_path):
    with start(pcap_dir=tmp_path / "pcap") as emulation:
        emulation.send(PACKETS[:10])
        emulation.flush()
    code = oracle.Code(emulation.plan.export())
    payloads = {edge: oracle.split_frame(frames_in(tmp_path / "pcap" / f"{edge}.pcap")[0])[2] for edge in code.edges}
    terms = code.terms("e9")
    assert len(terms) == 2 and payloads["e9"] == oracle.combine(list(terms.values()), list(map(payloads.get, terms)))


@pytest.mark.parametrize("node", ["s", "v3", "t1"])
def test_a_killed_agent_comes_back_and_its_capture_says_that_it_has_a_gap(start, node, tmp_path):
    with start(pcap_dir=tmp_path / "pcap") as emulation:
        emulation.switch(1, 2)
        emulation.send(b"before")
        assert received(emulation, "t1", 1) == [b"before"]
        emulation.kill(node)
        until(emulation, lambda: emulation.status()["nodes"][node]["restarts"] == 1)
        emulation.send(b"after")
        assert received(emulation, "t1", 1) == [b"after"]
        with pytest.warns(ResultWarning, match="could not be finished"):
            unfinished = emulation.down()["unfinished_captures"]
    assert {name for name in unfinished if "/" not in name} == {
        f"{edge.id}.pcap" for edge in emulation.plan.code.network.edges if edge.head == node
    }
    lines = map(json.loads, (tmp_path / "logs/t1/log.jsonl").read_text().splitlines())
    assert {(line["rate"], line["level"]) for line in lines} == {(1, 2)}


def test_changes_wait_for_a_source_that_is_restarting(start):
    with start() as emulation:
        emulation.kill("s")
        assert emulation.switch(1, 2) == (1, 2)
        emulation.kill("s")
        emulation.generate(1)
        emulation.kill("s")
        emulation.link("all", bw=5)
        until(emulation, lambda: emulation.status()["nodes"]["t1"]["packets"] > 10)


def test_a_timeout_that_could_never_pass_is_refused(start):
    with start() as emulation:
        for wait in (emulation.flush, lambda timeout: emulation.receive("t1", 1, timeout)):
            with pytest.raises(InputError, match="timeout must be a number"):
                wait(float("nan"))


def test_a_scenario_gives_a_report_that_names_its_back_end(backend, tmp_path):
    (tmp_path / "run.toml").write_text(
        f"""
        topology = "paper"
        backend = "{backend}"
        seconds = 2
        traffic = {{ mbit = 2 }}
        events = [
          {{ at = 0, switch = {{ rate = 3, level = 0 }}, tap = ["e1"] }},
          {{ at = 1, switch = {{ level = 2 }} }},
        ]
        expect = {{ delivered = 1, leaked = 0, leaked_from = 1 }}
        """
    )
    summary = run_scenario(tmp_path / "run.toml", tmp_path / "logs")
    assert summary["passed"] and summary["backend"] == backend
    assert [(tap["level"], tap["verdict"]) for tap in summary["taps"]] == [(0, "leaks"), (2, "secure")]
    assert 400_000 < summary["delivery"][0]["delivered_bytes"] < 600_000
    assert {"mininet": "on Mininet", "sim": "in the simulator"}[backend] in (tmp_path / "logs/report.html").read_text()
    with (tmp_path / "logs/tables/modes.csv").open() as table:
        assert {row["level"] for row in csv.DictReader(table)} == {"0", "2"}
