"""A link's lanes are joined into exactly the generations of which every frame came."""

from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from slnc.controller import Mode
from slnc.node_agent.protocol.wire import FrameBatch
from slnc.node_agent.roles.lanes import Reassembler, demultiplexed

STRETCHES = st.lists(st.tuples(st.integers(0, 2), st.integers(1, 12)), max_size=12)  # frames lost, then frames heard


def batches(stretches):
    start = 0
    for lost, heard in stretches:
        start += lost
        yield (
            FrameBatch(start, start + heard, Mode(1, 0), 0, 0),
            np.arange(start, start + heard, dtype=np.uint8)[:, None],
        )
        start += heard


@given(st.integers(2, 5), STRETCHES)
def test_a_generation_is_whole_or_missing(lanes, stretches):
    dropped, joined, heard = Counter(), {}, set()
    reassembler = Reassembler(lanes, frame_bytes=1, kept=4, dropped=dropped)
    for batch, frames in batches(stretches):
        heard.update(range(batch.start, batch.stop))
        for whole in reassembler.add(batch, frames):
            rows = reassembler.rows(whole.number, whole.size).tolist()
            joined.update(zip(range(whole.start, whole.stop), rows, strict=True))
    generations = {number // lanes: list(range(number, number + lanes)) for number in heard if number % lanes == 0}
    assert joined == {generation: own for generation, own in generations.items() if heard.issuperset(own)}
    assert len(joined) * lanes + dropped["lane_lost"] + reassembler.unfinished == len(heard)


@given(st.integers(2, 5), st.lists(st.integers(1, 7), min_size=2, max_size=8), st.randoms(use_true_random=False))
def test_frames_that_overtake_each_other_lose_nothing(lanes, sizes, rng):
    sizes[-1] += -sum(sizes) % lanes
    pieces = list(batches((0, size) for size in sizes))
    rng.shuffle(pieces)
    dropped, joined = Counter(), []
    reassembler = Reassembler(lanes, frame_bytes=1, kept=4, dropped=dropped)
    for batch, frames in pieces:
        for whole in reassembler.add(batch, frames):
            joined += zip(
                range(whole.start, whole.stop), reassembler.rows(whole.number, whole.size).tolist(), strict=True
            )
    assert sorted(joined) == [
        (number // lanes, list(range(number, number + lanes))) for number in range(0, sum(sizes), lanes)
    ]
    assert dropped["lane_lost"] == 0


def test_the_lanes_of_two_runs_are_never_joined():
    reassembler, frame = Reassembler(2, frame_bytes=1, kept=4, dropped=Counter()), np.zeros((1, 1), np.uint8)
    assert not [*reassembler.add(FrameBatch(0, 1, Mode(1, 0), 0, 0), frame)]
    assert not [*reassembler.add(FrameBatch(1, 2, Mode(1, 0), 1, 0), frame)]


@given(st.integers(1, 5), STRETCHES)
def test_a_tap_gets_every_frame_under_its_own_lane_and_generation(lanes, stretches):
    for batch, frames in batches(stretches):
        found = [
            (generation * lanes + lane, number)
            for lane, own, payloads in demultiplexed(batch, frames, lanes)
            for generation, (number,) in zip(range(own.start, own.stop), payloads.tolist(), strict=True)
        ]
        assert sorted(found) == [(number, number) for number in range(batch.start, batch.stop)]
