"""The simulator from the command line and from pytest, on a machine that has nothing of Linux or Mininet."""

import csv
import json
import os
import signal
import subprocess
import sys

import networkx as nx
import pytest
from helpers import BIN, SLNC, eventually

from slnc.controller import Emulation, InputError, plan, run_scenario
from slnc.controller.backends.sim import provider
from slnc.controller.options import EmulationOptions

NOT_LINUX = """
import os, select, socket, sys

for module, names in {
    os: ["memfd_create", "pidfd_open", "sched_getaffinity", "sched_setscheduler", "pipe2", "eventfd"],
    select: ["epoll"],
    socket: ["AF_PACKET", "SO_PEERCRED"],  # Scapy asks netlink for the interfaces, and has other ways elsewhere
}.items():
    for name in names:
        vars(module).pop(name, None)
sys.modules["mininet"] = sys.modules["slnc.node_agent.linux"] = None

def refuse_linux_files(event, arguments):
    if event == "open" and str(arguments[0]).startswith(("/proc/", "/sys/", "/dev/net/")):
        raise FileNotFoundError(2, "No such file or directory", arguments[0])

sys.addaudithook(refuse_linux_files)
"""
SWEEP = """
topology = "paper"
seconds = {seconds}
repeats = 2
traffic = {{ mbit = 1 }}
vary = {{ p = [0, 10] }}
events = [{{ at = 0, link = {{ edge = "all", loss = "$p" }} }}]
"""


