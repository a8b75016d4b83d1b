import itertools
import os
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import oracle
import pytest
from helpers import SLNC, eventually, frames_in, need, udp

from slnc.controller import Emulation, EmulationError, attack_captures, plan, write_report

pytestmark = pytest.mark.mininet


@pytest.fixture(scope="module", params=["1", "universal"])
def recorded(request, tmp_path_factory, why_no_emulation):
    """Captures of one packet in each mode."""
    if why_no_emulation:
        return None
    folder, made = tmp_path_factory.mktemp("recorded"), plan("paper", construction=request.param)
    with Emulation(made, log_dir=folder, pcap_dir=folder / "pcap") as emulation:
        for mode in made.modes:
            emulation.switch(*mode)
            emulation.send(udp(str(mode)))
    return folder, made


def test_every_small_set_of_edges_leaks_what_the_definition_says(recorded):
    folder, made = recorded
    code = oracle.Code(made.export())
    for size in (1, 2, 3):
        for edges in itertools.combinations(["e1", "e2", "e4", "e6", "e9"], size):
            attack = attack_captures(made, folder / "pcap", edges)
            leaks = {mode: code.leak(mode, edges) for mode in made.modes}
            assert [(row["leaked"], row["predicted"]) for row in attack.modes] == [(n, n) for n in leaks.values()]
            assert [packet.load.decode() for packet in attack.packets()] == [
                str(m) for m in leaks if leaks[m] == m.rate
            ]


def test_saved_captures_from_the_command_line(recorded, cli, tmp_path):
    folder, made = recorded
    where = ["--pcap-dir", folder / "pcap", "--plan"]
    assert "b'(1, 2)'" in cli.here("tap", "e1", "e5", "e10", *where, folder / "plan.json", "-o", "read.pcap").out
    assert frames_in(tmp_path / "read.pcap") == [bytes(udp(str(mode))) for mode in made.modes]
    cli.here("plan", "paper", "--seed", 5, "-o", "other.json")
    cli.here("tap", "e1", *where, "other.json").refused(2, "another plan")


def test_wireshark_dissects_the_frames(recorded, cli, tmp_path):
    need("tshark")
    original = (recorded[0] / "pcap" / "e9.pcap").read_bytes()
    (tmp_path / "damaged.pcap").write_bytes(original[:77] + b"\xff" + original[78:])
    fields = [
        word for field in ("generation", "rate", "level", "symbols", "bad_header") for word in ("-e", f"slnc.{field}")
    ]

    def dissected(path):
        command = [
            "tshark",
            "-n",
            "-X",
            f"lua_script:{cli.here('dissector').out.strip()}",
            "-r",
            path,
            "-T",
            "fields",
            *fields,
        ]
        return [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]

    frames = map(oracle.split_frame, frames_in(recorded[0] / "pcap" / "e9.pcap"))
    expected = [[str(generation), *map(str, mode), payload.hex(), ""] for (_, generation), mode, payload in frames]
    assert dissected(recorded[0] / "pcap" / "e9.pcap") == expected
    assert [bool(row[4]) for row in dissected("damaged.pcap")[:2]] == [True, False]


def test_a_live_tap_follows_a_switch(slnc_emulation, cli):
    emulation, name = slnc_emulation, ["--name", slnc_emulation.name]
    assert "Saw no traffic" in cli.ok("tap", "e1", "--seconds", 0.1, *name)
    with emulation.tap("e1", "e9") as tap:
        for mode in ((2, 0), (1, 2)):
            emulation.switch(*mode)
            emulation.send(udp(str(mode)))
        emulation.flush()
    assert [(row["level"], row["leaked"]) for row in tap.result.modes] == [(0, 2), (2, 0)]
    assert [packet.load for packet in tap.result.packets()] == [b"(2, 0)"]
    emulation.generate(5)
    eventually(lambda: emulation.status()["nodes"]["t1"]["packets"] > 2)
    assert cli("tap", "e1", "e9", "--seconds", 0.3, "--json", *name).json["leaked"] == 0
    assert cli("tap", "e1", "e2", "e3", "--seconds", 0.3, "--json", *name).json["recovered_packets"] > 0


