"""One link model on real hosts: seeded losses after the bandwidth and the tap, queues, and a user's own links."""

import json
import subprocess
import sys

import oracle
import pytest
from helpers import eventually, frames_in, need

from slnc.controller import Emulation, run_scenario

pytestmark = pytest.mark.mininet

FLOOD = """
import socket, sys, time
flood = socket.socket(type=socket.SOCK_DGRAM)
for _ in range(150):
    for _ in range(30):
        flood.sendto(bytes(1300), (sys.argv[1], 9))
    time.sleep(0.01)
"""

OWN_MININET = """
import json, os, re, signal, sys
from mininet.link import TCLink
from mininet.net import Mininet
from slnc.controller import Emulation, EmulationError

Mininet.inited = True
net = Mininet(controller=None)
a, b = net.addHost("a"), net.addHost("b")
net.addLink(a, b, cls=TCLink, bw=10)
net.addLink(a, b, cls=TCLink, bw=7.3, use_tbf=True)
net.addLink(a, b)
net.start()

def shown():
    commands = [f"tc -d {kind} show dev {name}" for name in a.intfNames() for kind in ("qdisc", "class")]
    commands.append("ip -brief link")
    # The kernel updates a link's operational state up to a second after its flags.
    return [re.sub(r"refcnt \\d+| (UP|DOWN) +|NO-CARRIER,", "", a.cmd(command)) for command in commands]

seen = {"before": shown()}
try:
    with Emulation.attach(net, source="a", sinks=["b"], log_dir=sys.argv[2]) as emulation:
        seen["read"] = [edge["bw"] for edge in emulation.status()["edges"].values()]
        seen["planned"] = [edge.bw for edge in emulation.plan.topology.edges]
        seen["untouched"] = shown()[:-1]
        emulation.link("all", bw=50)
        emulation.send(packets := [os.urandom(1000) for _ in range(300)])
        seen["delivered"] = list(map(bytes, emulation.receive("b"))) == packets
        seen["changed"] = "".join(shown()).count("rate 50Mbit")
        emulation.link("e3", up=False)
        if sys.argv[1] == "killed":
            os.kill(emulation.status()["pid"], signal.SIGKILL)
except EmulationError:
    assert sys.argv[1] == "killed"
seen["after"] = shown()
net.stop()
print(json.dumps(seen))
"""


def numbered(count):
    return [number.to_bytes(4) * 350 for number in range(count)]


def generations_in(path):
    return {oracle.split_frame(frame)[0][1] for frame in frames_in(path)}


@pytest.mark.parametrize("ports", ["native", "scapy"])
def test_a_lost_frame_has_taken_its_bandwidth_and_a_tap_has_heard_it(ports):
    need("tc")
    with Emulation("butterfly", ports=ports) as emulation:
        emulation.link("e1", bw=20, loss=30, gemodel="5,20")
        with emulation.tap("e1") as tap:
            emulation.send(numbered(300))
            emulation.flush()
            emulation.switch(0, 1)  # so that not even a probe follows
            eventually(lambda: not emulation.status()["nodes"]["s"]["in_flight"])
        status = emulation.status()
        command = ["tc", "-json", "-s", "qdisc", "show", "dev", status["edges"]["e1"]["interfaces"][0]]
        (shaper,) = json.loads(emulation.popen("s", command, stdout=subprocess.PIPE).communicate()[0])
    source = status["nodes"]["s"]
    sent, lost = source["frames_out"] // 2, source["dropped"]["loss"] + source["dropped"]["burst_loss"]
    assert 0.3 < lost / sent < 0.6
    assert shaper["packets"] == sent == tap.result.frames
    assert status["edges"]["e1"]["frames"] == sent - lost


def test_the_same_seed_loses_the_same_generations(tmp_path, cli):
    cli.ok("plan", "butterfly", "-o", "plan.json")
    arrived = []
    for run, seed in enumerate([3, 3, 4]):
        cli.ok("up", "plan.json", "--seed", seed, "--pcap-dir", tmp_path / str(run))
        emulation = Emulation.connect()
        emulation.link("all", loss=20)
        emulation.send(numbered(300))
        assert emulation.status()["seed"] == seed
        emulation.flush()
        emulation.down()
        arrived.append([generations_in(tmp_path / str(run) / f"{edge}.pcap") & {*range(300)} for edge in ("e1", "e2")])
    assert arrived[0] == arrived[1] != arrived[2]
    assert arrived[0][0] != arrived[0][1]


