"""What only the simulator promises: exact times, the same result from the same seed, and taps that miss nothing."""

import json
import os
import signal
import time

import pytest
from helpers import eventually, frames_in

from slnc.controller import Emulation, EmulationError, InputError, run_scenario

FRAME_BITS = 1514 * 8
EVERYTHING = """
topology = "paper"
backend = "sim"
seed = {seed}
seconds = 3
repair = 10
traffic = {{ mbit = 1.5 }}
events = [
  {{ at = 0, link = {{ edge = "all", loss = 3, delay = 10, jitter = 2, bw = 4, queue = 20 }}, tap = ["e1", "e9"] }},
  {{ at = 1, switch = {{ rate = 1, level = 2 }}, link = {{ edge = "e5", gemodel = [2, 30], corrupt = 1 }} }},
  {{ at = 1.5, kill = "v3", traffic = {{ file = "data" }} }},
  {{ at = 2, link = {{ edge = "e4", state = "down" }}, tap = ["e2"] }},
  {{ at = 2.5, link = {{ edge = "e4", state = "up" }}, kill = "s" }},
]
"""


def simulated(**options):
    return Emulation("paper", backend="sim", **options)


def latencies_us(log_dir, sink):
    lines = map(json.loads, (log_dir / sink / "log.jsonl").read_text().splitlines())
    return {int(latency) for line in lines for latency in line["latency_us"]}


def standing_still_at(emulation):
    now = emulation.now()
    time.sleep(0.2)
    return now if emulation.now() == now else None


def test_time_passes_only_while_the_user_waits():
    with simulated() as emulation:
        emulation.generate(1)
        time.sleep(0.05)
        emulation.status()
        assert emulation.now() == 0
        for _ in range(3):
            emulation.sleep(0.1)
        assert emulation.now() == 0.3


def test_a_year_without_traffic_and_a_timeout_of_a_day_pass_at_once():
    with simulated() as emulation:
        emulation.sleep(year := 365 * 86400)
        assert emulation.receive("t1", 1, timeout=86400) == []
        assert emulation.now() == pytest.approx(year + 86400, abs=0.01)
        emulation.link("all", delay=10)
        emulation.send(b"still awake")
        assert list(map(bytes, emulation.receive("t1", 1))) == [b"still awake"]


def test_a_packet_takes_exactly_the_delay_of_its_longest_path(tmp_path):
    with simulated(log_dir=tmp_path) as emulation:
        emulation.link("all", delay=7)
        emulation.send(b"timed")
        emulation.flush()
    assert latencies_us(tmp_path, "t1") == {4 * 7000}


@pytest.mark.parametrize(("bw", "mbit"), [(3, 3), (0, 1000)])
def test_a_full_link_carries_its_bandwidth_and_one_without_carries_the_stated_speed(bw, mbit):
    with simulated() as emulation:
        assert emulation.status()["default_bw"] == 1000
        emulation.link("e1", bw=bw)
        emulation.generate(10**6)
        emulation.sleep(seconds := (6 if bw else 30) / mbit)
        before = emulation.status()["edges"]["e1"]["frames"]
        emulation.sleep(seconds)
        frames = emulation.status()["edges"]["e1"]["frames"] - before
    assert frames * FRAME_BITS / seconds / 1e6 == pytest.approx(mbit, rel=0.003 if bw else 0.04)


@pytest.mark.parametrize(("change", "arriving"), [({"bw": 100}, 40), ({"up": False}, 2)])
def test_a_change_of_bandwidth_keeps_what_is_queued_and_a_cut_loses_it(change, arriving):
    with simulated() as emulation:
        emulation.link("e1", bw=0.1)
        for _ in range(40):
            emulation.send(b"a frame")
            emulation.sleep(0.001)
        sent = emulation.status()["edges"]["e2"]["frames"]
        assert emulation.status()["edges"]["e1"]["frames"] == 2 < sent  # the bucket's burst
        emulation.link("e1", **change)
        emulation.link("e1", up=True)
        assert len(emulation.receive("t1", 40, timeout=0.5)) == arriving


