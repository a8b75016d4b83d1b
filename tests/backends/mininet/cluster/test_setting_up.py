"""What `doctor` and `up` say of machines that are not ready, and a scenario on machines that are."""

import contextlib
import csv
import json
import os
import subprocess
from pathlib import Path

import pytest
from helpers import BIN, need
from labs import assert_nothing_is_left, flags, spread

from slnc.controller import EmulationError, run_scenario

pytestmark = pytest.mark.mininet


def failures(outcome):
    assert outcome.status == 1, outcome
    checks = json.loads(outcome.out)["checks"]
    return {(check["machine"], check["name"]): check["detail"] for check in checks if check["required"] > check["ok"]}


@contextlib.contextmanager
def changed(machine, change, undoing):
    machine.run(*change)
    try:
        yield
    finally:
        machine.run(*undoing)


def test_doctor_passes_machines_that_are_ready_even_if_a_login_chatters(lab, cli):
    settings = Path(f"/proc/{lab.machines['lab3'].pid}/root/run/lab/.ssh")
    settings.mkdir()
    (settings / "rc").write_text("echo Welcome; printf 'no end of line'\n")
    printed = cli.ok("doctor", *flags(lab, "localhost,lab2,lab3"))
    for phrase in ("by sudo", "arrives from localhost, lab2", "1450 on edges that cross", "a packet crossed"):
        assert phrase in printed
    assert_nothing_is_left(lab)


def test_doctor_names_each_login_that_fails_and_its_remedy(lab, cli, tmp_path):
    strangers = (
        "Host unknown\n HostName 198.18.0.11\n HostKeyAlias unknown\nHost keyless\n HostName 198.18.0.11\n User sshd2\n"
    )
    strangers += "Host powerless\n HostName 198.18.0.11\n User guest\nHost twin\n HostName 198.18.0.13\n"
    (tmp_path / "config").write_text(strangers + lab.ssh_config.read_text())
    machines = "unknown,keyless,powerless,lab3,twin"
    found = failures(cli("doctor", "--json", "--machines", machines, "--ssh-config", "config"))
    assert "check its host key" in found["unknown", "login"]
    assert "ssh-copy-id" in found["keyless", "login"]
    assert "NOPASSWD" in found["powerless", "root or sudo"]
    assert "same machine as lab3" in found["twin", "one name"]
    assert {machine for machine, _ in found} == {"unknown", "keyless", "powerless", "twin"}


def test_doctor_finds_a_firewall_in_one_direction(lab, cli):
    need("nft")
    rule = "table inet wall { chain in { type filter hook input priority 0; udp dport 4789 drop; }; }"
    with changed(lab.machines["lab3"], ["nft", rule], ["nft", "delete table inet wall"]):
        found = failures(cli("doctor", "--json", *flags(lab, "lab1,lab3")))
    assert list(found) == [("lab3", "VXLAN")]
    assert "nothing from lab1 arrives" in found["lab3", "VXLAN"]


def test_another_version_of_slnc_is_refused_with_the_command_that_installs_this_one(lab, tmp_path):
    other = "import sys; from slnc.controller.backends.mininet.cluster import fingerprint; "
    other += "fingerprint.version = lambda _: '9.9'; "
    command = [BIN / "python", "-c", other + "from slnc.controller.cli.main import main; sys.exit(main())"]
    done = subprocess.run([*command, "up", "paper", *flags(lab, "lab1")], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert "cannot use lab1" in done.stderr and "not 9.9+" in done.stderr and "make -C slnc install" in done.stderr


def test_the_mtu_shrinks_to_what_crosses_unless_a_large_one_was_asked_for(lab, cli):
    sizes = (["ip", "link", "set", "eth0", "mtu", mtu] for mtu in ("1400", "1500"))
    with changed(lab.machines["lab3"], *sizes):
        cli("up", "paper", "--mtu", 9000, *flags(lab, "lab1,lab3")).refused(1, "use --mtu 1350", "mtu 9050")
        printed = cli.ok("up", "paper", "--pin", "t1=lab3", *flags(lab, "lab1,lab3"))
        assert "The MTU is 1350" in printed and "A tap between lab1 and lab3 hears" in printed
        cli.ok("send", __file__)
        assert cli("down", "--json").json["undelivered_bytes"] == {"t1": 0, "t2": 0}


def test_a_machine_that_does_not_answer_fails_up_by_name_and_leaves_nothing(lab, cli, tmp_path):
    cli("up", "paper", *flags(lab, "lab1,198.18.0.99,lab2")).refused(1, "cannot use 198.18.0.99", "that it is up")
    assert list(tmp_path.iterdir()) == []
    assert_nothing_is_left(lab)


def test_a_scenario_runs_on_machines_and_its_report_names_them(lab, tmp_path):
    (tmp_path / "spread.toml").write_text(f"""
        topology = "paper"
        machines = ["lab1", "lab2", "lab3"]
        ssh_config = "{os.path.relpath(lab.ssh_config, tmp_path)}"
        pins = {{ s = "lab1", t1 = "lab2", t2 = "lab3" }}
        seconds = 1
        traffic = {{ mbit = 10 }}
        events = [{{ at = 0, tap = ["e9"] }}, {{ at = 0.5, switch = {{ level = 2 }} }}]
        expect = {{ delivered = 1, leaked = 0 }}
    """)
    summary = run_scenario(tmp_path / "spread.toml", tmp_path / "first")
    assert summary["passed"] and all(row["latency_error_ms"] > 0 for row in summary["modes"])
    with open(tmp_path / "first/tables/nodes.csv") as table:
        assert {row["node"]: row["machine"] for row in csv.DictReader(table)}["t2"] == "lab3"
    assert "on lab3" in (tmp_path / "first/figures/network.svg").read_text()
    assert run_scenario(tmp_path / "first", tmp_path / "again")["passed"]


def test_a_users_relay_runs_and_fails_on_a_machine_that_lacks_its_file(lab, tmp_path):
    (tmp_path / "mine.py").write_text(
        "def relay(generation, inputs, outputs):\n    return [outputs][generation // 5]\n"
    )
    pins, relays = {"v3": "lab2", "s": "lab1"}, {"v3": f"{tmp_path}/mine.py:relay"}
    with (
        pytest.raises(EmulationError, match=r'(?s)relay on "v3".*return \[outputs\].*IndexError'),
        spread(lab, machines="lab1,lab2", pins=pins, relays=relays) as emulation,
    ):
        emulation.send(b"through it")
        assert list(map(bytes, emulation.receive("t1", 1))) == [b"through it"]
        emulation.send([bytes(1000)] * 30)
        emulation.sleep(20)


def test_without_machines_nothing_needs_ssh(cli, tmp_path):
    (tmp_path / "ssh").write_text("#!/bin/sh\ntouch used; exit 1\n")
    (tmp_path / "ssh").chmod(0o755)
    status = cli("up", "paper", "--json", env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}).json
    assert {node["machine"] for node in status["nodes"].values()} == {"localhost"} and status["cables"] == []
    assert not (tmp_path / "used").exists()
