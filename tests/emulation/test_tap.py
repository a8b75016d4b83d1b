import itertools
import subprocess

import oracle
import pytest
from helpers import eventually, frames_in, need, udp

from slnc.controller import Emulation, attack_captures, plan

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
