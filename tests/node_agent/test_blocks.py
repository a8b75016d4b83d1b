"""Packets of which a capture has only the front."""

from slnc.node_agent.protocol.blocks import SNAPPED, counted_bytes, snapped, unsnapped


def test_a_snapped_packet_keeps_its_link_type_and_its_length_on_the_wire():
    record = snapped(101, b"front", 1500)
    assert unsnapped(SNAPPED, record) == (101, b"front", 1500)
    assert counted_bytes(captured=5, length=1500) == len(record)


def test_a_whole_packet_is_left_as_it_is():
    assert unsnapped(1, b"all of it") == (1, b"all of it", 9)
    assert counted_bytes(captured=9, length=9) == 9
