"""The files that agents write."""

import os
import random
import time

import pytest
from helpers import frames_in

from slnc.node_agent.protocol.blocks import DESCRIPTOR
from slnc.node_agent.protocol.ledger import SinkLedger
from slnc.node_agent.storage.file_transfer import Coverage, IncomingFile
from slnc.node_agent.storage.paths import file_name
from slnc.node_agent.storage.pcap import EdgeCapture, PacketFiles, read_records


def test_coverage_is_a_set():
    rng = random.Random(0)
    for _ in range(200):
        coverage, plain = Coverage(), set()
        for _ in range(8):
            start, stop = sorted(rng.sample(range(41), 2))
            coverage.add(start, stop)
            plain |= set(range(start, stop))
            assert coverage.size == len(plain)
            assert {at for gap in coverage.gaps(40) for at in range(*gap)} == set(range(40)) - plain


@pytest.mark.parametrize("name", [b"../escape", b"/etc/escape", b"..", b""])
def test_a_name_never_leaves_the_sinks_folder(tmp_path, name):
    (folder := tmp_path / "sink").mkdir()
    incoming = IncomingFile(folder, 1)
    incoming.add(0, memoryview(DESCRIPTOR.pack(4, name) + b"data"))
    assert incoming.error and list(tmp_path.rglob("*")) == [folder]


def test_labels_become_distinct_safe_file_names():
    labels = ["t1", "New York", "Zürich", "a/b", "a%2Fb", "..", ".", "$(x)", "plan.json", "\n", "é" * 300, "é" * 301]
    names = [file_name(label) for label in labels]
    assert names[:3] == labels[:3] and len(set(names)) == len(labels) and "plan.json" not in names
    assert not any(name[0] == "." or set(name) & set("/$\n") or len(name.encode()) > 200 for name in names)


def test_a_sinks_log_carries_on_after_a_write_that_was_cut_off(tmp_path):
    ledger, path = SinkLedger(), tmp_path / "packets.pcap"
    files = PacketFiles(tmp_path, ledger, time.time)
    files.write(1, [[b"first"]], counted=5)
    files.write(1, [[b"torn"]], counted=4)
    ledger.is_writing = True  # as a kill would have left it
    path.write_bytes(path.read_bytes()[:-2])
    PacketFiles(tmp_path, ledger, time.time).write(1, [[b"second"]], counted=6)
    assert [record.packet for record in read_records(path)] == [b"first", b"second"]
    assert ledger.stored_bytes == 11


@pytest.mark.parametrize("frames", [[], [bytes(60)] * 3, [bytes(60), b"stray", bytes(60)]])
@pytest.mark.parametrize("torn_bytes", [0, 1, 30, 70])
def test_an_edges_capture_carries_on_after_its_last_whole_frame(tmp_path, frames, torn_bytes):
    path = tmp_path / "e1.pcap"
    EdgeCapture(path, 60, is_continued=False, date=time.time).write([*frames, bytes(60)])
    os.truncate(path, path.stat().st_size - 76 + torn_bytes)
    EdgeCapture(path, 60, is_continued=True, date=time.time).write([b"x" * 60])
    assert frames_in(path) == [*frames, b"x" * 60]
