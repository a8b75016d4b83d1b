"""The promises about levels and keys that only whole processes can keep or break."""

import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import oracle
import pytest
from helpers import eventually, frames_in, unavailable

from slnc.controller import Emulation
from slnc.controller.backends.mininet.preflight import tun_failure

pytestmark = pytest.mark.mininet

TALKER = """
import socket
sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
for _ in range(1500): sock.sendto(bytes(100), ("239.9.9.9", 5000))
"""


def sent_by_the_source(emulation, folder):
    """(run, mode, data, keys) for each generation, by the oracle."""
    code = oracle.Code(emulation.plan.export())
    edges = [
        {stamp: (mode, payload) for stamp, mode, payload in map(oracle.split_frame, frames_in(folder / f"{edge}.pcap"))}
        for edge in code.outputs("s")
    ]
    for stamp, (mode, _) in edges[0].items():
        if all(stamp in edge for edge in edges):
            block, keys = oracle.source_inputs(code, mode, [edge[stamp][1] for edge in edges])
            yield stamp[0], mode, oracle.split_block(block)[2], keys


def source_pid(emulation):
    return emulation.status()["nodes"]["s"]["pid"]


def test_a_restarted_source_resends_nothing_below_the_level_that_it_was_read_at(tmp_path):
    (tmp_path / "data").write_bytes(b"secret" * 20_000)
    with Emulation("paper", rate=1, level=2, pcap_dir=tmp_path) as emulation, ThreadPoolExecutor(1) as pool:
        emulation.link("e9", up=False)  # so that all of it must be sent again
        sending = pool.submit(emulation.send_file, tmp_path / "data")
        eventually(lambda: emulation.status()["nodes"]["v1"]["frames_in"] > 10)
        emulation.switch(3, 0)
        emulation.kill("s")
        emulation.link("e9", up=True)
        sending.result()
    resent = [mode for run, mode, data, _ in sent_by_the_source(emulation, tmp_path) if run == 1 and data]
    assert set(resent) == {(1, 2)}


def test_datagrams_that_programs_sent_before_a_switch_leave_at_the_old_level(tmp_path):
    if failure := tun_failure():
        unavailable(failure)
    with Emulation("paper", rate=1, level=2, pcap_dir=tmp_path) as emulation:
        os.kill(pid := source_pid(emulation), signal.SIGSTOP)  # so that they are still in the interface's queue
        assert emulation.popen("s", [sys.executable, "-c", TALKER]).wait() == 0
        threading.Timer(0.3, os.kill, [pid, signal.SIGCONT]).start()
        emulation.switch(3, 0)
        assert emulation.flush()
        in_time = 1500 - emulation.status()["nodes"]["s"]["dropped"].get("waited_too_long", 0)  # on a busy machine
        assert len(emulation.receive("t1", in_time)) == in_time > 0
    assert {mode for _, mode, data, _ in sent_by_the_source(emulation, tmp_path) if data} == {(1, 2)}


def test_sources_that_were_forked_from_one_process_share_no_key(tmp_path):
    with Emulation("paper", rate=1, level=2, pcap_dir=tmp_path) as emulation, emulation.tap("e1", "e9") as tap:
        for life in range(1, 4):
            emulation.send(b"the same every time")
            assert emulation.flush()
            emulation.kill("s")
            eventually(lambda life=life: emulation.status()["nodes"]["s"]["restarts"] == life)
    sent = list(sent_by_the_source(emulation, tmp_path))
    pieces = [keys[at : at + 16] for *_, keys in sent for at in range(0, len(keys), 16)]
    assert {run for run, *_ in sent} == {0, 1, 2} and len(set(pieces)) == len(pieces)
    assert tap.result.verdict == "secure"


def test_a_live_tap_that_cannot_keep_up_says_so(slnc_emulation):
    with slnc_emulation.tap("e1") as tap:
        os.kill(listener := tap._listener._process.pid, signal.SIGSTOP)
        slnc_emulation.generate(1e6)
        eventually(lambda: slnc_emulation.status()["nodes"]["t1"]["generations"] > 40_000, seconds=60)
        slnc_emulation.generate(0)
        os.kill(listener, signal.SIGCONT)
        time.sleep(0.1)
    assert (tap.result.verdict, tap.result.leaked) == ("unchecked", None)
    assert tap.result.summary()["missed_frames"] > 0 and "the tap missed" in tap.result.reasons[0]
