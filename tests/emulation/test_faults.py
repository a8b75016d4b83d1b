"""Loss, dead links and dead agents, on real hosts."""

import json
import os
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import oracle
import pytest
from helpers import eventually, frames_in

from slnc.controller import Emulation, EmulationError

pytestmark = pytest.mark.mininet
EDGES = [f"e{number}" for number in range(1, 12)]


def whole_everywhere(emulation, path):
    for received in emulation.send_file(path).values():
        with open(received, "rb") as file:
            assert file.read() == path.read_bytes()


def node(emulation, name):
    return emulation.status()["nodes"][name]


@pytest.fixture
def data(tmp_path):
    (path := tmp_path / "data").write_bytes(random.Random(0).randbytes(1_000_000))
    return path


def test_a_file_survives_loss_and_the_frames_keep_the_invariants(data, tmp_path):
    with Emulation("paper", pcap_dir=tmp_path / "pcap") as emulation:
        for edge in EDGES:
            emulation.link(edge, loss=5)
            whole_everywhere(emulation, data)
            emulation.link(edge, loss=0)
        for edge in EDGES:
            emulation.link(edge, loss=2)
        for mode in ((1, 2), (3, 0)):
            emulation.switch(*mode)
            whole_everywhere(emulation, data)
        assert node(emulation, "v3")["dropped"]["incomplete"] and node(emulation, "t1")["dropped"]["undecodable"]
    code = oracle.Code(emulation.plan.export())
    seen = {
        e: {s: (m, p) for s, m, p in map(oracle.split_frame, frames_in(tmp_path / "pcap" / f"{e}.pcap"))} for e in EDGES
    }
    assert seen["e6"].keys() ^ seen["e7"].keys()
    for stamp, (_, payload) in seen["e9"].items():
        assert payload == oracle.combine(code.terms("e9").values(), [seen[edge][stamp][1] for edge in ("e6", "e7")])
    pieces, keys = [], []
    for stamp, (mode, _) in seen["e1"].items():
        if mode == (1, 2) and all(stamp in seen[edge] for edge in EDGES[:4]):
            block, key = oracle.source_inputs(code, mode, [seen[edge][stamp][1] for edge in EDGES[:4]])
            pieces.append(oracle.split_block(block)[:2])
            keys.append(key)
    assert len(set(pieces)) < len(pieces) == len(set(keys))


def test_with_an_edge_down_the_lower_modes_go_on_and_the_rest_resume_with_it(slnc_emulation, data, cli):
    emulation = slnc_emulation
    assert "down" in cli.ok("link", "e9", "down", "--name", emulation.name)
    code = oracle.Code(emulation.plan.export())
    usable = [mode for mode in emulation.plan.modes if code.leak(mode, ["e1", "e5"]) == mode.rate]
    assert usable == [(1, 0), (1, 1), (2, 0)] and node(emulation, "t1")["modes"] == [m._asdict() for m in usable]
    assert "t2 can decode only (1, 0), (1, 1), (2, 0)" in cli.ok("status", "--name", emulation.name)
    for mode in usable:
        emulation.switch(*mode)
        whole_everywhere(emulation, data)
    before = node(emulation, "t1")["dropped"]
    assert before.keys() <= {"undecodable"}  # the empty generations that showed the sinks the level of (2, 1)
    emulation.generate(1e6)
    time.sleep(1)
    emulation.generate(0)
    assert emulation.flush() and node(emulation, "t1")["dropped"] == before
    emulation.switch(2, 1)
    link_up = threading.Timer(1, emulation.link, ["e9", True])
    link_up.start()
    whole_everywhere(emulation, data)
    assert link_up.finished.is_set()


def test_a_sink_that_cannot_be_reached_is_named_and_holds_nobody_up(slnc_emulation, data, tmp_path):
    slnc_emulation.link("e1", up=False)
    with pytest.raises(EmulationError, match='did not reach sink "t1"') as failure:
        slnc_emulation.send_file(data)
    assert "t2" not in str(failure.value)
    assert (tmp_path / "slnc-logs/t2/received/data").read_bytes() == data.read_bytes()
    eventually(lambda: sorted(os.listdir(tmp_path / "slnc-logs/t1")) == ["log.jsonl", "packets.pcap"])


