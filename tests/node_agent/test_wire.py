"""The frame format: what a header holds, and which frames are refused."""

import random
from collections import Counter

import pytest
from recordings import source_frames
from scapy.layers.l2 import Ether

from slnc.controller import Mode, plan
from slnc.node_agent import SLNC
from slnc.node_agent.protocol.wire import (
    BACK,
    DESTINATION_MAC,
    REPAIR,
    SOURCE_MAC,
    Wire,
    kind_with_lanes,
    run_of_a_sink,
)
from slnc.node_agent.roles.ring import MemoryRing

WIRE = Wire(plan=5, emulation=6, capacity=3, payload_bytes=100)


def frame(size=100, **fields):
    header = SLNC(**{"plan": 5, "emulation": 6, "rate": 2, "level": 1} | fields)
    return bytes(Ether(src=SOURCE_MAC, dst=DESTINATION_MAC) / header / bytes(size))


def sort_out(frames):
    dropped = Counter()
    batches = list(WIRE.batches(MemoryRing(WIRE.frame_bytes, len(frames)).put(frames), dropped))
    return [generation for batch in batches for generation in range(batch.start, batch.stop)], dropped


def test_the_scapy_layer_and_the_agents_write_the_same_header():
    generations = range(2**32 - 70_000, 2**32 + 2)
    headers = [header.tobytes() for header in WIRE.headers(Mode(2, 1), 9, generations)]
    for at in (0, 69_999, 70_000):
        assert headers[at] + bytes(100) == frame(run=9, generation=generations[at])
    assert bytes(Ether(headers[0] + b"symbols")[SLNC].payload) == b"symbols"
    assert sort_out([header + bytes(100) for header in headers]) == (list(generations), {})


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (frame(generation=1)[:30], "truncated"),
        (frame(99, generation=1), "truncated"),
        (frame(101, generation=1), "oversized"),
        (frame(version=2), "unknown_version"),
        (frame(check=1), "bad_header"),
        (frame(version=2, reserved=REPAIR, generation=0), "bad_header"),
        (frame(plan=4), "other_plan"),
        (frame(emulation=4), "other_emulation"),
        (frame(rate=3), "unknown_mode"),
        (frame(rate=0), "unknown_mode"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_frame_that_does_not_belong_is_counted_by_its_reason(bad, reason):
    assert sort_out([frame(generation=0), bad, frame(generation=2)]) == ([0, 2], {reason: 1})


def matches(pattern, data):
    """As Linux's `u32` filter reads a pattern."""
    return all(at + 4 <= len(data) and int.from_bytes(data[at : at + 4]) & mask == value for at, mask, value in pattern)


def test_the_pattern_for_linux_matches_only_whole_frames_of_this_emulation():
    others = [frame(99), frame(version=2), frame(plan=4), frame(emulation=4), frame(reserved=BACK)]
    assert matches(WIRE.pattern(0), frame(run=3, generation=9))
    assert not any(matches(WIRE.pattern(0), other) for other in others)


def test_the_pattern_of_a_sinks_shares_matches_them_in_every_life_and_no_other_sinks():
    def share(sink, life):
        return WIRE.headers(Mode(2, 1), run_of_a_sink(sink, life), range(1), BACK)[0].tobytes() + bytes(100)

    pattern = WIRE.pattern(BACK, from_sink=1)
    assert [matches(pattern, share(*sender)) for sender in [(1, 0), (1, 5), (0, 0)]] == [True, True, False]


def test_a_summary_names_the_generation_and_its_lane():
    assert Ether(frame(generation=7))[SLNC].mysummary() == "SLNC generation 7 at (2, 1)"
    on_a_lane = Ether(frame(generation=7, reserved=kind_with_lanes(0, 3)))[SLNC]
    assert on_a_lane.mysummary() == "SLNC generation 2, lane 2 of 3, at (2, 1)"


def test_no_damaged_header_gets_through():
    rng = random.Random(0)
    good = [frame(generation=generation) for generation in range(3)]
    for _ in range(3000):
        damaged = bytearray(good[1])
        for at in rng.sample(range(14, 42), rng.randint(1, 3)):
            damaged[at] ^= rng.choice([1 << rng.randrange(8), rng.randint(1, 255)])
        generations, dropped = sort_out([good[0], bytes(damaged), good[2]])
        assert (generations, dropped.total()) == ([0, 2], 1)


def test_no_header_depends_on_the_message():
    made = plan("paper")
    messages = (bytes, random.Random(0).randbytes, lambda size: bytes(size - 1))
    sent = [source_frames(made, (2, 1), 50, content=content) for content in messages]
    outsides = [[(frame[:42], len(frame)) for frames in each for frame in frames] for each in sent]
    assert outsides[0] == outsides[1] == outsides[2]
