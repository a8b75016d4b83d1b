"""Correcting jammed edges at a sink, for the universal construction.

The parity checks give the directions among the ports along which the noise lies. The sink then decodes from the
combinations of ports that the noise does not reach. Whatever comes out counts only if its checksum holds.
"""

import functools
from collections import deque
from collections.abc import Sequence

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.algebra.regions import RegionMatrix
from slnc.node_agent.protocol.wire import CodeFormat
from slnc.node_agent.roles.decoding import (
    Checked,
    Have,
    Payloads,
    UniversalDecoders,
    WorkLimit,
    check,
    have_of,
    rows_of,
)
from slnc.node_agent.roles.parity import Parity

_REMEMBERED = 4
_MOST_FAILURES = 3  # in a batch; past the bound, searching every generation would only hold the other sinks up


class Corrector:
    """For one run of the source."""

    def __init__(self, code: CodeFormat, decoders: UniversalDecoders, parity: Parity, work: WorkLimit) -> None:
        self._code, self._decoders, self._parity, self._work = code, decoders, parity, work
        self._decoder = functools.lru_cache(maxsize=256)(self._find_decoder)
        self._learnt: dict[Have, deque[bytes]] = {}  # the directions of noise that were seen, latest first
        self._expects_noise = False
        self._batch: tuple[Have, int] = ((), 0)  # its ports and its end; it may take several turns
        self._failures = 0

    def decode(self, mode: Mode, plain: RegionMatrix, payloads: Payloads, generations: range) -> Checked:
        """The first of the generations, and as many more as the limit on work allows.

        `plain` is the decoder that takes every frame at its word.
        """
        have = have_of(payloads)
        if not self._parity.can_check(mode, have):
            return self._try(plain, payloads, generations)
        if not self._expects_noise:
            checked = self._try(plain, payloads, generations)
            if checked.sound.all():
                return checked
        noisy = self._parity.noisy(mode, payloads)
        self._expects_noise = bool(noisy.any())
        if not self._expects_noise:
            return self._try(plain, payloads, generations)

        learnt = self._learnt.setdefault(have, deque(maxlen=_REMEMBERED))
        remembered = filter(None, (self._decoder(mode, have, directions) for directions in learnt))
        checked = self._try(next(remembered, plain), payloads, generations)
        while not checked.sound.all() and (decoder := next(remembered, None)):
            self._retry(checked, decoder, payloads, generations)
        self._retry(checked, plain, payloads, generations)
        done = self._correct_the_rest(mode, checked, noisy, payloads, generations)
        return Checked(checked.blocks[:done], checked.sound[:done])

    def _correct_the_rest(
        self, mode: Mode, checked: Checked, noisy: Array, payloads: Payloads, generations: range
    ) -> int:
        """Locate the noise of those that still fail. Returns how many generations are dealt with."""
        have = have_of(payloads)
        if self._batch[0] != have or self._batch[1] <= generations.start:
            self._batch, self._failures = (have, generations.stop), 0
        for row in np.flatnonzero(noisy & ~checked.sound).tolist():
            if checked.sound[row] or self._failures >= _MOST_FAILURES:
                continue
            if row and self._work.is_reached:
                return int(row)
            self._work.add_elimination()
            for directions in self._candidates(have, self._parity.directions(mode, rows_of(payloads, [row]))):
                if decoder := self._decoder(mode, have, directions):
                    self._retry(checked, decoder, payloads, generations)
                if checked.sound[row]:
                    self._learnt[have].appendleft(directions)
                    break
            self._failures += not checked.sound[row]
        return len(generations)

    def _candidates(self, have: Have, found: Array) -> list[bytes]:
        """Edges that are jammed part of the time come in ever new subsets. One decoder that avoids them all serves
        every subset, so the new directions are tried together with the latest first."""
        if not self._learnt[have]:
            return [found.tobytes()]
        both = np.vstack([_rows(self._learnt[have][0], have), found])
        return [both[linear.independent_columns(self._code.field, both.T)].tobytes(), found.tobytes()]

    def _try(self, decoder: RegionMatrix, payloads: Payloads, generations: Sequence[int]) -> Checked:
        return check(self._code.symbols, decoder.product(payloads), generations)

    def _retry(self, checked: Checked, decoder: RegionMatrix, payloads: Payloads, generations: range) -> None:
        if failed := np.flatnonzero(~checked.sound).tolist():
            again = self._try(decoder, rows_of(payloads, failed), [generations[row] for row in failed])
            checked.blocks[failed], checked.sound[failed] = again

    def _find_decoder(self, mode: Mode, have: Have, directions: bytes) -> RegionMatrix | None:
        return self._decoders.avoiding(mode, have, _rows(directions, have))


def _rows(directions: bytes, have: Have) -> Array:
    return np.frombuffer(directions, np.int32).reshape(-1, len(have))
