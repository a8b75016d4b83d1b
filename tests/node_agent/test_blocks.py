"""Blocks, and the records of packets in them."""

import itertools
import random

import numpy as np
import pytest

from slnc.controller import Mode
from slnc.node_agent.protocol.blocks import (
    GENERATED,
    SNAPPED,
    Records,
    are_sound,
    counted_bytes,
    seal,
    snapped,
    unsnapped,
)
from slnc.node_agent.roles.backlog import PacketBacklog, Precoder
from slnc.node_agent.roles.decoding import Checked, Unpacker


def test_a_snapped_packet_keeps_its_link_type_and_its_length_on_the_wire():
    record = snapped(101, b"front", 1500)
    assert unsnapped(SNAPPED, record) == (101, b"front", 1500)
    assert counted_bytes(captured=5, length=1500) == len(record)


def test_a_whole_packet_is_left_as_it_is():
    assert unsnapped(1, b"all of it") == (1, b"all of it", 9)
    assert counted_bytes(captured=9, length=9) == 9


@pytest.mark.parametrize("seed", range(20))
def test_lone_blocks_are_packed_and_unpacked_as_a_batch_is(seed):
    rng = random.Random(seed)
    packets = [rng.randbytes(rng.choice([1, 30, 90, 400])) for _ in range(12)]
    backlog, precoder = PacketBacklog(), Precoder(Mode(1, 0), None, block_bytes=160, keys=0)
    taken = []
    for number, packet in enumerate(packets):
        backlog.accept(Records.of(1, [packet]), precoder, now=number)
        while backlog and (rng.random() < 0.8 or packet is packets[-1]):
            taken += backlog.take(precoder, most=3, aligned=False)[1].tolist()
    packed = np.array(taken, np.uint8)
    lone = [row[None].copy() for row in packed]
    seal(packed, range(len(packed)))
    for generation, block in enumerate(lone):
        seal(block, range(generation, generation + 1))
    assert np.array_equal(np.vstack(lone), packed)

    def unpacked(pieces):
        unpacker, generations = Unpacker(), itertools.count()
        checked = [Checked(each, are_sound(each, itertools.islice(generations, len(each)))) for each in pieces]
        deliveries = [unpacker.unpack(Mode(1, 0), each, 0) for each in checked]
        rows = [row.tobytes() for delivery in deliveries for _, alike in delivery.packets for row in alike]
        return rows, [stamp for delivery in deliveries for stamp in delivery.accepted]

    assert unpacked(lone) == unpacked([packed]) and unpacked(lone)[0] == packets
    damaged = rng.randrange(len(packed))
    packed[damaged, -1] = lone[damaged][0, -1] = packed[damaged, -1] ^ 1
    assert unpacked(lone) == unpacked([packed]) and len(unpacked(lone)[0]) < len(packets)


def test_records_of_one_length_are_checked_as_any_others():
    alike = Records.of(1, [b"four"] * 3).data
    assert Records.from_a_user(alike).starts.tolist() == [0, 10, 20, 30]
    assert Records.from_a_user(Records.of(1, [b"four", b"fourteen bytes"]).data).starts.tolist() == [0, 10, 30]
    for faulty in (alike + Records.of(GENERATED, [b"four"]).data, Records.of(GENERATED, [b"four"]).data, alike[:-1]):
        assert Records.from_a_user(faulty) is None
