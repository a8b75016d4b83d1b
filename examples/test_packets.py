"""An end-to-end packet test of your own: run it with `pytest examples/test_packets.py`."""

import pytest
from scapy.layers.inet import IP, UDP


@pytest.mark.slnc("butterfly", rate=1, level=1)
def test_both_sinks_get_what_a_tap_cannot_read(slnc_emulation):
    packet = IP(src="192.0.2.1", dst="239.1.1.1") / UDP(sport=5000, dport=5000) / b"secret"
    with slnc_emulation.tap("e7") as tap:
        slnc_emulation.send(packet)
        for sink in ("t1", "t2"):
            assert [bytes(received) for received in slnc_emulation.receive(sink, 1)] == [bytes(packet)]
    assert tap.result.leaked == 0
