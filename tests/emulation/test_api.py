"""The Python API and `exec` under threads, signals and failures."""

import os
import pty
import resource
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import SLNC, eventually, is_running

from slnc.controller import Emulation, EmulationError

pytestmark = pytest.mark.mininet

PRINT_A_PID_AND_WAIT = ["sh", "-c", "sh -c 'echo $$; exec sleep 60'; sleep 60"]


def test_threads_that_share_an_emulation_get_each_packet_once(slnc_emulation):
    packets = [number.to_bytes(4) for number in range(20_000)]
    with ThreadPoolExecutor(8) as threads:
        received = [threads.submit(slnc_emulation.receive, "t1", 5000, timeout=30) for _ in range(4)]
        assert list(threads.map(slnc_emulation.send, [packets[first::4] for first in range(4)])) == [5000] * 4
    assert sorted(bytes(packet) for each in received for packet in each.result()) == packets
    assert slnc_emulation.receive("t1") == []


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_controller_that_is_killed_ends_the_block_with_an_error_and_keeps_its_logs(number):
    with pytest.raises(EmulationError, match=f"was ended by {number.name}") as raised, Emulation("paper") as emulation:
        status = emulation.status()
        os.kill(status["pid"], number)
        eventually(lambda: not is_running(status["pid"]))
    assert status["log_dir"] in str(raised.value) and Path(status["log_dir"], "events.jsonl").exists()
    shutil.rmtree(status["log_dir"])


def test_an_emulation_that_someone_else_took_down_ends_its_block_quietly():
    with Emulation("butterfly") as emulation:
        log_dir = Emulation.connect(emulation.name).down()["log_dir"]
    assert not Path(log_dir).exists()


def test_send_says_how_many_packets_a_full_source_took():
    packets = [number.to_bytes(4) * 350 for number in range(20_000)]
    with Emulation("butterfly", rate=0, level=0) as emulation:
        with pytest.raises(EmulationError, match="the rate is 0") as raised:
            emulation.send(packets)
        accepted = raised.value.accepted
        assert f"the first {accepted:,} of 20,000 packets" in str(raised.value)
        emulation.switch(2, 0)
        emulation.send(packets[accepted:])
        assert list(map(bytes, emulation.receive("t1"))) == packets


def test_a_bug_in_the_controller_is_not_called_the_users_fault(cli, tmp_path, monkeypatch):
    planted = """
import json
dumps = json.dumps
json.dumps = lambda value, **options: int("bug") if "'traffic'" in repr(value) else dumps(value, **options)
"""
    (tmp_path / "sitecustomize.py").write_text(planted)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with Emulation("butterfly", log_dir=tmp_path) as emulation, pytest.raises(EmulationError, match="slnc has a bug"):
        emulation.generate(1)
    assert "ValueError" in (tmp_path / "controller.log").read_text()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_to_exec_reaches_the_program_and_what_it_has_started(slnc_emulation, number):
    command = [SLNC, "exec", "--name", slnc_emulation.name, "t1", "--", *PRINT_A_PID_AND_WAIT]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        pid = int(process.stdout.readline())
        process.send_signal(number)
        assert process.wait(30) == 128 + number
    eventually(lambda: not is_running(pid))


@pytest.mark.parametrize("is_typed", [True, False])
def test_ctrl_c_reaches_a_program_on_a_terminal(slnc_emulation, is_typed):
    terminal, its_end = pty.openpty()
    command = ["setsid", "--ctty", SLNC, "exec", "--name", slnc_emulation.name, "t1", "--", *PRINT_A_PID_AND_WAIT]
    with subprocess.Popen(command, stdin=its_end, stdout=subprocess.PIPE) as process:
        pid = int(process.stdout.readline())
        os.write(terminal, b"\x03") if is_typed else process.send_signal(signal.SIGINT)
        assert process.wait(30) == 128 + signal.SIGINT
    eventually(lambda: not is_running(pid))
    os.close(terminal)
    os.close(its_end)


def test_hosts_get_a_modest_limit_on_descriptors_whatever_the_users_is(cli):
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for soft in (min(256, hard), hard):
        started = subprocess.run(["prlimit", f"--nofile={soft}:", SLNC, "up", "butterfly"], capture_output=True)
        assert started.returncode == 0, started.stderr
        host = cli.here("status", "--json").json["nodes"]["s"]["host_pid"]
        assert resource.prlimit(host, resource.RLIMIT_NOFILE)[0] == min(2**14, hard)
        cli.ok("down")
