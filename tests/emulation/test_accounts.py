"""Every byte that the source accepted is delivered, or counted under a reason."""

import json
import mmap
import os
import signal
import subprocess
import warnings
from pathlib import Path

import pytest
from helpers import eventually

from slnc.controller import Emulation, EmulationError

pytestmark = pytest.mark.mininet


def stop_the_relays(status):
    for node in status["nodes"].values():
        if node["role"] == "relay":
            os.kill(node["pid"], signal.SIGSTOP)


def test_what_stopped_relays_hold_is_reported_by_flush_and_by_down(cli):
    stop_the_relays(cli("up", "paper", "--json").json)
    emulation = Emulation.connect()
    emulation.send([bytes(1000)] * 50)
    with pytest.warns(UserWarning, match='50,000 bytes that have not reached "t1".*"t2"'):
        assert emulation.flush(0.3) is False
    outcome = cli("down", "--json")
    assert outcome.json["undelivered_bytes"] == {"t1": 50_000, "t2": 50_000}
    assert "t1 never got 50,000 bytes (50,000 lost or held up in the network)" in outcome.err


def test_each_reason_has_its_own_count(slnc_emulation):
    emulation = slnc_emulation
    emulation.send(bytes(1))
    assert emulation.flush()
    emulation.link("e1", loss=100)
    emulation.send(bytes(20))
    assert len(emulation.receive("t2", 2)) == 2
    emulation.switch(0, 1)
    emulation.send(bytes(300))
    emulation.kill("s")
    eventually(lambda: emulation.status()["nodes"]["s"]["restarts"])
    emulation.send(bytes(4000))
    report = emulation.down()
    assert report["undelivered_bytes"] == {"t1": 4320, "t2": 4300}
    assert report["accounts"]["t1"] == {
        "offered_bytes": 4321,
        "accepted_bytes": 4321,
        "delivered_bytes": 1,
        "undelivered": {"network": 20, "source_restart": 300, "unsent": 4000},
    }


def test_a_sink_that_is_killed_again_and_again_is_credited_with_what_is_in_its_files(slnc_emulation):
    emulation = slnc_emulation
    for life in range(1, 4):
        emulation.send([os.urandom(1000) for _ in range(3000)])
        emulation.kill("t1")
        eventually(lambda life=life: emulation.status()["nodes"]["t1"]["restarts"] == life)
    stored = sum(map(len, emulation.receive("t1")))
    assert emulation.down()["undelivered_bytes"] == {"t1": 9_000_000 - stored, "t2": 0}


@pytest.mark.parametrize("change", [{"bw": 0}, {"bw": 500}, {"bw": 0, "delay": 0, "loss": 0}], ids=str)
@pytest.mark.slnc("butterfly", rate=1, level=1)
def test_changing_a_link_drops_nothing_that_is_queued_on_it(slnc_emulation, change):
    packets = [number.to_bytes(2) * 700 for number in range(1500)]
    slnc_emulation.link("e1", bw=1)
    slnc_emulation.send(packets)
    command = ["tc", "-json", "-s", "qdisc", "show", "dev", slnc_emulation.link("e1")["interfaces"][0]]

    def queued_frames():
        return json.loads(slnc_emulation.popen("s", command, stdout=subprocess.PIPE).communicate()[0])[0]["qlen"]

    eventually(lambda: queued_frames() > 30)
    slnc_emulation.link("e1", **change)
    for sink in ("t1", "t2"):
        assert list(map(bytes, slnc_emulation.receive(sink))) == packets


def test_a_file_that_is_changed_through_a_memory_map_arrives_as_one_version_or_not_at_all(
    slnc_emulation, tmp_path, background
):
    size = 3_000_000
    (path := tmp_path / "data").write_bytes(bytes(size))
    slnc_emulation.link("e1", bw=10)
    with path.open("r+b") as file, mmap.mmap(file.fileno(), size) as memory:
        memory[:] = b"a" * size  # the pages are dirty now, so later writes leave the file's time alone
        stamp = path.stat().st_mtime_ns

        def change():
            eventually(lambda: slnc_emulation.status()["nodes"]["t1"]["bytes"] > 0)
            memory[:] = b"b" * size
            os.utime(path, ns=(stamp, stamp))

        changing = background.submit(change)
        with pytest.raises(EmulationError, match="it changed while it was being sent"):
            slnc_emulation.send_file(path)
        changing.result()
    assert not list(tmp_path.glob("slnc-logs/*/received/*"))
    assert slnc_emulation.down()["accounts"]["t1"]["undelivered"] == {"file_unfinished": size}


def test_a_switch_to_level_c_says_at_which_level_the_data_will_leave(slnc_emulation, cli):
    outcome = cli("switch", "--level", 3, "--json", "--name", slnc_emulation.name)
    assert outcome.json == {"rate": 0, "level": 3} and "may leave at level 2" in outcome.err
    with warnings.catch_warnings(action="error"):
        slnc_emulation.switch(0, 2)
    with pytest.warns(UserWarning, match="may leave at level 2"):
        slnc_emulation.switch(0, 3)


def test_a_report_shows_what_was_offered_beside_what_was_accepted(cli):
    slow = '[{ at = 0, link = { edge = "e1", bw = 2 } }]'
    Path("held.toml").write_text(f'topology = "butterfly"\nseconds = 1.5\ntraffic = {{ mbit = 100 }}\nevents = {slow}')
    outcome = cli.here("run", "held.toml", "--log-dir", "out", "--json")
    row = json.loads(outcome.out)["delivery"][0]
    assert row["offered_bytes"] > 100e6 / 8 * 1.4 > 10 * row["accepted_bytes"] > 0
    assert f"{row['offered_bytes']:,}" in Path("out/report.html").read_text()
