"""The main job, on real hosts with real frames."""

import json
import os
import random
import signal
import time

import numpy as np
import oracle
import pytest
from helpers import DATA, eventually, frames_in, udp
from scapy.layers.inet import IP
from scapy.layers.l2 import Ether
from scapy.utils import PcapNgWriter, rdpcap, wrpcap

from slnc.controller import Emulation, InputError, plan
from slnc.node_agent import SLNC

pytestmark = pytest.mark.mininet
SINKS = ("t1", "t2")


def carries(emulation, folder, rng, file_bytes=100_000):
    (path := folder / "data.bin").write_bytes(content := rng.randbytes(file_bytes))
    packets = [udp(rng.randbytes(rng.randint(0, 1500))) for _ in range(15)]
    emulation.send(packets)
    for sink, received in emulation.send_file(path).items():
        with open(received, "rb") as file:
            assert file.read() == content
        assert list(map(bytes, emulation.receive(sink, len(packets)))) == list(map(bytes, packets))


@pytest.mark.parametrize("construction", ["1", "2", "3", "universal"])
def test_files_and_packets_in_every_mode(construction, tmp_path):
    rng = random.Random(0)
    with Emulation(plan("paper", construction=construction)) as emulation:
        for mode in emulation.plan.modes:
            emulation.switch(mode)
            carries(emulation, tmp_path, rng)
        nodes = emulation.status()["nodes"]
    assert {name: node["configurations"] for name, node in nodes.items()} == dict.fromkeys(nodes, 1) | {"s": 7}
    assert not any(node["dropped"] for node in nodes.values())


@pytest.mark.parametrize(
    ("topology", "planning", "options"),
    [
        (DATA / "paper-gf5.toml", {}, {}),
        ("butterfly", {"field": 2, "construction": "universal"}, {}),
        ("butterfly", {"field": 9}, {"mtu": 600}),
        ("butterfly", {"field": 65521}, {}),
        ("butterfly", {"field": 65536}, {"mtu": 9001}),
        ("layered,8,1", {"construction": "universal"}, {"rate": 5}),
        (
            "topohub:sndlib/geant",
            {"source": "de1.de", "sinks": ["fr1.fr", "uk1.uk", "at1.at"]},
            {"rate": 2, "level": 2},
        ),
    ],
    ids=["GF(5)", "GF(2)", "GF(9)", "GF(65521)", "GF(2^16), jumbo", "universal, C = 8", "GEANT"],
)
def test_other_fields_and_networks(topology, planning, options, tmp_path):
    with Emulation(plan(topology, **planning), **options) as emulation:
        carries(emulation, tmp_path, random.Random(1))


def test_packets_of_every_size_and_kind_keep_their_bytes_and_order(slnc_emulation):
    rng = random.Random(2)
    packets = [rng.randbytes(size) for size in (1, 2, 2905, 2906, 2907, 65536, 2**18)]
    packets[3:3] = [udp(b"ethernet"), udp(b"bare")[IP], b"plain"]
    assert slnc_emulation.send(packets) == len(packets)
    for sink in SINKS:
        received = slnc_emulation.receive(sink)
        assert list(map(bytes, received)) == list(map(bytes, packets))
        assert [type(packet) for packet in received[3:5]] == [Ether, IP]
    for bad in (b"", bytes(2**18 + 1), "text"):
        with pytest.raises(InputError):
            slnc_emulation.send([b"fine", bad])
    assert slnc_emulation.receive("t1") == []


def test_100_switches_under_traffic_lose_nothing(slnc_emulation, tmp_path, background):
    emulation, rng, sent = slnc_emulation, random.Random(3), []
    (tmp_path / "big.bin").write_bytes(content := rng.randbytes(30_000_000))
    sending = background.submit(emulation.send_file, tmp_path / "big.bin")
    for _ in range(100):
        emulation.switch(*rng.choice(emulation.plan.modes))
        emulation.send(packets := [udp(rng.randbytes(rng.randint(1, 3000))) for _ in range(5)])
        sent += map(bytes, packets)
    sending.result()
    nodes = emulation.status()["nodes"]
    for sink in SINKS:
        assert list(map(bytes, emulation.receive(sink, len(sent)))) == sent
        assert (tmp_path / "slnc-logs" / sink / "received" / "big.bin").read_bytes() == content
    assert not any(node["dropped"] for node in nodes.values())


