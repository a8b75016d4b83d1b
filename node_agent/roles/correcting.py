"""Correcting jammed edges at a sink, for the universal construction.

A jammed edge adds its noise along one direction among the sink's ports, the same at every position of the
payload. A mode with rate + level < C has parity checks, and a few positions' syndromes give those directions
away (Metzner and Kapturowski's method, in the rank metric). The sink then decodes from the combinations of
ports that the noise does not reach. Whatever comes out counts only if its checksum holds.
"""

import functools
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...algebra import linear
from ...algebra.field import Array
from ...algebra.mode import Mode
from ...algebra.regions import RegionMatrix
from ..protocol.code import CodeFormat
from ..protocol.orders import Noise
from .decoding import Decoders, Have
from .unpacking import Checked, check

_POSITIONS = 24  # of each stripe; the noise of z edges shows at z of them, and the rest make that certain
_REMEMBERED, _MOST_FAILURES = 4, 3

Payloads = Sequence[Array | None]


class _Sighting(NamedTuple):
    mode: Mode
    have: Have
    generation: int
    sample: list[Array | None]

    @property
    def can_locate(self) -> bool:
        """One spare port shows that there is noise, and it takes a second to show where."""
        return sum(self.have) >= self.mode.rate + self.mode.level + 2


class Corrector:
    """For one run of the source. `times_x` multiplies a position's stripes by x, which keeps a codeword one."""

    def __init__(self, code: CodeFormat, decoders: Decoders, times_x: Array) -> None:
        self._code, self._decoders, self._times_x = code, decoders, times_x
        self._parity = functools.lru_cache(maxsize=256)(self._find_parity)
        self._decoder = functools.lru_cache(maxsize=256)(self._find_decoder)
        self._learnt: dict[Have, deque[bytes]] = {}  # the directions of noise that were seen, latest first
        self._latest: _Sighting | None = None
        self._clean_at = -1

    def decode(self, mode: Mode, plain: RegionMatrix, payloads: Payloads, generations: range) -> tuple[Checked, Array]:
        """Also says which generations had noise in their frames."""
        have = tuple(each is not None for each in payloads)
        if (parity := self._parity(mode, have)) is None:
            return self._try(plain, payloads, generations), np.zeros(len(generations), bool)
        samples = [None if each is None else self._sample(each) for each in payloads]
        _, syndromes = parity
        noisy: Any = syndromes.product(samples).any(axis=(1, 2))
        self._note(mode, have, generations, samples, noisy)
        if not noisy.any():
            return self._try(plain, payloads, generations), noisy

        learnt = self._learnt.setdefault(have, deque(maxlen=_REMEMBERED))
        decoders = [*filter(None, (self._decoder(mode, have, directions) for directions in learnt)), plain]
        checked = self._try(decoders[0], payloads, generations)
        for decoder in decoders[1:]:
            self._retry(checked, decoder, payloads, generations)
        failures = 0
        for row in np.flatnonzero(noisy & ~checked.sound).tolist():
            if failures < _MOST_FAILURES and not checked.sound[row]:
                directions = self._directions(mode, have, _rows(samples, [row])).tobytes()
                if fresh := self._decoder(mode, have, directions):
                    self._retry(checked, fresh, payloads, generations)
                learnt.extendleft([directions] if checked.sound[row] else [])
                failures += not checked.sound[row]
        return checked, noisy

    def noise(self, run: int) -> Noise:
        if self._latest is None:
            return Noise(run, self._clean_at)
        mode, have, generation, sample = self._latest
        return Noise(run, self._clean_at, generation, list(have), self._directions(mode, have, sample).tolist())

    def _sample(self, payloads: Array) -> Array:
        stripes = payloads.reshape(len(payloads), self._code.stripes, -1)
        return np.ascontiguousarray(stripes[:, :, : _POSITIONS * self._code.symbols.width]).reshape(len(payloads), -1)

    def _note(self, mode: Mode, have: Have, generations: range, samples: Payloads, noisy: Array) -> None:
        if noisy.any():
            row = int(np.flatnonzero(noisy)[-1])
            sighting = _Sighting(mode, have, generations[row], _rows(samples, [row]))
            if sighting.can_locate or self._latest is None or not self._latest.can_locate:
                self._latest = sighting
        if all(have) and not noisy[-1]:
            self._clean_at = generations[-1]

    def _try(self, decoder: RegionMatrix, payloads: Payloads, generations: Sequence[int]) -> Checked:
        return check(self._code.symbols, decoder.product(payloads), generations)

    def _retry(self, checked: Checked, decoder: RegionMatrix, payloads: Payloads, generations: range) -> None:
        if failed := np.flatnonzero(~checked.sound).tolist():
            again = self._try(decoder, _rows(payloads, failed), [generations[row] for row in failed])
            checked.blocks[failed], checked.sound[failed] = again

    def _find_parity(self, mode: Mode, have: Have) -> tuple[Array, RegionMatrix] | None:
        """The checks that every codeword on these ports passes: a row for each stripe of each port."""
        present = np.repeat(have, self._code.stripes)
        own_checks = linear.null_space(self._code.field, self._decoders.observed(mode, have)[:, present])
        checks = np.zeros((len(present), own_checks.shape[1]), np.int32)
        checks[present] = own_checks
        return (checks, RegionMatrix(self._code.field, checks, self._code.stripes)) if checks.size else None

    def _directions(self, mode: Mode, have: Have, sample: Payloads) -> Array:
        """A basis, as rows over the ports, of where one generation's noise lies. Too much of it gives all ports."""
        field, stripes = self._code.field, self._code.stripes
        parity = self._parity(mode, have)
        assert parity, "noise is only ever seen by parity checks"
        checks, _ = parity
        blank = np.zeros_like(next(each for each in sample if each is not None))
        symbols = self._code.symbols.elements(np.vstack([blank if each is None else each for each in sample]))
        words = [symbols.reshape(len(have), stripes, -1).transpose(2, 0, 1) % field.order]  # [position, port, stripe]
        while len(words) < stripes:
            words.append(field.matmul(words[-1], self._times_x))
        syndromes = field.matmul(np.reshape(words, (-1, len(checks))), checks)
        passed_all_the_same = field.matmul(checks, linear.null_space(field, syndromes))
        directions = linear.null_space(field, passed_all_the_same.reshape(len(have), -1).T).T
        return np.ascontiguousarray(directions, np.int32)

    def _find_decoder(self, mode: Mode, have: Have, directions: bytes) -> RegionMatrix | None:
        field, stripes = self._code.field, self._code.stripes
        unreached = linear.null_space(field, np.frombuffer(directions, np.int32).reshape(-1, len(have)))
        combining = np.kron(unreached, np.eye(stripes, dtype=np.int32))
        observed = field.matmul(self._decoders.observed(mode, have), combining)
        matrix = linear.solve(field, observed, np.eye(len(observed), mode.rate * stripes, dtype=np.int32))
        return None if matrix is None else RegionMatrix(field, field.matmul(combining, matrix), stripes)


def _rows(payloads: Payloads, rows: list[int]) -> list[Array | None]:
    return [None if each is None else each[rows] for each in payloads]
