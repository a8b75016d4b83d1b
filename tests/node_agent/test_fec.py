"""Repair on one edge, in memory: what it adds, what it gives back, and that it tells a tap nothing."""

import itertools
import random
from collections import Counter

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.l2 import Ether

from slnc.algebra import erasure
from slnc.controller import Mode
from slnc.controller.core import make_field
from slnc.node_agent import SLNC
from slnc.node_agent.protocol.wire import CodeFormat, Wire
from slnc.node_agent.roles.fec import FecEncoder
from slnc.node_agent.roles.inbox import Inbox, frames_to_keep
from slnc.node_agent.roles.ring import MemoryRing

WIRE = Wire(plan=5, emulation=6, capacity=3, payload_bytes=24)
CODE = CodeFormat(make_field(256), 1, WIRE, window=200, repair=25)


def batch(start, count, mode=(2, 1), run=0):
    payloads = np.random.default_rng([start, run]).integers(256, size=(count, WIRE.payload_bytes), dtype=np.uint8)
    return np.hstack([WIRE.headers(Mode(*mode), run, range(start, start + count)), payloads])


def encoded(*batches, percent=25):
    encoder = FecEncoder(WIRE, percent)
    parts = [part for frames in batches for part in encoder.add(frames, now=0)]
    return [frame.tobytes() for part in (*parts, *encoder.close()) for frame in part]


def coded(frames):
    return [frame for frame in frames if oracle.kind_of(frame) == 0]


class Head:
    def __init__(self, code=CODE):
        self.ring, self.dropped, self.got = MemoryRing(WIRE.frame_bytes, frames_to_keep(code)), Counter(), []
        self.inbox = Inbox(code, [self.ring], self.dropped)
        for decoder in self.inbox.fec_decoders.values():
            decoder.active = True

    def hear(self, frames, batch=7):
        for at in range(0, len(frames), batch):
            for received in self.ring.put_all(frames[at : at + batch]):
                self.take(self.inbox.add(0, received))
            self.inbox.release({})
        return self.got

    def take(self, batches):
        self.got += [frame.tobytes() for each in batches for frame in self.inbox.ports[0].frames(each)]


def test_repair_frames_are_a_function_of_their_edges_frames_and_of_nothing_else():
    frames = encoded(batch(0, 130), batch(130, 3, mode=(1, 2)), batch(140, 1, mode=(1, 2)))
    payloads = {oracle.split_frame(frame)[0][1]: frame[42:] for frame in coded(frames)}
    repairs = [frame for frame in frames if oracle.kind_of(frame) == 1]
    assert Counter(frame[36] for frame in repairs) == {100: 25, 30: 14, 3: 5, 1: 3}
    assert all(frame[42:] == oracle.repair_payload(frame, payloads) for frame in repairs)
    assert Ether(repairs[-1])[SLNC].mysummary() == "SLNC repair 2 of generations 140 to 140 at (1, 2)"


def test_any_frames_as_many_as_the_group_give_it_back():
    frames = encoded(batch(0, 4), percent=20)
    assert len(frames) == 8
    for kept in itertools.combinations(frames, 4):
        assert Head().hear(kept) == frames[:4]


@given(st.integers(1, erasure.GROUP), st.randoms(use_true_random=True))
def test_the_erasure_code_at_any_size(size, rng):
    payloads = batch(0, size)[:, 42:]
    missing = sorted(rng.sample(range(size), rng.randint(1, min(size, 30))))
    numbers, damaged = rng.sample(range(40), len(missing)), payloads.copy()
    damaged[missing] = 0
    rebuilt = erasure.rebuild(damaged, missing, numbers, erasure.repairs(payloads, 40)[numbers])
    assert np.array_equal(rebuilt, payloads[missing])


@pytest.mark.parametrize("loss", [0.05, 0.3])
@pytest.mark.parametrize("seed", range(5))
def test_under_loss_what_goes_on_is_right_in_order_and_all_that_can_be_had(seed, loss):
    rng, batches, start = random.Random(seed), [], 0
    for _ in range(40):
        batches.append(batch(start, count := rng.choice([1, 3, 50, 170]), rng.choice([(2, 1)] * 3 + [(1, 0)])))
        start += count + (rng.random() < 0.1)
    sent = encoded(*batches)
    arrived = [frame for frame in sent if rng.random() > loss]
    head = Head()
    head.hear(arrived, batch=rng.randint(1, 60))
    head.take(head.inbox.stop_waiting_for_repair(0))

    expected, heard = set(coded(arrived)), Counter(f[30:37] for f in arrived if oracle.kind_of(f))
    for label, repairs in heard.items():
        first = int.from_bytes(label[:6])
        group = {frame for frame in coded(sent) if first <= int.from_bytes(frame[30:38]) < first + label[6]}
        expected |= group if len(group - expected) <= repairs else set()
    assert head.got == [frame for frame in coded(sent) if frame in expected] and not head.dropped


def test_frames_of_two_runs_are_never_mixed():
    old, new = encoded(batch(0, 5, run=0)), encoded(batch(0, 5, run=1))
    assert Head().hear([*old[:5], new[0], *new[5:7]]) == [*old[:5], new[0]]


def test_a_head_without_repair_counts_repair_frames_and_codes_none():
    head, frames = Head(CodeFormat(CODE.field, 1, WIRE, window=200)), encoded(batch(0, 4))
    assert (head.hear(frames), head.dropped) == (frames[:4], {"unexpected_kind": 5})


def test_a_head_whose_repair_is_turned_off_lets_go_of_what_it_held():
    head, frames = Head(), encoded(batch(0, 4))
    assert head.hear(frames[1:3]) == []
    head.inbox.fec_decoders[0].active = False
    assert head.hear(frames[3:]) == frames[1:4]


def test_a_group_that_does_not_fill_is_due_soon_after_its_last_frame_and_within_a_bound():
    encoder = FecEncoder(WIRE, 25)
    assert encoder.due is None
    for number in range(30):
        list(encoder.add(batch(number, 1), now=number / 200))
        assert encoder.due == pytest.approx(min(number / 200 + 0.01, 0.1))
