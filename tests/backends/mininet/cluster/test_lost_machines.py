"""However an emulation on several machines ends, or one of its machines does, all is accounted for and nothing left."""

import os
import signal
import subprocess
import time

import pytest
from helpers import SLNC, eventually, frames_in
from labs import assert_nothing_is_left, flags, process_called, processes_on, spread

from slnc.controller import EmulationError
from slnc.controller.backends.mininet.cluster.requests import SILENCE_SECONDS

pytestmark = pytest.mark.mininet


def is_lost(emulation, machine):
    return emulation.status()["machines"][machine]["state"] == "lost"


def test_a_killed_controller_leaves_nothing_not_even_a_program_or_a_stopped_agent(lab, tmp_path):
    with pytest.raises(EmulationError, match="SIGKILL"), spread(lab, log_dir=tmp_path) as emulation:
        program = emulation.popen(
            "t1", ["sh", "-c", "setsid sleep 62 & echo started; sleep 63"], stdout=subprocess.PIPE
        )
        program.stdout.readline()
        for pid, command in processes_on(lab.machines["lab3"]).items():
            if "slnc.node_agent" in command:
                os.kill(pid, signal.SIGSTOP)
        os.kill(emulation.status()["pid"], signal.SIGKILL)
        program.communicate()
        assert_nothing_is_left(lab)


def test_ctrl_c_while_the_hosts_start_leaves_nothing(lab, cli):
    command = [SLNC, "up", "layered,3,20", "--construction", "universal", *flags(lab)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as up:
        eventually(lambda: any("mininet:" in line for line in processes_on(lab.machines["lab2"]).values()), 60)
        up.send_signal(signal.SIGINT)
        assert "Traceback" not in up.communicate()[1]
    assert up.returncode != 0
    assert_nothing_is_left(lab)


def test_when_the_sources_machine_dies_the_sinks_keep_what_they_have(lab, tmp_path):
    with spread(lab, log_dir=tmp_path) as emulation:
        emulation.send(b"in time")
        emulation.flush()
        emulation.switch(0, 1)
        emulation.send(b"held at the source")
        emulation.popen("s", ["sh", "-c", "setsid sleep 65 >/dev/null 2>&1 &"]).wait()
        os.kill(process_called("slnc worker", lab.machines["lab1"]), signal.SIGKILL)
        eventually(lambda: is_lost(emulation, "lab1"))
        with pytest.raises(EmulationError, match='"s" was lost with lab1'):
            emulation.switch(1, 1)
        assert list(map(bytes, emulation.receive("t1", 1))) == [b"in time"]
        accounts = emulation.down()["accounts"]
    assert accounts["t1"] == accounts["t2"]
    assert (accounts["t1"]["delivered_bytes"], accounts["t1"]["undelivered"]) == (7, {"machine_lost": 18})
    assert_nothing_is_left(lab)


def test_packets_that_never_came_home_are_not_delivered(lab, tmp_path):
    with spread(lab, log_dir=tmp_path) as emulation:
        (tmp_path / "t2/packets.pcap").unlink()
        (tmp_path / "t2/packets.pcap").symlink_to(tmp_path / "no/such/folder")
        emulation.send(b"stored on lab3")
        emulation.flush()
        assert "cannot write" in emulation.status()["machines"]["lab3"]["problem"]
        accounts = emulation.down()["accounts"]
    assert (accounts["t1"]["undelivered"], accounts["t2"]["undelivered"]) == ({}, {"disk_write": 14})


def test_when_a_cable_is_pulled_the_rest_goes_on_and_the_accounts_hold(lab, tmp_path):
    (tmp_path / "file").write_bytes(os.urandom(100_000))
    packets = [os.urandom(1000) for _ in range(300)]
    with spread(lab, log_dir=tmp_path / "logs") as emulation:
        program = emulation.popen("t2", ["sleep", "64"], stderr=subprocess.PIPE, text=True)
        emulation.send(packets[:100])
        emulation.flush()
        tap = emulation.tap("e4")
        emulation.send(packets[100:200])
        eventually(lambda: emulation.status()["accounts"]["t2"]["delivered_bytes"] == 200_000)
        subprocess.run(["ip", "link", "set", "lab3", "down"], check=True)
        pulled_at = time.monotonic()
        try:
            emulation.send(packets[200:])
            assert list(map(bytes, emulation.receive("t1", 300))) == packets
            eventually(lambda: is_lost(emulation, "lab3"))
            assert emulation.status()["nodes"]["t2"]["state"] == "lost"
            assert "lab3 was lost" in program.communicate()[1]
            assert (tap.stop().verdict, tap.result.reasons[0]) == ("unchecked", "the tap was cut short")
            with pytest.raises(EmulationError, match=r'did not reach sink "t2" .* lost with lab3'):
                emulation.send_file(tmp_path / "file")
            assert emulation.switch(1, 2) == (1, 2)
            edges = emulation.link("all", bw=100)["edges"]
            assert [edge for edge in edges if not edges[edge]["up"]] == ["e4", "e8", "e11"]
            accounts = emulation.down()["accounts"]
            assert_nothing_is_left(lab, but=["lab3"])
            eventually(lambda: not any("mininet:" in line for line in processes_on(lab.machines["lab3"]).values()), 40)
            assert time.monotonic() - pulled_at > SILENCE_SECONDS - 2  # so it was the silence that ended them
        finally:
            subprocess.run(["ip", "link", "set", "lab3", "up"], check=True)
    assert (tmp_path / "logs/t1/received/file").read_bytes() == (tmp_path / "file").read_bytes()
    assert accounts["t1"]["undelivered"] == {}
    at_home = sum(map(len, frames_in(tmp_path / "logs/t2/packets.pcap")))
    assert accounts["t2"]["delivered_bytes"] == at_home >= 100_000
    assert accounts["t2"]["undelivered"] == {"machine_lost": 400_000 - at_home}
    assert_nothing_is_left(lab, seconds=60)
