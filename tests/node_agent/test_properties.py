"""Laws that must hold for any input. Hypothesis looks for the smallest that breaks one."""

import functools
from collections import Counter

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slnc.algebra import linear
from slnc.algebra.field import Field
from slnc.algebra.regions import RegionMatrix
from slnc.controller import Mode
from slnc.node_agent.protocol import acknowledgements
from slnc.node_agent.protocol.blocks import Records
from slnc.node_agent.protocol.wire import Wire
from slnc.node_agent.roles.ring import MemoryRing

FIELDS = [(2, None), (5, None), (9, 10), (16, 31), (256, 0x11D), (256, 0x11B), (257, None), (65536, 0x1100B)]
own_field = functools.cache(Field)


@st.composite
def matrices(draw):
    """(slnc's field, the oracle's, a matrix that is often singular)"""
    order, polynomial = draw(st.sampled_from(FIELDS))
    height, width = draw(st.integers(1, 5)), draw(st.integers(1, 5))
    entries = st.one_of(st.integers(0, 1), st.integers(0, order - 1))
    rows = draw(st.lists(st.lists(entries, min_size=width, max_size=width), min_size=height, max_size=height))
    return own_field(order, polynomial), oracle.slow_field(order, polynomial), np.array(rows)


@given(matrices())
def test_rank_product_and_null_space(drawn):
    field, slow, matrix = drawn
    assert linear.rank(field, matrix) == slow.rank(matrix.tolist())
    assert field.matmul(matrix, matrix.T).tolist() == slow.times(matrix.tolist(), matrix.T.tolist())
    basis = linear.null_space(field, matrix)
    assert slow.rank(basis.tolist()) == basis.shape[1] == matrix.shape[1] - slow.rank(matrix.tolist())
    assert not np.any(slow.times(matrix.tolist(), basis.tolist()))


@given(matrices())
def test_a_system_is_solved_exactly_when_it_has_a_solution(drawn):
    field, slow, matrix = drawn
    target = np.eye(len(matrix), 1, dtype=int)
    solution = linear.solve(field, matrix, target)
    assert (solution is not None) == (slow.rank(np.hstack([matrix, target]).tolist()) == slow.rank(matrix.tolist()))
    assert solution is None or slow.times(matrix.tolist(), solution.tolist()) == target.tolist()


@given(matrices(), st.integers(1, 140), st.randoms(use_true_random=True))
def test_regions_are_multiplied_symbol_by_symbol(drawn, length, rng):
    field, slow, matrix = drawn
    dtype = "u1" if field.order <= 256 else ">u2"
    inputs = [[rng.randrange(field.order) for _ in range(length)] for _ in matrix]
    (coded,) = RegionMatrix(field, matrix).product([np.array([row], dtype).view(np.uint8) for row in inputs])
    assert coded.view(dtype).tolist() == slow.times(matrix.T.tolist(), inputs)


@pytest.mark.parametrize(("order", "polynomial"), [(6, None), (2**17, 1), (4, 5), (4, 11), (4, None), (5, 7)])
def test_what_is_no_field_is_refused(order, polynomial):
    with pytest.raises(ValueError, match=r"prime power|polynomial"):
        Field(order, polynomial)


STAMPS = st.tuples(st.sampled_from([(1, 0), (2, 1)]), st.integers(0, 2**32 - 1), st.integers(0, 2**64 - 10))


@given(st.lists(st.tuples(STAMPS, st.integers(1, 4)), min_size=1, max_size=5))
def test_headers_are_read_back_as_they_were_written(runs):
    wire, frames, expected = Wire(plan=1, emulation=2, capacity=3, payload_bytes=4), [], []
    for (mode, run, first), count in runs:
        generations = range(first, first + count)
        frames += [header.tobytes() + b"body" for header in wire.headers(Mode(*mode), run, generations)]
        expected += [((run, generation), mode, b"body") for generation in generations]
    assert list(map(oracle.split_frame, frames)) == expected
    batches = wire.batches(MemoryRing(wire.frame_bytes, len(frames)).put(frames), Counter())
    assert [((each.run, g), each.mode, b"body") for each in batches for g in range(each.start, each.stop)] == expected


@given(st.lists(st.binary(max_size=60), min_size=1, max_size=5))
def test_noise_is_never_taken_for_a_frame(frames):
    wire, dropped = Wire(plan=1, emulation=2, capacity=3, payload_bytes=4), Counter()
    assert not list(wire.batches(MemoryRing(wire.frame_bytes, len(frames)).put(frames), dropped))
    assert dropped.total() == len(frames)


@given(st.lists(st.binary(min_size=1, max_size=9), max_size=6), st.integers(1, 6))
def test_records_are_taken_from_a_user_only_when_whole(packets, cut):
    records = Records.of(147, packets)
    assert records.data == b"".join(b"\0\x93" + len(packet).to_bytes(4) + packet for packet in packets)
    assert list(Records.from_a_user(records.data).starts) == list(records.starts)
    assert records.packet_bytes == sum(map(len, packets))
    assert not packets or Records.from_a_user(records.data[:-cut]) is None
    assert not packets or Records.from_a_user(Records.repeated(0xFFFE, packets[0], 2).data) is None


@given(st.lists(st.builds(acknowledgements.Acknowledgement, *[st.integers(0, 2**32 - 1)] * 3, st.booleans())))
def test_acknowledgements_share_a_pipe(sent):
    assert acknowledgements.unpack_all(b"".join(each.pack() for each in sent)) == sent
