"""Unmodified programs, through the TUN interface; and Mininet's own front ends."""

import hashlib
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import BIN, ROOT, eventually, need, unavailable

from slnc.controller import Emulation
from slnc.controller.backends.mininet.preflight import isolation, tun_failure
from slnc.controller.emulation.client import search_path

pytestmark = pytest.mark.mininet

SIZES = [1, 1472, 9000, 65507]
LISTENER = f"""
import hashlib, socket
sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
sock.bind(("", 5000))
sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton("226.94.1.1") + bytes(4))
sock.settimeout(20)
print(flush=True)
for _ in {SIZES}: print(hashlib.sha256(sock.recv(65536)).hexdigest())
"""
TALKER = f"""
import random, socket
for size in {SIZES}:
    socket.socket(socket.AF_INET, socket.SOCK_DGRAM).sendto(random.Random(size).randbytes(size), ("226.94.1.1", 5000))
"""


@pytest.fixture
def tun():
    if failure := tun_failure():
        unavailable(failure)


@pytest.mark.slnc("paper", mtu=576)
def test_multicast_datagrams_of_any_size_reach_ordinary_sockets_even_after_a_restart(tun, slnc_emulation):
    options = {"stdout": subprocess.PIPE, "text": True}
    listeners = [slnc_emulation.popen(sink, [sys.executable, "-c", LISTENER], **options) for sink in ("t1", "t2")]
    for listener in listeners:
        listener.stdout.readline()
    slnc_emulation.kill("t1")
    eventually(lambda: slnc_emulation.status()["nodes"]["t1"]["restarts"])
    assert slnc_emulation.popen("s", [sys.executable, "-c", TALKER]).wait() == 0
    expected = [hashlib.sha256(random.Random(size).randbytes(size)).hexdigest() for size in SIZES]
    assert [listener.communicate()[0].split() for listener in listeners] == [expected] * 2


def test_hosts_find_the_source_and_the_sinks_by_name_and_the_machine_does_not(tun, tmp_path):
    before = Path("/etc/hosts").read_bytes()
    names = "import socket; print(*map(socket.gethostbyname, ['s', 'Sao-Paulo', 'localhost']))"
    (tmp_path / "net.toml").write_text('edges = [["s", "v"], ["v", "São Paulo"], ["s", "São Paulo"]]')
    with Emulation(tmp_path / "net.toml") as emulation:
        nodes = emulation.status()["nodes"]
        for node in nodes:
            printed, _ = emulation.popen(node, [sys.executable, "-c", names], stdout=subprocess.PIPE).communicate()
            assert printed.decode().split() == [nodes["s"]["address"], nodes["São Paulo"]["address"], "127.0.0.1"]
        assert Path("/etc/hosts").read_bytes() == before


def run_isolated(command, folder, text=""):
    environment = os.environ | {"PATH": search_path(), "HOME": str(folder)}
    alone = [*isolation(), "--pid", "--fork", "--kill-child", "--mount-proc"]
    options = {"capture_output": True, "text": True, "timeout": 90, "cwd": folder, "env": environment}
    done = subprocess.run([*alone, *map(str, command)], input=text, **options)
    assert "Traceback" not in done.stderr and "Cleanup complete" not in done.stderr
    return done


@pytest.mark.parametrize("mn", [BIN / "mn", "/usr/bin/mn"], ids=["same Python", "the system's Python"])
def test_the_mininet_prompt(cli, tmp_path, mn):
    need(str(mn))
    (tmp_path / "a file").write_text("hello")
    lines = [
        "switch --rate 9",
        "send 'unclosed",
        "switch 1 2",
        "link e1 --bw 50",
        "send 'a file'",
        "status",
        "t1 echo $((6*7))",
    ]
    command = [mn, "--custom", cli.ok("mn-custom").strip(), "--topo", "slnc,paper,log_dir=logs"]
    done = run_isolated(command, tmp_path, "\n".join([*lines, "exit\n"]))
    assert done.returncode == 0 and "outside the region" in done.stderr and "42" in done.stderr
    assert "rate 1, level 2 (C = 3" in done.stdout and "up, 50 Mbit/s" in done.stdout
    assert (tmp_path / "logs/t2/received/a file").read_text() == "hello"


@pytest.mark.parametrize(
    ("topology", "status", "phrase"),
    [
        ("combination,3,2", 0, "every sink got every packet"),
        ("lossy.toml,sink=t", 1, "FAILED"),
        ("papr", 2, 'did you mean "paper"'),
    ],
)
def test_mn_test_sets_the_exit_status(cli, tmp_path, topology, status, phrase):
    (tmp_path / "lossy.toml").write_text('edges = [{tail="s", head="t", loss=30}]')
    command = [BIN / "mn", "--custom", cli.ok("mn-custom").strip(), "--topo", f"slnc,{topology}", "--test", "slnc"]
    done = run_isolated(command, tmp_path)
    assert done.returncode == status and phrase in done.stderr


def test_the_example_that_attaches_to_its_own_mininet(tmp_path):
    done = run_isolated([sys.executable, ROOT / "examples" / "own_mininet.py"], tmp_path)
    assert done.stdout.splitlines() == ["neither path can read this", "still running: ['bob-eth0', 'bob-eth1', 'lo']"]


def test_the_example_packet_test_outside_the_checkout(tmp_path):
    (tmp_path / "test_packets.py").write_text((ROOT / "examples" / "test_packets.py").read_text())
    assert "1 passed" in subprocess.check_output([BIN / "pytest", "--strict-markers"], cwd=tmp_path, text=True)


def test_the_example_of_a_code_made_by_hand(tmp_path):
    script = ROOT / "examples" / "secure_butterfly.py"
    printed = subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True)
    assert printed.count("decodes b'attack at dawn'") == 2 and "middle edge is secure" in printed
    assert "since e7 = 3·m1 in GF(5) whatever the keys" in printed
