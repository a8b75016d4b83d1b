"""Correcting jammed edges at a sink, for the universal construction.

The parity checks give the directions among the ports along which the noise lies. The sink then decodes from the
combinations of ports that the noise does not reach. Whatever comes out counts only if its checksum holds.
"""

import functools
from collections import deque
from collections.abc import Sequence

import numpy as np

from ...algebra import linear
from ...algebra.mode import Mode
from ...algebra.regions import RegionMatrix
from ..protocol.code import CodeFormat
from .decoding import Decoders, Have, Payloads, have_of, rows_of
from .parity import Parity
from .unpacking import Checked, check

_REMEMBERED, _MOST_FAILURES = 4, 3


class Corrector:
    """For one run of the source."""

    def __init__(self, code: CodeFormat, decoders: Decoders, parity: Parity) -> None:
        self._code, self._decoders, self._parity = code, decoders, parity
        self._decoder = functools.lru_cache(maxsize=256)(self._find_decoder)
        self._learnt: dict[Have, deque[bytes]] = {}  # the directions of noise that were seen, latest first
        self._expects_noise = False

    def decode(self, mode: Mode, plain: RegionMatrix, payloads: Payloads, generations: range) -> Checked:
        """`plain` is the decoder that takes every frame at its word."""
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
        decoders = [*filter(None, (self._decoder(mode, have, directions) for directions in learnt)), plain]
        checked = self._try(decoders[0], payloads, generations)
        for decoder in decoders[1:]:
            self._retry(checked, decoder, payloads, generations)
        failures = 0
        for row in np.flatnonzero(noisy & ~checked.sound).tolist():
            if failures < _MOST_FAILURES and not checked.sound[row]:
                directions = self._parity.directions(mode, rows_of(payloads, [row])).tobytes()
                if fresh := self._decoder(mode, have, directions):
                    self._retry(checked, fresh, payloads, generations)
                learnt.extendleft([directions] if checked.sound[row] else [])
                failures += not checked.sound[row]
        return checked

    def _try(self, decoder: RegionMatrix, payloads: Payloads, generations: Sequence[int]) -> Checked:
        return check(self._code.symbols, decoder.product(payloads), generations)

    def _retry(self, checked: Checked, decoder: RegionMatrix, payloads: Payloads, generations: range) -> None:
        if failed := np.flatnonzero(~checked.sound).tolist():
            again = self._try(decoder, rows_of(payloads, failed), [generations[row] for row in failed])
            checked.blocks[failed], checked.sound[failed] = again

    def _find_decoder(self, mode: Mode, have: Have, directions: bytes) -> RegionMatrix | None:
        field, stripes = self._code.field, self._code.stripes
        unreached = linear.null_space(field, np.frombuffer(directions, np.int32).reshape(-1, len(have)))
        combining = np.kron(unreached, np.eye(stripes, dtype=np.int32))
        observed = field.matmul(self._decoders.observed(mode, have), combining)
        matrix = linear.solve(field, observed, np.eye(len(observed), mode.rate * stripes, dtype=np.int32))
        return None if matrix is None else RegionMatrix(field, field.matmul(combining, matrix), stripes)