def test_a_full_queue_drops_and_counts_and_files_still_arrive(cli, tmp_path):
    (tmp_path / "net.toml").write_text('edges = [{ tail = "s", head = "t", bw = 2, queue = 10 }]')
    cli.ok("up", "net.toml")
    emulation, packets = Emulation.connect(), numbered(60)
    emulation.send(packets)
    received = list(map(bytes, emulation.receive("t")))
    status = emulation.status()
    assert 10 <= len(received) < 60 and set(received) < set(packets)
    assert status["edges"]["e1"]["queue"] == 10 and status["nodes"]["s"]["dropped"]["queue_full"] > 0
    (tmp_path / "data").write_bytes(b"".join(packets))
    with open(emulation.send_file(tmp_path / "data")["t"], "rb") as copy:
        assert copy.read() == b"".join(packets)

    assert cli.here("link", "e1", "--queue", 0).out == "e1 (s -> t): up, 2 Mbit/s\n"
    emulation.send(packets)
    assert list(map(bytes, emulation.receive("t"))) == packets
    cli.here("link", "e1", "--queue", 1.5).refused(2, "whole number of frames")


def test_link_all_is_one_change_at_one_time(tmp_path):
    with Emulation("paper", log_dir=tmp_path) as emulation:
        emulation.link("all", bw=50, delay=1)
    events = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    times = [event["time"] for event in events if event["event"] == "link"]
    assert len(times) == 11 and len(set(times)) == 1


@pytest.mark.parametrize(("sender", "receiver"), [("s", "t1"), ("t1", "s")])
def test_a_flood_from_a_program_is_dropped_and_counted_instead_of_queued(sender, receiver):
    with Emulation("butterfly") as emulation:
        emulation.link("all", bw=2)
        address = emulation.status()["nodes"][receiver]["address"]
        assert emulation.popen(sender, [sys.executable, "-c", FLOOD, address]).wait() == 0

        def taken_and_dropped():
            node = emulation.status()["nodes"][sender]
            return node["packets" if sender == "s" else "back_packets"], sum(node["dropped"].values())

        # The links carry 170 packets a second, and the flood has 4,500. The receiver's ICMP errors are few.
        eventually(lambda: sum(taken_and_dropped()) >= 4500)
        assert emulation.status()["nodes"][sender]["dropped"]["waited_too_long"] > 2500


def test_at_rate_0_the_source_holds_programs_packets_however_long_they_wait():
    with Emulation("butterfly", rate=0, level=1) as emulation:
        assert emulation.popen("s", [sys.executable, "-c", FLOOD, "239.1.1.1"]).wait() == 0
        emulation.switch(1, 1)
        assert len(emulation.receive("t1")) == 4500


@pytest.mark.parametrize("ending", ["detached", "killed"])
def test_a_users_links_are_read_and_left_as_they_were_found(ending, tmp_path):
    need("tc")
    command = ["unshare", "-Urnm", sys.executable, "-c", OWN_MININET, ending, tmp_path]
    seen = json.loads(subprocess.run(command, capture_output=True, check=True, timeout=120).stdout)
    assert seen["read"] == seen["planned"] == [10, 7.3, 0]
    assert seen["untouched"] == seen["before"][:-1]
    assert seen["delivered"] and seen["changed"] == 3
    assert seen["after"] == seen["before"]


def test_each_repeat_of_a_sweep_has_its_own_seed_and_keeps_it_when_it_is_run_again(tmp_path):
    (tmp_path / "twice.toml").write_text('topology = "butterfly"\nseconds = 0.1\nseed = 5\nrepeats = 2')
    run_scenario(tmp_path / "twice.toml", tmp_path / "sweep")
    first, second = sorted((tmp_path / "sweep" / "runs").iterdir())
    run_scenario(second, tmp_path / "again")
    logs = [(folder / "events.jsonl").read_text().splitlines()[0] for folder in (first, second, tmp_path / "again")]
    seeds = [json.loads(line)["status"]["seed"] for line in logs]
    assert 5 == seeds[0] != seeds[1] == seeds[2]
