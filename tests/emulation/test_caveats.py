"""A result says what it rests on: captures that are not complete, a log that was cut, and a busy processor."""

import os
import signal
import subprocess
import sys

import pytest
from helpers import SLNC, eventually, need

from slnc.controller import Emulation, ResultWarning, attack_captures
from slnc.node_agent.storage.pcap import read_records

pytestmark = pytest.mark.mininet

FULL_DISK = """
    mkdir P; mount -t tmpfs -o size=1m none P
    "$0" up paper --rate 2 --level 1 --log-dir L --pcap-dir P >/dev/null
    "$0" send big >/dev/null
    "$0" switch 1 0 >/dev/null
    "$0" send big >/dev/null
    "$0" status | grep -c "could not be finished"
    "$0" down >/dev/null
    cp -r P kept
"""
DATAGRAMS = """
import socket, time
sender = socket.socket(type=socket.SOCK_DGRAM)
for _ in range(300):
    sender.sendto(bytes(972), ("239.1.1.1", 9))
    time.sleep(0.002)
"""


def test_captures_on_a_full_disk_are_known_to_be_unfinished_even_when_they_are_copied(tmp_path, cli):
    (tmp_path / "big").write_bytes(os.urandom(1_000_000))
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", FULL_DISK, SLNC]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "1\n" and "captures could not be finished (e1.pcap" in done.stderr
    tap = cli.here("tap", "e1", "--pcap-dir", "kept", "--plan", "L/plan.json", "--json").json
    # A lone frame at level 0 may still find room in the capture's last page.
    assert (tap["verdict"], tap["leaked"]) in [("unchecked", None), ("leaks", 1)]
    assert "e1.pcap could not be finished" in tap["reasons"][0]


def test_only_the_captures_of_a_killed_agent_are_unfinished(tmp_path):
    with Emulation("paper", pcap_dir=tmp_path) as emulation:
        emulation.send([os.urandom(1000) for _ in range(300)])
        emulation.flush()
        assert attack_captures(emulation.plan, tmp_path, ["e9"]).verdict == "secure"  # as far as it has come
        emulation.kill("v4")
        eventually(lambda: emulation.status()["nodes"]["v4"]["restarts"])
        of_v4 = ["back/e10.pcap", "back/e11.pcap", "e9.pcap"]
        assert sorted(emulation.status()["unfinished_captures"]) == of_v4
        assert attack_captures(emulation.plan, tmp_path, ["e9"]).verdict == "unchecked"
        with pytest.warns(ResultWarning, match="3 captures could not be finished"):
            assert sorted(emulation.down()["unfinished_captures"]) == of_v4
    verdicts = [attack_captures(emulation.plan, tmp_path, [edge]).verdict for edge in ("e9", "e10", "e1")]
    assert verdicts == ["unchecked", "unchecked", "secure"]


def test_frames_that_a_stopped_agent_never_read_are_in_its_capture(tmp_path):
    with Emulation("paper", rate=2, level=1, pcap_dir=tmp_path) as emulation:
        emulation.send([os.urandom(1000) for _ in range(300)])
        emulation.flush()
        os.kill(emulation.status()["nodes"]["v1"]["pid"], signal.SIGSTOP)
        emulation.switch(1, 0)
        emulation.send(b"in the clear")
    assert attack_captures(emulation.plan, tmp_path, ["e2"]).verdict == "leaks"


def test_frames_that_were_still_delayed_at_the_end_are_in_the_capture(tmp_path):
    with Emulation("paper", rate=1, level=0, pcap_dir=tmp_path) as emulation:
        with emulation.tap("e2") as tap:
            emulation.send(b"in the clear")
            heard = next(tap.frames(timeout=10))
        emulation.link("e2", delay=500)
        emulation.inject("e2", heard)  # `down` waits only for what the source has sent
    assert [record.packet for record in read_records(tmp_path / "e2.pcap")].count(bytes(heard)) == 2


def test_an_empty_capture_that_a_full_disk_left_does_not_spoil_the_folder(tmp_path):
    with Emulation("paper", pcap_dir=tmp_path) as emulation:
        emulation.send([os.urandom(1000) for _ in range(300)])
    (tmp_path / "back" / "e1.pcap").write_bytes(b"")
    assert attack_captures(emulation.plan, tmp_path, ["e9"]).verdict == "secure"
    assert attack_captures(emulation.plan, tmp_path, ["e1"]).verdict == "unchecked"


def test_past_the_log_limit_programs_packets_are_counted_and_the_user_is_told(cli, tmp_path):
    cli.ok("up", "butterfly", "--log-limit", 0.1, "--log-dir", "logs")
    emulation = Emulation.connect()
    for _ in range(2):  # the limit outlives a sink's agent
        assert emulation.popen("s", [sys.executable, "-c", DATAGRAMS]).wait() == 0
        emulation.flush()
        restarts = emulation.status()["nodes"]["t1"]["restarts"]
        emulation.kill("t1")
        eventually(lambda before=restarts: emulation.status()["nodes"]["t1"]["restarts"] > before)
    emulation.send(b"this is still logged")
    *logged, last = emulation.receive("t1")
    assert bytes(last) == b"this is still logged"
    assert 0 < (tmp_path / "logs" / "t1" / "packets.pcap").stat().st_size <= 100_024
    assert "reached the log limit of 0.1 MB" in cli.here("status").out

    down = cli("down", "--json")
    account = down.json["accounts"]["t1"]
    assert "reached the log limit" in down.err
    assert account["delivered_bytes"] == account["accepted_bytes"] > 300_000
    assert 1000 * (len(logged) + down.json["unlogged_packets"]["t1"]) + 20 == account["delivered_bytes"]
    cli.here("up", "butterfly", "--log-limit", -1).refused(2, "log_limit must be a number from 0")


def test_a_sink_does_not_read_its_logs_again_when_it_restarts(tmp_path):
    with Emulation("butterfly", log_dir=tmp_path) as emulation:
        emulation.send([bytes(1000)] * 10_000)
        emulation.flush()
        emulation.kill("t1")
        eventually(lambda: emulation.status()["nodes"]["t1"]["restarts"])
        with open(f"/proc/{emulation.status()['nodes']['t1']['pid']}/io") as counts:
            assert int(counts.readline().removeprefix("rchar:")) < 1_000_000
        emulation.send(b"next")
        assert len(emulation.receive("t1")) == 10_001
        assert emulation.status()["accounts"]["t1"]["undelivered"] == {}


def test_tcp_on_links_without_a_limit_is_at_the_processors(cli):
    need("iperf3")
    cli.ok("up", "paper", "--log-limit", 1)
    emulation = Emulation.connect()
    assert not emulation.status()["processor_limited"]
    server = emulation.popen("t1", ["iperf3", "--server", "--forceflush"], stdout=subprocess.PIPE)
    server.stdout.readline()
    client = emulation.popen("s", ["iperf3", "-c", "10.211.0.2", "-t", "15"], stdout=subprocess.DEVNULL)
    eventually(lambda: emulation.status()["processor_limited"])
    for program in (client, server):
        program.kill()
    assert "the processor, not the links, was the limit" in cli.here("status").out
    assert "the processor, not the links, was the limit" in cli("down").err


def test_full_links_are_not_blamed_on_the_processor():
    with Emulation("butterfly") as emulation:
        emulation.link("all", bw=0.5)
        emulation.generate(1000)
        eventually(lambda: emulation.status()["nodes"]["t1"]["bytes"] > 150_000)
        assert not emulation.status()["processor_limited"]
        emulation.generate(0)
        emulation.link("all", bw=0)