def test_a_tap_listens_to_the_whole_of_a_file_that_it_sends(slnc_emulation, cli, tmp_path):
    text = b"attack at dawn\n" * 20_000
    (tmp_path / "orders.txt").write_bytes(text)
    words = ["tap", "e1", "--send", "orders.txt", "--name", slnc_emulation.name]
    slnc_emulation.switch(1, 0)
    assert cli(*words, "--json").json["recovered_bytes"] >= len(text)
    slnc_emulation.switch(1, 1)
    assert "Verdict: secure" in cli.ok(*words)
    cli.here(*words, "--pcap-dir", ".", "--plan", "plan.json").refused(2, "give one of them")
    (tmp_path / "orders.txt").unlink()
    cli.here(*words).refused(2, "orders.txt")


def logged(folder, event):
    log = folder / "taps.jsonl"
    return log.read_text().count(f'"event": "{event}"') if log.exists() else 0


def test_the_report_shows_taps_that_overlap_each_with_its_own_span(cli, tmp_path):
    with Emulation("butterfly", rate=1, level=1, log_dir=tmp_path) as emulation:
        emulation.generate(2)
        with emulation.tap("e1"):
            cli.ok("tap", "e1", "e2", "--seconds", 0.3, "--name", emulation.name)
            emulation.generate(0)
            emulation.flush()
    outer, inner = write_report(tmp_path)["taps"]
    assert [(tap["edges"], tap["leaked"]) for tap in (outer, inner)] == [("e1", 0), ("e1 e2", 1)]
    assert (outer["verdict"], inner["verdict"]) == ("secure", "leaks")
    assert 0 < outer["from_seconds"] < inner["from_seconds"] < inner["to_seconds"] - 0.29
    assert inner["to_seconds"] < outer["to_seconds"]
    page = (tmp_path / "report.html").read_text()
    assert "Nobody tapped" not in page and "learnt 1 of 1 on e1, e2" in page and "ended on e1 e2" in page


@pytest.mark.parametrize(("killed", "verdict"), [("owner", "secure"), ("listener", "unchecked")])
def test_a_tap_is_cut_short_only_if_its_listener_is_killed(tmp_path, killed, verdict):
    with Emulation("butterfly", rate=1, level=1, log_dir=tmp_path) as emulation:
        with subprocess.Popen([SLNC, "tap", "e1", "--seconds", "60", "--name", emulation.name]) as owner:
            try:
                eventually(lambda: logged(tmp_path, "tap_start"), 60)
                emulation.send([udp(bytes(1000))] * 100)
                emulation.flush()
                if killed == "listener":
                    (listener,) = Path(f"/proc/{owner.pid}/task/{owner.pid}/children").read_text().split()
                    os.kill(int(listener), signal.SIGKILL)
            finally:
                owner.kill()
        eventually(lambda: killed == "listener" or logged(tmp_path, "tap_end"))
    (tap,) = write_report(tmp_path)["taps"]
    assert (tap["edges"], tap["verdict"]) == ("e1", verdict)


def test_a_tap_that_outlives_its_emulation_stays_out_of_the_next_ones_log(tmp_path):
    with Emulation("butterfly", rate=1, level=0, log_dir=tmp_path) as emulation:
        tap = emulation.tap("e1")
        emulation.send(udp("heard"))
        emulation.flush()
    with Emulation("butterfly", log_dir=tmp_path):
        assert tap.stop().verdict == "leaks"
    assert not (tmp_path / "taps.jsonl").exists()
    assert '"tap_end"' in (tmp_path / "taps.jsonl.~1~").read_text()


def test_a_tap_that_cannot_log_says_so_and_listens(tmp_path):
    with Emulation("butterfly", rate=1, level=0, log_dir=tmp_path) as emulation:
        (tmp_path / "taps.jsonl").mkdir()
        with pytest.warns(UserWarning, match="missing from the report"), emulation.tap("e1") as tap:
            emulation.send(udp("heard"))
            emulation.flush()
    assert tap.result.verdict == "leaks"


def test_threads_can_share_a_tap(tmp_path):
    def at_once(*calls):
        barrier = threading.Barrier(len(calls))
        with ThreadPoolExecutor(len(calls)) as threads:
            return list(threads.map(lambda call: (barrier.wait(), call())[1], calls))

    with Emulation("butterfly", rate=1, level=0, log_dir=tmp_path) as emulation:
        tap = emulation.tap("e1")
        emulation.send(udp("heard"))
        emulation.flush()
        at_once(tap.listen, tap.listen)
        first, *others = at_once(*[tap.stop] * 4)
        at_once(tap.close, tap.close)
        with pytest.raises(EmulationError, match="the tap was closed"):
            tap.listen()
    assert all(other is first for other in others) and len(first.packets()) == 1
    assert logged(tmp_path, "tap_start") == logged(tmp_path, "tap_end") == 1
