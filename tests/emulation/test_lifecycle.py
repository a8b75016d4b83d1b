"""Starting and ending, well and badly."""

import json
import os
import signal
import socket
import stat
import struct
import subprocess
import sys
from pathlib import Path

import msgspec
import pytest
from helpers import SLNC, eventually, is_running

from slnc.controller import Emulation, EmulationError, InputError

pytestmark = pytest.mark.mininet


def processes_with(runtime_folder):
    """Everything that an emulation starts inherits the runtime folder's name and a changed PATH."""
    found = set()
    for entry in Path("/proc").glob("[0-9]*"):
        try:
            environment = (entry / "environ").read_bytes()
        except OSError:
            continue
        if runtime_folder.encode() in environment and is_running(entry.name):
            found.add(int(entry.name))
    return found - {os.getpid()}


@pytest.mark.parametrize("ending", ["down", "kill", "terminate"])
def test_nothing_is_left_behind(cli, ending, private_runtime_folder):
    interfaces = os.listdir("/sys/class/net")
    status = cli("up", "paper", "--json").json
    socket_path = Path(private_runtime_folder, "default.sock")
    assert stat.S_IMODE(socket_path.stat().st_mode) == 0o600
    os.kill(status["nodes"]["v1"]["pid"], signal.SIGSTOP)
    command = [SLNC, "exec", "t1", "--", "sh", "-c", "sleep 100 & echo; sleep 100"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as program:
        program.stdout.readline()
        assert len(processes_with(private_runtime_folder)) > 15
        if ending == "down":
            cli.ok("down")
            assert not is_running(status["pid"]) and not socket_path.exists()
        else:
            os.kill(status["pid"], signal.SIGKILL if ending == "kill" else signal.SIGTERM)
        eventually(lambda: not processes_with(private_runtime_folder))
    assert os.listdir("/sys/class/net") == interfaces
    cli("status").refused(1, "no emulation")
    assert not socket_path.exists()


@pytest.mark.parametrize(("words", "processes"), [(["up", "layered,3,12"], 6), (["demo"], 16)])
def test_ctrl_c(words, processes, tmp_path, private_runtime_folder):
    with subprocess.Popen([SLNC, *words], cwd=tmp_path, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL) as command:
        eventually(lambda: len(processes_with(private_runtime_folder)) >= processes)
        command.send_signal(signal.SIGINT)
        assert (command.stderr.read(), command.wait()) == (b"slnc: interrupted\n", 130)
    eventually(lambda: not processes_with(private_runtime_folder))
    assert not list(Path(private_runtime_folder).glob("*.sock"))


def test_an_emulation_ends_with_the_script_that_started_it(private_runtime_folder, tmp_path):
    script = "import os; from slnc.controller import Emulation; e = Emulation('butterfly', log_dir='.'); os._exit(3)"
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 3
    eventually(lambda: not processes_with(private_runtime_folder))


def test_two_side_by_side_and_a_reused_log_folder_loses_nothing(tmp_path):
    with Emulation("butterfly", log_dir=tmp_path) as first, Emulation("butterfly") as second:
        with pytest.raises(InputError, match="a running emulation is writing"):
            Emulation("paper", pcap_dir=tmp_path)
        with pytest.raises(InputError, match="True or False"):
            first.link("e1", "down")
        first.send(b"first")
        second.send(b"second")
        assert [bytes(each.receive("t1")[0]) for each in (first, second)] == [b"first", b"second"]
    with Emulation("butterfly", log_dir=tmp_path) as third:
        assert third.receive("t1") == []
    assert (tmp_path / "t1" / "packets.pcap.~1~").read_bytes().endswith(b"first")
    with pytest.raises(EmulationError, match="no emulation"):
        third.status()


def test_an_ordinary_user(tmp_path):
    (tmp_path / "file").write_text("hello")
    script = (
        '"$0" up butterfly --log-dir L && "$0" send file && "$0" exec t1 -- id -u && "$0" tap e1 --seconds 0; "$0" down'
    )
    as_user = ["unshare", "--map-user=1000", "--map-group=1000"] if os.geteuid() == 0 else []
    done = subprocess.run([*as_user, "sh", "-c", script, SLNC], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "\n0\nSaw no traffic" in done.stdout and (tmp_path / "L/t2/received/file").read_text() == "hello"


def test_a_client_that_hangs_or_talks_nonsense_harms_only_itself(slnc_emulation, private_runtime_folder):
    def connect():
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(15)
        connection.connect(f"{private_runtime_folder}/{slnc_emulation.name}.sock")
        return connection

    def packet(value, attachment=b""):
        text = b"[%s]" % value
        return struct.pack(">BIII", 1, 0, len(text), len(attachment)) + text + attachment

    def refusal(connection):
        kind, _, size, _ = struct.unpack(">BIII", connection.recv(13, socket.MSG_WAITALL))
        assert kind == 5
        return msgspec.msgpack.decode(connection.recv(size, socket.MSG_WAITALL))[0]["message"]

    texts = [b"\xff\0", b"[]", b'{"kind": 1}', b'{"kind": "nope"}', b'{"kind": "SwitchMode"}', b"[" * 100_000]
    requests = [
        {"kind": "SwitchMode", "rate": "1", "level": [2]},
        {"kind": "SetTraffic", "mbit": None, "size": 0},
        {"kind": "SetTraffic", "mbit": 1e-300, "size": 1},
        {"kind": "ChangeLink", "edge": "e1", "up": None, "settings": {"tail": 1}},
        {"kind": "SendFile", "path": 0},
    ]
    nonsense = [packet(text) for text in [*texts, *(json.dumps(request).encode() for request in requests)]]
    nonsense += [packet(b'{"kind": "SendPackets"}', b"not records"), b'{"op": "status"}\n']
    with connect() as hanging, connect() as babbling:
        hanging.sendall(packet(b'{"kind": "GetStatus"}')[:-3])
        for each in nonsense:
            babbling.sendall(each)
            assert refusal(babbling), each
        slnc_emulation.send(b"still here")
        assert bytes(slnc_emulation.receive("t2", 1)[0]) == b"still here"
        assert "no request" in refusal(hanging)
    assert not any(node["restarts"] for node in slnc_emulation.status()["nodes"].values())


def test_a_full_disk_fails_the_send_and_nothing_else(tmp_path):
    (tmp_path / "big").write_bytes(bytes(3_000_000))
    (tmp_path / "small").write_text("fits")
    script = """
        mkdir L; mount -t tmpfs -o size=1m none L
        "$0" up butterfly --log-dir L >/dev/null
        "$0" send big; echo "big $?"
        "$0" send small >/dev/null; echo "small $?"
        head -c 2000000 /dev/zero > L/filler 2>/dev/null
        "$0" switch --level 0 && ls -A L/t1 L/t1/received && "$0" down
    """
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, SLNC]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and 'sink "t1" (No space left on device' in done.stderr
    assert done.stdout.split()[:14] == [
        "big",
        "1",
        "small",
        "0",
        "rate",
        "2,",
        "level",
        "0",
        "L/t1:",
        "log.jsonl",
        "packets.pcap",
        "received",
        "L/t1/received:",
        "small",
    ]


def test_watch_shows_goodput(slnc_emulation):
    slnc_emulation.generate(8)
    with subprocess.Popen(
        [SLNC, "status", "--watch", "--json", "--name", slnc_emulation.name], stdout=subprocess.PIPE
    ) as watch:
        assert json.loads(watch.stdout.readline())["nodes"]["t1"]["goodput_mbit"] > 0
        watch.send_signal(signal.SIGINT)
    assert watch.returncode == 0


def test_the_demo_and_the_doctor(cli):
    story = cli.ok("demo")
    assert "t2 decoded all 400" in story and "reads b'attack at dawn'" in story and "reads nothing" in story
    assert "Verdict: leaks" in story and "Verdict: secure" in story
    checks = {check["name"]: check["ok"] for check in cli("doctor", "--json").json["checks"]}
    assert checks["emulation"] and checks["link --loss"]
