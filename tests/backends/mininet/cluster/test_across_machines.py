"""One emulation on three mock machines, whose clocks, process ids and /tmp all differ from this one's."""

import json
import os
import pty
import random
import select
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import SLNC, eventually, frames_in, need
from labs import PINS, assert_nothing_is_left, ports_of, process_called, processes_on, service_of, spread, wiretap

from slnc.controller import attack_captures

pytestmark = pytest.mark.mininet
PIPED = {"stdout": subprocess.PIPE, "text": True}
AWKWARD = 'it\'s a $(touch x); `y` \\ "z" * é\n%d'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cluster") / AWKWARD


@pytest.fixture(scope="module")
def running(lab, folder):
    with spread(lab, log_dir=folder, pcap_dir=folder / "edges") as emulation:
        yield emulation
    assert_nothing_is_left(lab)


@pytest.fixture
def emulation(running):
    running.switch(2, 1)
    yield running
    for sink in ("t1", "t2"):
        running.receive(sink)


def received(emulation, sink, count):
    return list(map(bytes, emulation.receive(sink, count)))


def test_each_node_runs_on_the_machine_that_status_names(emulation, lab):
    status = emulation.status()
    assert {name: node["machine"] for name, node in status["nodes"].items()} == PINS
    assert status["mtu"] == 1450
    for name, machine in lab.machines.items():
        hosts = {
            line.split("mininet:")[1].strip() for line in processes_on(machine).values() if line.startswith("bash")
        }
        assert hosts == {node for node in PINS if PINS[node] == name}
        assert ports_of(machine) == {("tcp", 22), ("udp", 4789)}


def test_packets_arrive_in_every_mode_and_only_the_source_hears_of_a_switch(emulation):
    rng, before = random.Random(1), emulation.status()["nodes"]["s"]["configurations"]
    sent = []
    for mode in emulation.plan.modes:
        emulation.switch(*mode)
        sent += (packets := [rng.randbytes(rng.randint(1, 3000)) for _ in range(200)])
        emulation.send(packets)
    assert received(emulation, "t1", len(sent)) == received(emulation, "t2", len(sent)) == sent
    status = emulation.status()
    assert status["nodes"].pop("s")["configurations"] == before + len(emulation.plan.modes)
    assert {node["configurations"] - node["restarts"] for node in status["nodes"].values()} == {1}
    assert [account["undelivered"] for account in status["accounts"].values()] == [{}, {}]


def test_files_reach_the_log_folder_under_their_own_names(emulation, folder, tmp_path):
    contents = {"one": os.urandom(3_000_000), "two": b"", "three": os.urandom(700_000)}
    for name, content in contents.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / AWKWARD).write_bytes(content)
    with ThreadPoolExecutor() as threads:
        results = list(threads.map(emulation.send_file, (tmp_path / name / AWKWARD for name in contents)))
    for sink in ("t1", "t2"):
        assert {result[sink] for result in results} == {str(folder / sink / "received" / AWKWARD)}
        assert {path.read_bytes() for path in (folder / sink / "received").iterdir()} == set(contents.values())


def test_logs_are_on_this_machines_clock_and_latency_has_its_uncertainty(emulation, folder):
    emulation.switch(1, 1)
    emulation.link("all", delay="20ms")
    started = time.time()
    emulation.send(b"late")
    (packet,) = emulation.receive("t1", 1)
    ended = time.time()
    emulation.link("all", delay=0)

    def last_line():
        log = folder / "t1" / "log.jsonl"  # which comes from the sink's machine a little later
        lines = log.read_text().splitlines() if log.exists() else []
        return lines and (line := json.loads(lines[-1]))["since"] > started and line

    line = eventually(last_line)
    error = line["latency_error_us"] / 1e6
    (latency,) = (int(microseconds) / 1e6 for microseconds in line["latency_us"])
    assert error > 0 and 0.019 - error <= latency <= 1.05 * (ended - started) + error
    assert started - error <= packet.time <= ended + error and started - error <= line["since"] <= ended + error


def test_a_switch_that_was_said_to_fail_never_takes_effect(emulation, lab):
    source = process_called("slnc source", lab.machines["lab1"])
    os.kill(source, signal.SIGSTOP)
    try:
        eventually(lambda: emulation.status()["nodes"]["s"]["state"] == "stopped")
        with ThreadPoolExecutor() as threads:
            switching = threads.submit(emulation.switch, 3, 0)
            time.sleep(2.5)
            os.kill(source, signal.SIGCONT)
            assert "the mode stays (2, 1)" in str(switching.exception())
    finally:
        os.kill(source, signal.SIGCONT)
    eventually(lambda: emulation.status()["nodes"]["s"]["state"] == "running")


@pytest.mark.parametrize("node", ["s", "v3", "t2"])
def test_a_killed_agent_comes_back(emulation, node):
    restarts = emulation.status()["nodes"][node]["restarts"]
    emulation.kill(node)
    eventually(lambda: emulation.status()["nodes"][node]["restarts"] > restarts)
    emulation.send(b"again")
    assert received(emulation, "t1", 1) == received(emulation, "t2", 1) == [b"again"]


@pytest.mark.parametrize(("mode", "verdict", "read"), [((1, 2), "secure", []), ((1, 1), "leaks", [b"secret"] * 300)])
def test_a_tap_hears_edges_on_two_machines_and_the_sources_on_a_third(emulation, mode, verdict, read):
    emulation.switch(*mode)
    with emulation.tap("e1", "e4") as tap:
        emulation.send([b"secret"] * 300)
        emulation.flush()
    assert (tap.result.verdict, list(map(bytes, tap.result.packets()))) == (verdict, read)


