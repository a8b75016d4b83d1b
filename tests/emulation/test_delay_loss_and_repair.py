"""Delay, bursts, loss and repair, on real hosts."""

import itertools
import json
import os
import subprocess
import time

import oracle
import pytest
from helpers import ROOT, frames_in, need

from slnc.controller import Emulation, InputError, attack_captures

pytestmark = pytest.mark.mininet
EDGES = [f"e{number}" for number in range(1, 12)]


def numbered(count):
    return [number.to_bytes(4) * 350 for number in range(count)]


def shares_delivered(emulation, packets):
    emulation.send(packets)
    received = [list(map(bytes, emulation.receive(sink))) for sink in ("t1", "t2")]
    assert all(each == sorted(set(each)) and set(each) <= set(packets) for each in received)
    return [len(each) / len(packets) for each in received]


def least_latency_ms(log):
    lines = map(json.loads, log.read_text().splitlines())
    return min(int(microseconds) for line in lines for microseconds in line["latency_us"]) / 1000


@pytest.mark.parametrize("ports", ["native", "scapy"])
def test_a_topology_with_delays_comes_up_as_it_is_and_nothing_arrives_early(ports, tmp_path):
    edges = ", ".join(f'{{ tail = "{a}", head = "{b}", delay = "25ms" }}' for a, b in ("sa", "ab", "bc", "ct"))
    (tmp_path / "net.toml").write_text(f"edges = [{edges}]")
    with Emulation(tmp_path / "net.toml", rate=1, ports=ports, log_dir=tmp_path) as emulation:
        emulation.kill("b")  # its next life must know the delay too
        emulation.send_file(tmp_path / "net.toml")
        emulation.send(packets := numbered(200))
        assert list(map(bytes, emulation.receive("t"))) == packets
    assert least_latency_ms(tmp_path / "t" / "log.jsonl") >= 100


def test_the_longest_delays_with_jitter_lose_nothing_even_when_they_are_lifted_in_mid_flight(slnc_emulation):
    emulation, packets = slnc_emulation, numbered(12_000)
    assert len(emulation.link("all", delay="0.5s", jitter=100)["edges"]) == 11
    emulation.send(packets)
    assert emulation.status()["nodes"]["s"]["in_flight"] > 1000  # the window has grown at once
    assert emulation.flush(timeout=1)
    emulation.send(packets[:500])
    emulation.link("all", delay=0, jitter=0)
    assert list(map(bytes, emulation.receive("t2"))) == packets + packets[:500]
    assert not any(node["dropped"] for node in emulation.status()["nodes"].values())


def test_link_all_units_and_the_short_switch_from_the_command_line(cli, tmp_path):
    cli.ok("up", "butterfly")
    changed = cli("link", "all", "--bw", "11Mbps", "--delay", "10ms", "--loss", "5%", "--json").json["edges"]
    assert [(edge["bw"], edge["delay"], edge["loss"]) for edge in changed.values()] == [(11, 10, 5)] * 9
    assert "All edges: up, 11 Mbit/s, 5% loss, 10 ms delay" in cli.here("status").out
    cli.here("link", "all", "--delay", "5%").refused(2, "such as 10ms")
    cli.here("link", "e1", "--repair", 5).refused(2, "start with --repair 5")
    assert cli.here("switch", 2, 0, "--json").json == {"rate": 2, "level": 0}
    cli.here("switch", 1).refused(2, "as in `slnc switch 1 2`")
    cli.ok("down")
    (tmp_path / "net.toml").write_text('edges = [{ tail = "s", head = "t", id = "all" }, ["s", "t"]]')
    cli.ok("up", "net.toml")
    assert cli.here("link", "all", "down").out == "all (s -> t): down\n"


def test_bursts_lose_neighbouring_frames(tmp_path):
    with Emulation("butterfly", pcap_dir=tmp_path) as emulation:
        emulation.link("e1", gemodel="1% 10%")
        shares_delivered(emulation, numbered(6000))
        lost = emulation.status()["nodes"]["s"]["dropped"]["burst_loss"]
    generations = [oracle.split_frame(frame)[0][1] for frame in frames_in(tmp_path / "e1.pcap")]
    bursts = sum(later > earlier + 1 for earlier, later in itertools.pairwise(generations))
    assert lost > 100 and lost / bursts > 4  # 10 on average; independent losses would give 1.1


def test_a_lost_generation_costs_only_its_own_packets(slnc_emulation):
    slnc_emulation.link("all", loss=5)
    assert min(shares_delivered(slnc_emulation, numbered(30_000))) >= 0.64  # 0.663, less six deviations


def test_repair_makes_up_for_the_losses_and_tells_a_tap_nothing(tmp_path, cli):
    need("tshark")
    with Emulation("paper", repair="25%", pcap_dir=tmp_path) as emulation:
        emulation.link("all", loss=5)
        with emulation.tap("e9") as tap:
            assert min(shares_delivered(emulation, numbered(6000))) >= 0.999
        nodes = emulation.status()["nodes"]
        assert "repair frames made up for" in cli.here("status", "--name", emulation.name).out
    assert tap.result.verdict == "secure" and tap.result.summary()["repair_frames"] > 600
    assert all(node["configurations"] == 1 for node in nodes.values()) and nodes["v3"]["repaired"] > 100
    assert attack_captures(emulation.plan, tmp_path, ["e1", "e9"]).summary()["rebuilt_frames"] > 100

    frames = frames_in(tmp_path / "e9.pcap")
    repairs = [frame for frame in frames if oracle.kind_of(frame) == 1]
    assert 0.2 < len(repairs) / (len(frames) - len(repairs)) < 0.4
    script = f"lua_script:{cli.here('dissector').out.strip()}"
    fields = ["-T", "fields", "-e", "slnc.repair.size", "-e", "slnc.repair.number"]
    command = ["tshark", "-n", "-X", script, "-r", "e9.pcap", "-Y", "slnc.kind == 1", *fields]
    shown = subprocess.check_output(command, text=True).splitlines()
    assert shown == [f"{frame[36]}\t{frame[37]}" for frame in repairs]


def test_lone_packets_are_repaired_without_more_traffic():
    with Emulation("butterfly", repair=100) as emulation:
        emulation.link("all", loss=15)
        for _ in range(25):
            emulation.send(packet := os.urandom(100))
            assert [bytes(emulation.receive(sink, 1)[0]) for sink in ("t1", "t2")] == [packet] * 2
            time.sleep(0.01)
        assert sum(node["repaired"] for node in emulation.status()["nodes"].values()) > 5


def test_repair_on_a_slow_link_loses_nothing_and_keeps_near_its_share():
    with Emulation("butterfly", repair=25) as emulation:
        emulation.link("all", bw=10)
        assert shares_delivered(emulation, numbered(1500)) == [1, 1]
        source = emulation.status()["nodes"]["s"]
    assert source["repair_frames_out"] / (source["frames_out"] - source["repair_frames_out"]) < 0.35


def test_too_much_repair_is_refused():
    with pytest.raises(InputError, match="repair must be a number from 0 to 100"):
        Emulation("butterfly", repair=101)


def test_example_repair(cli, tmp_path):
    summary = cli.here("run", ROOT / "examples" / "repair.toml", "--log-dir", "out", "--json").json
    assert 0.7 < summary["delivery"][0]["fraction"] < 0.95
    assert "lost frames rebuilt" in (tmp_path / "out" / "report.html").read_text()