def test_the_same_seed_gives_the_same_tables_although_the_keys_differ(tmp_path):
    (tmp_path / "data").write_bytes(bytes(range(256)) * 200)
    tables, frames = [], []
    for number, seed in enumerate((1, 1, 2)):
        (tmp_path / "run.toml").write_text('pcap_dir = "pcap"' + EVERYTHING.format(seed=seed))
        run_scenario(tmp_path / "run.toml", folder := tmp_path / str(number))
        tables.append({path.name: path.read_text() for path in (folder / "tables").iterdir()})
        frames.append([frame[42:] for frame in frames_in(folder / "pcap/e1.pcap")])
    assert len(tables[0]) > 5 and tables[0] == tables[1]
    assert tables[0]["delivery.csv"] != tables[2]["delivery.csv"]
    assert len(frames[0]) == len(frames[1]) > 100 and not set(frames[0]) & set(frames[1])


def test_looking_changes_nothing():
    def accounts(looks):
        with simulated(repair=10) as emulation:
            emulation.link("all", loss=10, delay=5, bw=2)
            emulation.generate(5)
            for _ in range(looks):
                emulation.sleep(2 / looks)
                emulation.status()
            status = emulation.status()
        return status["accounts"], status["edges"]

    assert accounts(1) == accounts(80)


def test_a_slow_tap_stops_the_clock_and_misses_nothing(background):
    with simulated(rate=1, level=2) as emulation, emulation.tap("e1", "e9") as tap:
        listener = tap._listener._process.pid
        os.kill(listener, signal.SIGSTOP)
        try:
            emulation.generate(100)
            sleeping = background.submit(emulation.sleep, 1)
            assert eventually(lambda: standing_still_at(emulation)) < 1
        finally:
            os.kill(listener, signal.SIGCONT)
        sleeping.result()
        emulation.generate(0)
        emulation.flush()
        edges = emulation.status()["edges"]
    assert (tap.result.verdict, tap.result.frames) == ("secure", edges["e1"]["frames"] + edges["e9"]["frames"])


def test_a_tap_that_is_killed_lets_the_clock_go_on():
    with simulated() as emulation:
        tap = emulation.tap("e1")
        os.kill(tap._listener._process.pid, signal.SIGKILL)
        emulation.generate(200)
        emulation.sleep(0.5)
        with pytest.raises(EmulationError, match="the tap has ended"):
            tap.stop()


def test_taps_that_start_together_and_outlive_the_emulation_keep_their_own_results(tmp_path):
    with simulated(log_dir=tmp_path) as emulation:
        taps = [emulation.tap("e1"), emulation.tap("e1", "e2", "e3")]
        emulation.send([b"secret" * 200] * 30)
    assert [tap.stop().verdict for tap in taps] == ["secure", "leaks"]
    assert taps[0].since != taps[1].since


def test_a_tap_gives_no_verdict_if_the_controller_is_killed():
    emulation = simulated()
    tap = emulation.tap("e1")
    emulation.send([b"secret" * 200] * 30)
    emulation.flush()
    os.kill(emulation.status()["pid"], signal.SIGKILL)
    with pytest.raises(EmulationError, match="SIGKILL"):
        emulation.down()
    assert tap.stop().verdict == "unchecked"


def test_killing_agents_leaves_no_file_open(tmp_path):
    with pytest.warns(match="could not be finished"), simulated(pcap_dir=tmp_path) as emulation:
        descriptors = f"/proc/{emulation.status()['pid']}/fd"
        counts = []
        for _ in range(3):
            emulation.send(b"opens the packet files")
            emulation.flush()
            counts.append(len(os.listdir(descriptors)))
            for node in ("s", "v3", "t1"):
                emulation.kill(node)
            emulation.sleep(2)
    assert counts[2] <= counts[0]


@pytest.mark.parametrize("seconds", [-1, float("nan"), float("inf"), "1"])
def test_a_bad_time_to_sleep_is_refused(seconds):
    with simulated() as emulation, pytest.raises(InputError):
        emulation.sleep(seconds)