def test_a_switch_needs_no_relay_and_no_sink(slnc_emulation, cli):
    others = [node["pid"] for node in slnc_emulation.status()["nodes"].values() if node["role"] != "source"]
    for pid in others:
        os.kill(pid, signal.SIGSTOP)
    slnc_emulation.send(packets := [number.to_bytes(2) * 700 for number in range(5000)])
    assert cli("switch", "--level", 2, "--name", slnc_emulation.name, "--json").json == {"rate": 1, "level": 2}
    assert slnc_emulation.status()["nodes"]["v3"]["state"] == "stopped"
    time.sleep(2.5)  # longer than any timeout
    for pid in others:
        os.kill(pid, signal.SIGCONT)
    for sink in SINKS:
        assert list(map(bytes, slnc_emulation.receive(sink, len(packets)))) == packets


def captured(folder, code):
    """{(run, generation): (mode, {edge: payload})}"""
    generations = {}
    for edge in code.edges:
        for stamp, mode, payload in map(oracle.split_frame, frames_in(folder / f"{edge}.pcap")):
            generations.setdefault(stamp, (mode, {}))[1][edge] = payload
    return generations


@pytest.mark.parametrize(
    ("construction", "ports", "native"), [("1", "native", True), ("universal", "native", False), ("2", "scapy", True)]
)
def test_captured_frames_are_what_the_exported_code_says(construction, ports, native, tmp_path, monkeypatch):
    monkeypatch.setenv("SLNC_NO_NATIVE", "" if native else "1")
    made = plan("paper", construction=construction)
    code, content = oracle.Code(made.export()), random.Random(4).randbytes(30_000)
    (tmp_path / "secret name").write_bytes(content)
    with Emulation(made, pcap_dir=tmp_path / "pcap", ports=ports) as emulation:
        for mode in made.modes:
            emulation.switch(*mode)
            emulation.send_file(tmp_path / "secret name")
        assert native or emulation.status()["nodes"]["s"]["arithmetic"] == "numpy"
    generations, streams, keys = captured(tmp_path / "pcap", code), {}, []
    for mode, payloads in generations.values():
        for edge in code.edges:
            if terms := code.terms(edge):
                assert payloads[edge] == oracle.combine(terms.values(), [payloads[source] for source in terms])
        block, key = oracle.source_inputs(code, mode, [payloads[edge] for edge in code.outputs("s")])
        stream, position, data = oracle.split_block(block)
        # By position: a piece that overtakes the request that tells the sink of the file is sent again.
        streams.setdefault((stream, mode), bytearray())[position : position + len(data)] = data
        keys += [key] * bool(key)
    files = {mode: data for (stream, mode), data in streams.items() if stream}
    assert set(files) == set(made.modes) and len(set(keys)) == len(keys)
    assert all(b"secret name" in data[:264] and data[264:] == content for data in files.values())
    frame = rdpcap(str(tmp_path / "pcap" / "e9.pcap"), 1)[0]
    assert (len(frame), frame.src, frame.dst) == (
        1514 - 2 * (code.stripes == 3),
        "02:73:6c:6e:63:00",
        "ff:ff:ff:ff:ff:ff",
    )
    assert bytes(frame[SLNC].payload) == generations[0, frame[SLNC].generation][1]["e9"]


def test_a_file_of_zeros_looks_uniform_at_level_1_and_not_at_level_0(tmp_path):
    (tmp_path / "zeros").write_bytes(bytes(400_000))
    with Emulation("paper", pcap_dir=tmp_path / "pcap") as emulation:
        for mode in ((2, 1), (3, 0)):
            emulation.switch(*mode)
            emulation.send_file(tmp_path / "zeros")
    for number in range(1, 12):
        frames = list(map(oracle.split_frame, frames_in(tmp_path / "pcap" / f"e{number}.pcap")))
        for level in (0, 1):
            symbols = b"".join(payload for _, mode, payload in frames if mode[1] == level)
            counts = np.bincount(np.frombuffer(symbols, np.uint8), minlength=256)
            chi_square = ((counts - counts.mean()) ** 2).sum() / counts.mean()
            assert (chi_square < 450) == (level == 1)  # 255 degrees of freedom: once in 10^12 by chance


def test_held_data_waits_for_a_rate_and_never_leaves_below_its_level(tmp_path, background):
    (tmp_path / "later").write_bytes(b"a file")
    with Emulation("paper", rate=0, level=2, log_dir=tmp_path, pcap_dir=tmp_path / "pcap") as emulation:
        emulation.send(b"held")
        sending = background.submit(emulation.send_file, tmp_path / "later")
        assert emulation.receive("t1", 1, timeout=0.5) == [] and not sending.done()
        assert emulation.status()["nodes"]["s"]["frames_out"] == 0
        emulation.switch(3, 0)
        sending.result()
        assert list(map(bytes, emulation.receive("t1", 1))) == [b"held"]
    code = oracle.Code(emulation.plan.export())
    modes = {}
    for mode, payloads in captured(tmp_path / "pcap", code).values():
        _, _, data = oracle.split_block(oracle.source_inputs(code, mode, [payloads[e] for e in code.outputs("s")])[0])
        modes[data[-4:]] = mode
    assert (modes[b"held"], modes[b"file"]) == ((1, 2), (3, 0))


