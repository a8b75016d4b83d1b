"""What Linux or the native loop has forwarded is no news to the agent, so no generation leaves a relay twice."""

from collections import Counter

import pytest

from slnc.controller import Mode, plan
from slnc.controller.emulation.framing import code_format
from slnc.node_agent.roles.inbox import Inbox
from slnc.node_agent.roles.ring import MemoryRing

KEPT = 16


class OnePort:
    def __init__(self):
        code = code_format(plan("paper"), mtu=128, window=KEPT)
        self._wire, self._ring = code.wire, MemoryRing(code.wire.frame_bytes, KEPT)
        self.inbox = Inbox(code, [self._ring], Counter())

    def is_news(self, generation, run=0):
        header = self._wire.headers(Mode(2, 1), run, range(generation, generation + 1))[0].tobytes()
        return bool(list(self.inbox.add(0, self._ring.put([header + bytes(self._wire.body_bytes)]))))


@pytest.mark.parametrize("passed", [1, 5, 10 * KEPT])
def test_generations_that_were_passed_are_no_news_and_the_next_is(passed):
    port = OnePort()
    port.inbox.note_passed(0, passed)
    assert not any(port.is_news(generation) for generation in range(passed))
    assert port.is_news(passed)


def test_it_holds_where_the_port_has_taken_later_ones_itself():
    port = OnePort()
    assert port.is_news(8)
    port.inbox.note_passed(0, 5)
    assert [port.is_news(generation) for generation in (4, 5, 8)] == [False, True, False]


def test_it_counts_for_the_newest_run_alone():
    port = OnePort()
    port.inbox.note_passed(2, 3)
    port.inbox.note_passed(1, 100)
    port.inbox.note_passed(2, 0)
    assert [port.is_news(generation, run) for generation, run in [(200, 1), (2, 2), (3, 2)]] == [False, False, True]
