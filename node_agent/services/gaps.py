"""Frames that wait behind a gap for repair frames go on without them, once their edge has fallen silent."""

from collections.abc import Iterator

from ..devices.waiting import soonest
from ..protocol.links import Play
from ..protocol.wire import Train
from ..roles.inbox import Inbox
from .loop import Tally

_SILENCE_SECONDS = 0.5


class Gaps:
    """Of one inbox. Without repair it does nothing."""

    def __init__(self, inbox: Inbox, tally: Tally) -> None:
        self._inbox, self._tally = inbox, tally
        self._give_up_at = dict.fromkeys(inbox.menders, 0.0)

    def play(self, plays: list[Play]) -> None:
        for port, mender in self._inbox.menders.items():
            mender.active = bool(plays[port].repair)

    def heard(self, port: int, now: float) -> None:
        """After frames were added to the inbox."""
        if mender := self._inbox.menders.get(port):
            self._give_up_at[port] = now + _SILENCE_SECONDS
            self._tally.counters["repair_frames_in"] += mender.heard
            self._tally.counters["repaired"] += mender.rebuilt
            mender.heard = mender.rebuilt = 0

    def overdue(self, now: float) -> Iterator[tuple[int, Train]]:
        for port, mender in self._inbox.menders.items():
            if mender.holds_frames and now >= self._give_up_at[port]:
                yield from ((port, train) for train in self._inbox.stop_waiting_for_repair(port))

    def wait(self, now: float) -> float | None:
        menders = self._inbox.menders.items()
        return soonest(*(self._give_up_at[port] - now for port, mender in menders if mender.holds_frames))