def test_the_cables_carry_only_ssh_and_the_edges_that_status_names(emulation, lab, tmp_path):
    secret = b"a message that must not be seen"
    (tmp_path / secret.decode()).write_bytes(secret * 2000)
    with wiretap(*lab.machines) as packets:
        emulation.send_file(tmp_path / secret.decode())
        emulation.send([secret * 10] * 50)
        emulation.flush()
    assert set(map(service_of, packets)) == {("tcp", 22), ("udp", 4789)}
    assert not any(secret in packet for packet in packets)
    names = {bytes(map(int, machine.address.split("."))): name for name, machine in lab.machines.items()}
    tunnels = {}
    for packet in packets:
        if service_of(packet) == ("udp", 4789):
            tunnels.setdefault(frozenset((names[packet[12:16]], names[packet[16:20]])), set()).add(packet[32:35])
    reported = {frozenset(cable["machines"]): len(cable["edges"]) for cable in emulation.status()["cables"]}
    assert {pair: len(identifiers) for pair, identifiers in tunnels.items()} == reported


def test_an_edge_that_crosses_can_be_cut_and_made_lossy(emulation):
    for change, mend in (({"up": False}, {"up": True}), ({"loss": 100}, {"loss": 0})):
        emulation.link("e1", **change)
        emulation.send(b"for t2 alone")
        assert received(emulation, "t2", 1) == [b"for t2 alone"]
        assert emulation.receive("t1", 1, timeout=0.3) == []
        emulation.link("e1", **mend)
        emulation.send(b"for both")
        assert received(emulation, "t1", 1) == received(emulation, "t2", 1) == [b"for both"]


def test_captures_of_all_machines_come_together(emulation, folder):
    emulation.send(os.urandom(20_000))
    emulation.flush()
    assert all(frames_in(folder / "edges" / f"e{number}.pcap") for number in range(1, 12))
    attack = attack_captures(folder / "plan.json", folder / "edges", ["e1", "e5", "e10"])
    assert attack.verdict == "leaks"


def test_a_program_gets_its_words_its_input_and_its_environment_as_they_are(emulation):
    script = "import os, sys; print(repr((sys.argv[1:], input(), os.environ['WORDS'], os.getcwd()))); sys.exit(7)"
    options = {"stdin": subprocess.PIPE, "env": {"WORDS": AWKWARD}, "cwd": "/run/lab", **PIPED}
    program = emulation.popen("t1", [sys.executable, "-c", script, AWKWARD, ""], **options)
    assert program.communicate("typed\n")[0] == f"{([AWKWARD, ''], 'typed', AWKWARD, '/run/lab')!r}\n"
    assert program.returncode == 7


def test_a_programs_words_and_environment_are_on_no_command_line_of_slncs(emulation):
    long_words = ["x" * 100_000] * 3  # more than one argument can hold
    script = "import os, sys; print(len(sys.argv), os.environ['SLNC_NAME'])"
    program = emulation.popen("t1", ["python", "-c", script, *long_words], **PIPED)
    assert sum(map(len, program.args)) < 500
    assert program.communicate()[0] == f"4 {emulation.name}\n"


def test_a_program_in_the_background_leaves_the_typing_to_the_shell(emulation, lab):
    shell, terminal = pty.fork()
    if not shell:
        os.execvp("bash", ["bash", "--norc", "-i"])
    try:
        os.write(terminal, f"{SLNC} exec t2 --name {emulation.name} -- sleep 66 &\n".encode())
        eventually(lambda: "sleep 66 " in processes_on(lab.machines["lab3"]).values())
        for letter in b"kill %1; echo $((6 * 7))done; exit\n":
            os.write(terminal, bytes([letter]))
            time.sleep(0.01)
        printed = b""
        while b"42done" not in printed and select.select([terminal], [], [], 10)[0]:
            printed += os.read(terminal, 1000)
        assert b"42done" in printed
    finally:
        os.close(terminal)
        os.waitpid(shell, 0)


def test_ping_crosses_the_machines_and_ends_with_its_summary_on_a_signal(emulation):
    need("ping")
    ping = emulation.popen("t2", ["ping", "-n", "-i", "0.2", "-w", "20", "10.211.0.1"], **PIPED)
    assert "bytes from 10.211.0.1" in ping.stdout.readline() + ping.stdout.readline()
    ping.send_signal(signal.SIGINT)
    assert "packets transmitted" in ping.communicate()[0]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_ending_a_program_here_ends_it_there(emulation, lab, number):
    def is_sleeping():
        return "sleep 61 " in processes_on(lab.machines["lab2"]).values()

    program = emulation.popen("t1", ["sh", "-c", "sleep 61; true"])
    eventually(is_sleeping)
    program.send_signal(number)
    assert program.wait() == -number
    eventually(lambda: not is_sleeping())


def test_a_second_emulation_shares_the_machines_and_this_one(emulation, lab):
    with spread(lab, "butterfly", machines="localhost,lab1,lab3", pins={"s": "localhost"}) as second:
        assert list(second.status()["machines"]) == ["localhost", "lab1", "lab3"]
        second.send(b"second")
        emulation.send(b"first")
        assert [list(map(bytes, each.receive("t2"))) for each in (emulation, second)] == [[b"first"], [b"second"]]
    emulation.send(b"still here")
    assert received(emulation, "t2", 1) == [b"still here"]