@pytest.fixture
def not_linux(tmp_path, monkeypatch):
    """For every Python process that is started from now on. No other program can be found."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(NOT_LINUX)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path / "site"), os.environ.get("PYTHONPATH", "")]))
    monkeypatch.setenv("PATH", str(BIN))


def rows_of(path):
    with open(path) as table:
        return list(csv.DictReader(table))


def test_the_demo_and_a_scenario_need_nothing_of_linux(cli, not_linux, tmp_path):
    printed = cli.ok("demo", "--backend", "sim")
    assert "7 simulated nodes are up" in printed and "reads nothing; t1 decodes b'attack at dawn'" in printed
    (tmp_path / "run.toml").write_text('topology = "paper"\nseconds = 1\ntraffic = { mbit = 1 }\npcap_dir = "pcap"')
    summary = cli("run", "run.toml", "--backend", "sim", "--json").json
    assert summary["passed"] and summary["delivery"][0]["fraction"] == 1
    assert cli("run", summary["log_dir"], "--json").json["backend"] == "sim"


def test_up_keeps_pace_with_the_clock_and_takes_every_command_but_exec(cli, not_linux, tmp_path):
    assert "in the simulator, where a link without bw carries 1,000 Mbit/s" in cli.ok("up", "paper", "--backend", "sim")
    emulation = Emulation.connect()
    began = emulation.now()
    eventually(lambda: emulation.now() > began + 0.2)
    (tmp_path / "file").write_text("attack at dawn" * 1000)
    cli.ok("link", "e1", "--delay", 5)
    cli.ok("switch", 1, 2)
    assert cli("tap", "e1", "e9", "--send", "file", "--json").json["verdict"] == "secure"
    assert cli("status", "--json").json["accounts"]["t2"]["delivered_bytes"] == 14_000
    cli("exec", "t1", "--", "true").refused(2, "needs a real host", "--backend mininet")
    log_dir = cli("down", "--json").json["log_dir"]
    assert cli("report", log_dir, "--json").json["backend"] == "sim"
    cli.ok("up", "paper", "--backend", "sim", "--log-dir", log_dir)  # so the first has let go of it


def test_where_mininet_cannot_run_the_error_offers_the_simulator(cli, monkeypatch, tmp_path):
    (tmp_path / "run.toml").write_text('topology = "paper"\nseconds = 1')
    with monkeypatch.context() as patch:
        patch.setattr("slnc.controller.backends.mininet.preflight.search_path", lambda: str(tmp_path))
        cli.here("up", "paper").refused(1, "mnexec is missing", "--backend sim")
    with monkeypatch.context() as patch:
        patch.setattr("slnc.controller.backends.mininet.preflight.require_programs", lambda: None)
        patch.setattr("slnc.controller.backends.mininet.preflight.failure_of", lambda *_: "Operation not permitted")
        cli.here("run", "run.toml").refused(1, "cannot create namespaces", "--backend sim")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "darwin")
        cli.here("up", "paper").refused(1, "Mininet needs Linux", "--backend sim")


def test_what_needs_real_hosts_is_refused_with_the_reason(cli):
    cli.here("up", "paper", "--backend", "sim", "--machines", "lab1").refused(2, "one process on this machine")
    cli.here("up", "paper", "--backend", "sim", "--ports", "scapy").refused(2, "no sockets")
    with pytest.raises(InputError, match="cannot attach to real hosts"):
        Emulation.attach(object(), backend="sim")


def test_a_misspelt_back_end_is_refused_and_never_falls_back(cli, tmp_path):
    for line, phrase in (('backends = "sim"', "backends"), ('backend = "simulator"', '"mininet" or "sim"')):
        (tmp_path / "run.toml").write_text(f'topology = "paper"\nseconds = 0.1\n{line}')
        cli.here("run", "run.toml", "--backend", "sim").refused(2, phrase)


def test_the_limits_on_size_are_refused_before_anything_starts(monkeypatch):
    line = plan(nx.path_graph(30, nx.DiGraph), source=0, sinks=[29])
    with pytest.raises(InputError, match=r"30 nodes and 29 edges need \d+ MB.*raise --memory"):
        provider.check_size(line, EmulationOptions(backend="sim", memory=50))
    for limit in ("MAX_NODES", "MAX_EDGES"):
        with monkeypatch.context() as patch, pytest.raises(InputError, match="the simulator is limited to"):
            patch.setattr(provider, limit, 28)
            provider.check_size(line, EmulationOptions(backend="sim"))


@pytest.mark.slnc("butterfly", backend="sim")
def test_the_fixture_takes_the_back_end(slnc_emulation):
    slnc_emulation.send(b"hello")
    assert list(map(bytes, slnc_emulation.receive("t1", 1))) == [b"hello"]
    assert slnc_emulation.status()["backend"] == "sim"


def test_runs_side_by_side_give_the_tables_of_runs_in_turn(cli, tmp_path):
    (tmp_path / "sweep.toml").write_text(SWEEP.format(seconds=1))
    shown = []
    for jobs in (1, 3):
        summary = run_scenario("sweep.toml", str(jobs), lambda *bar: shown.append(bar), backend="sim", jobs=jobs)
        assert summary["passed"] and summary["backend"] == "sim"
    runs = rows_of("1/tables/runs.csv")
    assert runs == rows_of("3/tables/runs.csv") and {row["backend"] for row in runs} == {"sim"}
    assert [row["backend"] for row in rows_of("3/tables/points.csv")] == ["sim", "sim"]
    assert len({row["delivered"] for row in runs if row["p"] == "10"}) == 4
    assert {total for what, _, total in shown if what.startswith("run ")} == {40}

    cli.here("run", "sweep.toml", "--jobs", 2).refused(2, "would disturb each other", "--backend sim")
    cli.here("run", "sweep.toml", "--backend", "sim", "--jobs", 0).refused(2, "from 1 to")


def test_ctrl_c_ends_all_jobs_and_the_sweep_goes_on_where_it_stopped(cli, tmp_path, private_runtime_folder):
    (tmp_path / "sweep.toml").write_text(SWEEP.format(seconds='"$t"').replace("p = [0, 10]", "t = [0.5, 12], p = [5]"))
    command = [SLNC, "run", "sweep.toml", "--backend", "sim", "--jobs", "2", "--log-dir", "logs"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as sweep:
        first = eventually(lambda: list(tmp_path.glob("logs/runs/*/result.json")), 60)[0]
        sweep.send_signal(signal.SIGINT)
        assert "go on with `slnc run" in sweep.communicate(timeout=60)[1] and sweep.returncode == 130
    assert len(list(tmp_path.glob("logs/runs/*/result.json"))) < 4 and os.listdir(private_runtime_folder) == []
    written_at = first.stat().st_mtime_ns
    summary = json.loads(cli.ok("run", "logs", "--jobs", 2, "--json"))
    assert summary["passed"] and len(summary["runs"]) == 8 and first.stat().st_mtime_ns == written_at
