"""Unmodified programs that need an answer: ping, iperf3 and curl, in both directions."""

import json
import os
import random
import subprocess
import sys
import time

import oracle
import pytest
from helpers import eventually, frames_in, need, unavailable

from slnc.controller import Emulation, attack_captures
from slnc.controller.backends.mininet.preflight import tun_failure

pytestmark = pytest.mark.mininet
PIPED = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}


@pytest.fixture(autouse=True)
def tools():
    need("ping", "iperf3", "curl")
    if failure := tun_failure():
        unavailable(failure)


def address(emulation, node):
    return emulation.status()["nodes"][node]["address"]


def answered(emulation, one, other, *options, wait=5):
    command = ["ping", "-n", "-c", "3", "-i", "0.2", "-W", str(wait), *options, address(emulation, other)]
    return emulation.popen(one, command, **PIPED).communicate()[0].count(" bytes from ")


def serve(emulation, node, folder):
    command = [sys.executable, "-u", "-m", "http.server", "--bind", address(emulation, node), "--directory", folder]
    server = emulation.popen(node, command, **PIPED)
    assert "Serving" in server.stdout.readline()
    return server


def fetch(emulation, client, server, name, into):
    url = f"http://{address(emulation, server)}:8000/{name}"
    return emulation.popen(client, ["curl", "--silent", "--noproxy", "*", "--max-time", "90", "-o", into, url])


@pytest.mark.parametrize("options", [{}, {"ports": "scapy", "mtu": 300}], ids=str)
def test_ping_both_ways_and_after_restarts(options):
    with Emulation("paper", **options) as emulation:
        assert answered(emulation, "s", "t1", "-s", "9000") == answered(emulation, "t2", "s") == 3
        for node in ("t1", "v3", "s"):
            emulation.kill(node)
            eventually(lambda node=node: emulation.status()["nodes"][node]["restarts"])
        assert answered(emulation, "s", "t1") == 3
        assert answered(emulation, "t1", "t2", wait=0.3) == 0
        assert emulation.status()["nodes"]["t1"]["dropped"]["no_route"] == 3


def test_the_reverse_path_has_the_edges_delay(slnc_emulation):
    emulation = slnc_emulation
    emulation.link("all", delay=25)
    printed = emulation.popen("s", ["ping", "-n", "-c", "1", address(emulation, "t1")], **PIPED).communicate()[0]
    assert float(printed.partition("time=")[2].split()[0]) >= 200


def test_answers_take_the_paths_that_are_left_while_those_are_more_than_the_level(cli):
    with Emulation("combination,3,3", rate=1, level=1) as emulation:
        emulation.link("e1", up=False)
        with emulation.tap("e2") as tap:
            assert answered(emulation, "s", "t1") == answered(emulation, "t1", "s") == 3
        assert [(row["level"], row["verdict"]) for row in tap.result.way_back] == [(1, "secure")]

        emulation.switch(1, 2)
        shares_sent = emulation.status()["nodes"]["t1"]["back_frames_out"]
        assert answered(emulation, "t1", "s", wait=0.3) == 0
        assert emulation.status()["nodes"]["t1"]["back_frames_out"] == shares_sent
        assert "t1 cannot answer" in cli.here("status", "--name", emulation.name).out
        emulation.link("e1", up=True)
        assert answered(emulation, "s", "t1") == 3


def test_at_rate_0_answers_arrive_and_what_the_source_sends_waits(slnc_emulation):
    slnc_emulation.switch(0, 1)
    pinging = slnc_emulation.popen("t1", ["ping", "-n", "-c", "1", "-W", "20", address(slnc_emulation, "s")], **PIPED)
    eventually(lambda: slnc_emulation.status()["nodes"]["s"]["backlog_bytes"])
    assert slnc_emulation.status()["nodes"]["s"]["back_packets"] == 1 and pinging.poll() is None
    slnc_emulation.switch(1, 1)
    assert " 1 received" in pinging.communicate()[0]


def test_at_capacity_1_answers_arrive_in_the_clear():
    with Emulation("layered,1,1", rate=1) as emulation, emulation.tap("e1") as tap:
        assert answered(emulation, "s", "t1") == 3
    assert [(row["level"], row["verdict"]) for row in tap.result.way_back] == [(0, "leaks")]


def test_iperf3_over_tcp_in_both_directions(slnc_emulation):
    server = slnc_emulation.popen("t1", ["iperf3", "-s", "--forceflush"], **PIPED)
    server.stdout.readline()
    command = ["iperf3", "-c", address(slnc_emulation, "t1"), "-t", "1", "--bidir", "--json"]
    totals = json.loads(slnc_emulation.popen("s", command, **PIPED).communicate()[0])["end"]
    assert totals["sum_received"]["bytes"] > 10**5 < totals["sum_received_bidir_reverse"]["bytes"]


@pytest.mark.parametrize(("client", "server"), [("t1", "s"), ("s", "t2")])
def test_a_download_survives_switches_and_loss_on_every_edge(slnc_emulation, client, server, tmp_path):
    emulation, rng = slnc_emulation, random.Random(0)
    (tmp_path / "file").write_bytes(content := os.urandom(1_500_000))
    emulation.link("all", loss="1%")
    serve(emulation, server, tmp_path)
    fetching = fetch(emulation, client, server, "file", tmp_path / "copy")
    while fetching.poll() is None:
        emulation.switch(*rng.choice(emulation.plan.modes))
        time.sleep(0.02)
    assert (tmp_path / "copy").read_bytes() == content
    nodes = emulation.status()["nodes"]
    assert nodes["s"]["dropped"]["back_undecodable"] and nodes["v3"]["configurations"] == 1


def test_repair_covers_the_reverse_path():
    with Emulation("butterfly", repair=100) as emulation:
        emulation.link("all", loss=15)
        assert [answered(emulation, "s", sink) for sink in ("t1", "t2")] == [3, 3]
        assert "back_undecodable" not in emulation.status()["nodes"]["s"]["dropped"]


def test_a_tap_hears_both_directions_and_the_frames_are_shares(tmp_path):
    with Emulation("paper", rate=1, level=2, pcap_dir=tmp_path) as emulation:
        with emulation.tap("e1", "e9") as few, emulation.tap("e1", "e5", "e10") as enough:
            assert answered(emulation, "s", "t1", "-p", b"secret".hex()) == 3
        assert b"secret" in bytes(emulation.receive("t2")[0])  # it was addressed to t1
    assert few.result.verdict == "secure" and [row["sink"] for row in few.result.way_back] == ["t1"]
    for result in (enough.result, attack_captures(emulation.plan, tmp_path, ["e1", "e5", "e10"])):
        assert sorted(packet["ICMP"].type for packet in result.packets()) == [0, 0, 0, 8, 8, 8]
    shares = [frames_in(tmp_path / "back" / f"{edge}.pcap") for edge in ("e1", "e5", "e10")]
    for generation in zip(*shares, strict=True):
        assert {oracle.kind_of(frame) for frame in generation} == {2} and b"secret" not in b"".join(generation)
        assert b"secret" in oracle.combine([1, 1, 1], [frame[42:] for frame in generation])
