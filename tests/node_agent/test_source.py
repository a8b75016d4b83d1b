"""The source's role alone, with no network."""

import pytest

from slnc.controller import Mode, plan
from slnc.controller.emulation.daemon.supervisor import precoding
from slnc.controller.emulation.framing import code_format
from slnc.node_agent.protocol.blocks import Records
from slnc.node_agent.roles.backlog import Precoder
from slnc.node_agent.roles.source import Source


@pytest.fixture
def source():
    """A block holds 68 bytes of its stream."""
    paper = plan("paper", construction="1")
    code = code_format(paper, mtu=128, window=16)
    return Source(code, run=0, sinks=2, precoder=Precoder.of(code, precoding(paper, Mode(1, 0))), paused=False)


def test_a_packet_counts_as_sent_only_when_all_of_it_has_left(source):
    assert source.accept(Records.of(1, [bytes(50)] * 10), 0)
    assert source.accept(Records.of(1, []), 0)
    generations = len(source.poll(0)[0].frames)
    assert source.sent_bytes == generations * 68 // 56 * 50 < 500
    assert source.behind == [generations] * 2


def test_a_full_backlog_refuses_packets_whole(source):
    megabyte = Records.repeated(1, bytes(2**10 - 6), 2**10)
    assert [source.accept(megabyte, 0) for _ in range(17)] == [True] * 16 + [False]
    assert source.backlog_bytes == 16 * 2**20
