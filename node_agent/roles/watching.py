"""What a sink can say of jamming: how many generations it corrected, and where the latest noise lay.

A sink decodes from the first frames that suffice, and which those are is a matter of timing. So a generation is
examined only when its slowest port has passed it, and on all the frames that came.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.node_agent.protocol.messages import Noise
from slnc.node_agent.roles.decoding import Payloads, WorkLimit, have_of, rows_of
from slnc.node_agent.roles.inbox import Inbox
from slnc.node_agent.roles.parity import Parity


class _Decoded(NamedTuple):
    """Neighbouring generations from `start` on, and for each whether it was delivered."""

    mode: Mode
    start: int
    sound: Array


class _Sighting(NamedTuple):
    mode: Mode
    generation: int
    payloads: Payloads

    @property
    def can_locate(self) -> bool:
        """One spare port shows that there is noise, and it takes a second to show where."""
        return sum(have_of(self.payloads)) >= self.mode.rate + self.mode.level + 2


class NoiseWatch:
    """For one run of the source."""

    def __init__(self, inbox: Inbox, parity: Parity, work: WorkLimit) -> None:
        self._inbox, self._parity, self._work, self._run = inbox, parity, work, inbox.run
        self._all_ports = (True,) * len(inbox.ports)
        self._waiting: deque[_Decoded] = deque()
        self._latest: _Sighting | None = None
        self._directions: list[list[int]] | None = None  # the latest sighting's, once they were asked for
        self._clean_at = -1

    @property
    def oldest_needed(self) -> int | None:
        """The first generation that is still to be examined."""
        return self._waiting[0].start if self._waiting else None

    def add(self, mode: Mode, start: int, sound: Array) -> None:
        if self._parity.can_check(mode, self._all_ports):
            self._waiting.append(_Decoded(mode, start, sound))

    def examine(self, before: int) -> int:
        """Look at a turn's worth of the generations before this one. Returns how many were delivered despite noise."""
        corrected = 0
        self._work.begin_turn()  # one of its own, or decoding would leave it none
        while self._waiting and self._waiting[0].start < before and not self._work.is_reached:
            mode, start, sound = self._waiting.popleft()
            held, stop = self._inbox.caught_alike(start, min(before, start + len(sound)))
            examined, rest = sound[: stop - start], sound[stop - start :]
            self._work.add_batch(len(examined))
            if len(rest):
                self._waiting.appendleft(_Decoded(mode, stop, rest))
            if self._parity.can_check(mode, have_of(held)):
                noisy = self._look(mode, range(start, stop), self._inbox.payloads(held, start, stop))
                corrected += int(np.count_nonzero(noisy & examined))
        return corrected

    def noise(self) -> Noise:
        if self._latest is None:
            return Noise(self._run, self._clean_at)
        mode, generation, payloads = self._latest
        if self._directions is None:
            self._directions = self._parity.directions(mode, payloads).tolist()
        return Noise(self._run, self._clean_at, generation, list(have_of(payloads)), self._directions)

    def _look(self, mode: Mode, generations: range, payloads: Payloads) -> Array:
        """Says which generations are noisy, and remembers the latest with and without noise."""
        noisy = self._parity.noisy(mode, payloads)
        if noisy.any():
            row = int(np.flatnonzero(noisy)[-1])
            sighting = _Sighting(mode, generations[row], rows_of(payloads, [row]))
            if sighting.can_locate or self._latest is None or not self._latest.can_locate:
                self._latest, self._directions = sighting, None
        if all(have_of(payloads)) and not noisy[-1]:
            self._clean_at = generations[-1]
        return noisy
