"""Other people's captures are read, and arrive, as tshark reads them."""

import gzip
import json
import random
import struct
import subprocess
from pathlib import Path

import pytest
from helpers import DATA, mangled, need
from scapy.utils import RawPcapReader

from slnc.controller import InputError
from slnc.controller.emulation.capture_files import checked_capture, read_capture

FOLDER = DATA / "captures"
WHOLE = ["two-sections.pcapng", "no-snaplen.pcapng", "snapped.pcap", "loopback-max.pcap.gz"]
LINK_TYPES = {"1": 1, "7": 101, "25": 113, "45": 147}  # by Wireshark's own number


def block(order, kind, body):
    body += bytes(-len(body) % 4)
    size = struct.pack(f"{order}I", len(body) + 12)
    return struct.pack(f"{order}I", kind) + size + body + size


def section(order):
    """Two interfaces with clocks of their own, each kind of packet block, and a block that nobody knows."""
    nanoseconds = struct.pack(f"{order}HHB3xHH", 9, 1, 9, 0, 0)
    binary_ticks = struct.pack(f"{order}HHB3xHH", 9, 1, 0x80 | 10, 0, 0)
    blocks = [
        (0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1)),
        (1, struct.pack(f"{order}HHI", 147, 0, 30) + nanoseconds),
        (1, struct.pack(f"{order}HHI", 113, 0, 0) + binary_ticks),
        (0x7777, b"unknown"),
        (6, struct.pack(f"{order}5I", 0, 1, 500, 21, 21) + b"a" * 21),
        (6, struct.pack(f"{order}5I", 1, 0, 5 * 1024 + 512, 33, 60) + b"b" * 33),
        (2, struct.pack(f"{order}2H4I", 1, 0, 0, 6 * 1024, 22, 22) + b"c" * 22),
        (3, struct.pack(f"{order}I", 23) + b"d" * 23),
        (3, struct.pack(f"{order}I", 50) + b"e" * 30),
    ]
    return b"".join(block(order, kind, body) for kind, body in blocks)


def pcap(order, magic, packet):
    header = struct.pack(f"{order}IHHiIII", magic, 2, 4, 0, 0, 2**18, 147)
    return header + struct.pack(f"{order}4I", 7, 250_000, len(packet), len(packet)) + packet


@pytest.fixture
def captures(tmp_path):
    made = {
        "both-orders.pcapng": section("<") + section(">"),
        "big-endian.pcap": pcap(">", 0xA1B2C3D4, b"f" * 20),
        "nanoseconds.pcap": pcap("<", 0xA1B23C4D, b"g" * 20),
        "largest.pcap": pcap("<", 0xA1B2C3D4, random.Random(0).randbytes(2**18)),
    }
    for name, content in made.items():
        (tmp_path / name).write_bytes(content)
    return [*(FOLDER / name for name in WHOLE), *(tmp_path / name for name in made)]


def as_tshark_reads(*paths):
    """For each packet: its link type, bytes and original length; and its time, if it has one."""
    need("tshark")
    commands = [["tshark", "-n", "-r", path, "-T", "json", "-x", "-j", "frame"] for path in paths]
    outputs = [subprocess.run(command, capture_output=True, check=True).stdout for command in commands]
    for layers in (packet["_source"]["layers"] for output in outputs for packet in json.loads(output)):
        frame = layers["frame"]
        packet = LINK_TYPES[frame["frame.encap_type"]], bytes.fromhex(layers["frame_raw"][0]), int(frame["frame.len"])
        yield packet, frame.get("frame.time_epoch")


@pytest.mark.mininet
def test_captures_are_read_and_arrive_as_tshark_reads_them(slnc_emulation, captures):
    expected = list(as_tshark_reads(*captures))
    packets = [packet for path in captures for packet in read_capture(path, on_cut=pytest.fail)]
    for packet, (content, time) in zip(packets, expected, strict=True):
        assert (packet.link_type, packet.data, packet.length) == content
        assert time is None or packet.seconds == pytest.approx(float(time), abs=1e-6)

    for path in captures:
        slnc_emulation.replay(path)
    slnc_emulation.flush()
    arrived = as_tshark_reads(*Path(slnc_emulation.status()["log_dir"], "t1").glob("packets*.pcap"))
    in_order = sorted(arrived, key=lambda each: float(each[1]))
    assert [content for content, _ in in_order] == [content for content, _ in expected]


def test_each_section_has_its_own_interfaces_which_is_why_not_scapy():
    first, second = read_capture(FOLDER / "two-sections.pcapng", on_cut=pytest.fail)
    assert (first.link_type, second.link_type, second.seconds - first.seconds) == (1, 101, 1)
    with RawPcapReader(str(FOLDER / "two-sections.pcapng")) as reader:
        assert [facts.linktype for _, facts in reader] == [1, 1]


def test_a_file_cut_short_gives_its_whole_packets_and_says_where_it_ends(tmp_path):
    with pytest.warns(UserWarning, match="cut short at byte 246, after 2 whole packets"):
        assert checked_capture(FOLDER / "cut-short.pcapng") == 2
    (path := tmp_path / "cut.pcap.gz").write_bytes(gzip.compress(pcap("<", 0xA1B2C3D4, b"a" * 20))[:-9])
    with pytest.warns(UserWarning, match="cut short"):
        checked_capture(path)


def test_a_packet_past_the_limit_is_refused(tmp_path):
    (path := tmp_path / "large.pcap").write_bytes(pcap("<", 0xA1B2C3D4, bytes(2**18 + 1)))
    with pytest.raises(InputError, match="262144"):
        checked_capture(path)


@pytest.mark.filterwarnings("ignore:.*cut short")
@pytest.mark.parametrize(
    "original", [section("<") + section(">"), pcap(">", 0xA1B2C3D4, b"a" * 20)], ids=["ng", "pcap"]
)
def test_mangled_captures_are_read_or_get_a_message(tmp_path, original):
    rng, path, refused = random.Random(0), tmp_path / "mangled", 0
    for _ in range(1000):
        path.write_bytes(mangled(original, rng))
        try:
            checked_capture(path)
        except InputError:
            refused += 1
    assert 0 < refused < 1000