def test_the_commands_from_up_to_down(cli, tmp_path):
    (tmp_path / "controller.py").write_text("raise SystemExit('the user\\'s own file was imported')")
    (tmp_path / "numpy.py").write_text("raise SystemExit('the user\\'s own file was imported')")
    (tmp_path / "data").write_bytes(content := os.urandom(20_000_000))
    packets = [udp(b"%d" % number) for number in range(300)]
    wrpcap("in.pcap.gz", packets[:200], gz=True)
    with PcapNgWriter("in.pcapng") as writer:
        writer.write(packets[200:])
    cli.ok("plan", "paper", "-o", "plan.json")
    assert "(2, 1)" in cli.ok("up", "plan.json", "--log-dir", "logs")
    cli("up", "paper").refused(1, "already running", "slnc down")
    cli("switch", "--rate", 3, "--level", 1).refused(2, "outside the region", "0 |  o  o  o  o")
    assert "  1 |  o  o [*]" in cli.ok("status")
    cli.ok("send", "data")
    cli("send", "nothing").refused(2, "No such file")
    cli("send", "/proc/cpuinfo").refused(2, "no fixed size")
    cli("send", ".").refused(2, "not a regular file")
    cli("replay", "plan.json").refused(2, "cannot read the capture")
    assert [cli("replay", name, "--json").json["packets"] for name in ("in.pcap.gz", "in.pcapng")] == [200, 100]
    done = cli(
        "exec", "v3", "--", "sh", "-c", 'cat; ls /sys/class/net; echo "$1" >&2; exit 7', "--", "a b", input="in\n"
    )
    assert (done.status, done.out.split(), done.err) == (7, ["in", "lo", "v3-eth0", "v3-eth1", "v3-eth2"], "a b\n")
    cli("exec", "v9", "--", "true").refused(2, 'unknown node "v9"')
    cli.ok("down")
    for sink in SINKS:
        folder = tmp_path / "logs" / sink
        assert (folder / "received" / "data").read_bytes() == content
        assert frames_in(folder / "packets.pcap") == list(map(bytes, packets))
        lines = [json.loads(line) for line in (folder / "log.jsonl").read_text().splitlines()]
        assert sum(line["bytes"] for line in lines) == len(content) + sum(map(len, packets))
        assert len(lines) < sum(line["generations"] for line in lines) / 20
        assert {(line["rate"], line["level"], line["losses"]) for line in lines} == {(2, 1, 0)}
    assert cli.here("report", "logs").status == 0


def test_files_that_are_empty_oddly_named_sent_together_or_sent_again(slnc_emulation, tmp_path, background):
    names = ["empty", "a b $(touch x) 'é\n", "-rf", "n" * 255, os.fsdecode(b"\xff\xfe"), ".partial-1"]
    for number, name in enumerate(names):
        (tmp_path / name).write_bytes(os.urandom(number * 200_000))
    assert len(list(background.map(slnc_emulation.send_file, [tmp_path / name for name in names]))) == len(names)
    first = (tmp_path / "-rf").read_bytes()
    (tmp_path / "-rf").write_bytes(b"second")
    slnc_emulation.send_file(tmp_path / "-rf")
    expected = {name: (tmp_path / name).read_bytes() for name in names} | {"-rf.~1~": first}
    for sink in SINKS:
        assert {
            path.name: path.read_bytes() for path in (tmp_path / "slnc-logs" / sink / "received").iterdir()
        } == expected


def test_odd_labels_reach_no_shell_and_capacity_1_warns(cli, tmp_path):
    labels = ["$(touch pwned); é", "a/../b 'q' " + "x" * 300, "../.."]
    (tmp_path / "net.toml").write_text(f"edges = {json.dumps([labels[:2], labels[1:]])}")
    outcome = cli("up", "net.toml", "--log-dir", "logs", "--json")
    assert "nothing is secret" in outcome.err and (outcome.json["rate"], outcome.json["level"]) == (1, 0)
    assert list(outcome.json["nodes"]) == labels
    shown = cli.ok("status")
    assert all(label in shown for label in labels)
    (received,) = cli("send", "net.toml", "--json").json["received"].values()
    assert received == str(tmp_path / "logs" / "%2E.%2F.." / "received" / "net.toml")
    cli.ok("exec", labels[0], "--", "true")
    assert eventually(lambda: sorted(os.listdir(tmp_path)) == ["logs", "net.toml"])