def test_a_stopped_sink_stalls_nobody_and_a_stopped_source_changes_nothing(slnc_emulation):
    emulation, packets = slnc_emulation, [number.to_bytes(2) * 700 for number in range(8000)]
    sink, source = (node(emulation, name)["pid"] for name in ("t1", "s"))
    os.kill(sink, signal.SIGSTOP)
    emulation.send(packets)
    assert list(map(bytes, emulation.receive("t2", len(packets)))) == packets
    os.kill(sink, signal.SIGCONT)
    os.kill(source, signal.SIGSTOP)
    with pytest.raises(EmulationError, match="is stopped"):
        emulation.switch(3, 0)
    os.kill(source, signal.SIGCONT)
    emulation.receive("t1")
    with emulation.tap("e1") as tap:
        emulation.send(b"after")
        assert bytes(emulation.receive("t1")[-1]) == b"after"
    assert [(mode["rate"], mode["level"]) for mode in tap.result.modes] == [(2, 1)]


def test_killed_agents_come_back_in_mid_file(tmp_path, background):
    (path := tmp_path / "data").write_bytes(random.Random(1).randbytes(4_000_000))
    with Emulation("paper", log_dir=tmp_path / "logs", pcap_dir=tmp_path / "pcap") as emulation:
        emulation.switch(1, 2)
        emulation.link("e2", bw=20)
        sending = background.submit(whole_everywhere, emulation, path)
        for name in ("v3", "t1", "s"):
            time.sleep(0.2)
            os.kill(node(emulation, name)["pid"], signal.SIGKILL)
            eventually(lambda name=name: node(emulation, name)["restarts"] == 1)
        sending.result()
        assert node(emulation, "v3")["configurations"] == 2
    stamps = [oracle.split_frame(frame)[:2] for frame in frames_in(tmp_path / "pcap" / "e4.pcap")]
    assert {(run, mode) for (run, _), mode in stamps} == {(0, (1, 2)), (1, (1, 2))}
    events = map(json.loads, (tmp_path / "logs" / "events.jsonl").read_text().splitlines())
    assert [event["node"] for event in events if event["event"] == "restart"] == ["v3", "t1", "s"]


def test_frames_that_do_not_belong_are_dropped_and_counted(tmp_path):
    from scapy.layers.l2 import Ether

    from slnc.node_agent import SLNC

    with Emulation("butterfly", pcap_dir=tmp_path) as emulation:
        emulation.send(b"first")
        emulation.flush()
        good = frames_in(tmp_path / "e1.pcap")[0]

        def changed(**fields):
            frame = Ether(good)
            for key, value in (fields | {"check": None}).items():
                setattr(frame[SLNC], key, value)
            return bytes(frame)

        bad = {
            "truncated": good[:30],
            "foreign": good[:12] + b"\x88\xb6" + good[14:],
            "other_plan": changed(plan=1),
            "unknown_version": changed(version=9),
            "unknown_mode": changed(rate=7),
            "bad_header": good[:36] + b"\xff" + good[37:],
            "duplicate": good,
        }
        inject = "import socket, sys; s = socket.socket(socket.AF_PACKET, socket.SOCK_RAW); s.bind((sys.argv[1], 0))\n"
        inject += "for frame in sys.argv[2:]: s.send(bytes.fromhex(frame))"
        interface = emulation.link("e1")["interfaces"][0]
        assert (
            emulation.popen("s", [sys.executable, "-c", inject, interface, *map(bytes.hex, bad.values())]).wait() == 0
        )
        emulation.send(b"second")
        assert list(map(bytes, emulation.receive("t1"))) == [b"first", b"second"]
        assert node(emulation, "v1")["dropped"] == dict.fromkeys(bad, 1)


def test_the_topologys_impairments_take_effect_and_bad_ones_are_refused_by_name(cli, tmp_path, data):
    (tmp_path / "net.toml").write_text('edges = [{tail="s", head="t", bw=50}, {tail="s", head="t", loss=10}]')
    cli.ok("up", "net.toml")
    emulation = Emulation.connect()
    whole_everywhere(emulation, data)
    assert node(emulation, "t")["dropped"]["undecodable"] > 20
    with emulation.popen("s", ["tc", "-s", "qdisc"], stdout=subprocess.PIPE, text=True) as shown:
        shaped = shown.stdout.read().partition("rate 50Mbit")[2]
    assert int(shaped.split("Sent ")[1].split()[0]) > 1_000_000
    cli("link", "e3", "down").refused(2, 'edge "e3" does not exist')
    cli("link", "e1", "--loss", 120).refused(2, "from 0 to 100")


def test_heavy_loss_and_changing_rates_together(slnc_emulation, data):
    for edge in EDGES:
        slnc_emulation.link(edge, loss=10)
    rng = random.Random(5)
    with ThreadPoolExecutor(1) as pool:
        sends = [pool.submit(whole_everywhere, slnc_emulation, data) for _ in range(5)]
        while not sends[-1].done():
            slnc_emulation.switch(rng.randint(1, 3), 0)
            time.sleep(0.003)
    assert [send.exception() for send in sends] == [None] * 5
