"""The parts of a cluster that need no machine: bounds on a clock, and the copy of a log that is taken back."""

import random

import pytest

from slnc.controller.backends.mininet.cluster.clocks import MOST_DRIFT, Offset
from slnc.controller.backends.mininet.cluster.requests import Collect
from slnc.controller.backends.mininet.cluster.worker.files import Files
from slnc.node_agent.protocol.blocks import microseconds_since, stamp


@pytest.mark.parametrize("seed", range(10))
def test_the_bound_on_a_clock_holds_under_drift_and_one_sided_delays(seed):
    rng = random.Random(seed)
    start, drift = rng.uniform(-1e6, 1e6), rng.uniform(-0.99, 0.99) * MOST_DRIFT

    def other_clock(moment):
        return start + moment * (1 + drift)

    known, now = None, 0.0
    for _ in range(300):
        there, back = rng.expovariate(1e4), rng.expovariate(rng.choice([1e4, 10]))
        measured = Offset.measured(now, other_clock(now + there), now + there + back)
        known = known.or_better(measured) if known else measured
        now += there + back + rng.uniform(0, 3)
        assert abs(now + known.seconds - other_clock(now)) <= known.error_at(now)
        assert known.no_later_than(now + 2) <= other_clock(now + 2)
    assert known.error_at(now) < 0.005


def test_a_clock_that_jumps_is_followed_at_once():
    sharp, after_the_jump = Offset.measured(0, 500, 0.0001), Offset.measured(1, 801, 1.1)
    assert sharp.or_better(after_the_jump) == after_the_jump


def test_a_stamp_from_a_clock_that_is_a_little_ahead_is_no_latency_of_an_hour():
    assert microseconds_since(stamp(100.5), 100.25) == 0
    assert microseconds_since(stamp(100.25), 100.5) == 250_000


@pytest.mark.parametrize("seed", range(5))
def test_the_copy_of_a_log_equals_it_although_writes_are_taken_back(seed, tmp_path):
    files, rng = Files(tmp_path, 1), random.Random(seed)
    original, copy = bytearray(), bytearray()

    def collect(afresh):
        collected, data = files.handle(Collect(afresh), b"")
        for piece in collected.pieces:
            assert piece.position <= len(copy)
            copy[piece.position :], data = data[: piece.size], data[piece.size :]
        return collected.bytes_left

    for _ in range(30):
        if rng.random() < 0.3:
            del original[rng.randint(len(original) // 2, len(original)) :]
        original += rng.randbytes(rng.choice([0, 10, 400_000]))
        (tmp_path / "0" / "packets.pcap").write_bytes(original)
        collect(afresh=rng.random() < 0.7)
    left = collect(afresh=True)
    while left:
        left = collect(afresh=False)
    assert copy == original
