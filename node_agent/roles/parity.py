"""Whether a sink's frames have noise in them, and where it lies, for the universal construction.

A jammed edge adds its noise along one direction among the sink's ports, the same at every position of the
payload. A mode with rate + level < C has parity checks, and a few positions' syndromes give those directions
away (Metzner and Kapturowski's method, in the rank metric).
"""

import functools

import numpy as np

from ...algebra import linear
from ...algebra.field import Array
from ...algebra.mode import Mode
from ...algebra.regions import RegionMatrix
from ..protocol.code import CodeFormat
from .decoding import Decoders, Have, Payloads, have_of

_POSITIONS = 24  # of each stripe; the noise of z edges shows at z of them, and the rest make that certain


class Parity:
    """`times_x` multiplies a position's stripes by x, which keeps a codeword one."""

    def __init__(self, code: CodeFormat, decoders: Decoders, times_x: Array) -> None:
        self._code, self._decoders, self._times_x = code, decoders, times_x
        self._sample_bytes = min(_POSITIONS * code.symbols.width, code.wire.payload_bytes // code.stripes)
        self._checks = functools.lru_cache(maxsize=256)(self._find_checks)

    def can_check(self, mode: Mode, have: Have) -> bool:
        return self._checks(mode, have) is not None

    def noisy(self, mode: Mode, payloads: Payloads) -> Array:
        """For each generation, whether its frames fail a check."""
        _, syndromes_of = self._checks_of(mode, payloads)
        generations = next(len(each) for each in payloads if each is not None)
        syndromes = syndromes_of.product(self._samples(payloads))
        if not syndromes.any():
            return np.zeros(generations, bool)
        return np.asarray(syndromes.reshape(-1, generations, self._sample_bytes).any(axis=(0, 2)))

    def directions(self, mode: Mode, payloads: Payloads) -> Array:
        """A basis, as rows over the ports, of where one generation's noise lies. Too much of it gives all ports."""
        field, stripes, ports = self._code.field, self._code.stripes, len(payloads)
        checks, _ = self._checks_of(mode, payloads)
        sample = self._samples(payloads)
        blank = np.zeros_like(next(each for each in sample if each is not None))
        symbols = self._code.symbols.elements(np.vstack([blank if each is None else each for each in sample]))
        words = [symbols.reshape(ports, stripes, -1).transpose(2, 0, 1) % field.order]  # [position, port, stripe]
        while len(words) < stripes:
            words.append(field.matmul(words[-1], self._times_x))
        syndromes = field.matmul(np.reshape(words, (-1, len(checks))), checks)
        passed_all_the_same = field.matmul(checks, linear.null_space(field, syndromes))
        directions = linear.null_space(field, passed_all_the_same.reshape(ports, -1).T).T
        return np.ascontiguousarray(directions, np.int32)

    def _samples(self, payloads: Payloads) -> Payloads:
        return [None if each is None else self._sample(each) for each in payloads]

    def _sample(self, payloads: Array) -> Array:
        """All generations' first positions as one payload, because long regions multiply far faster than short."""
        stripes = payloads.reshape(len(payloads), self._code.stripes, -1)
        first_positions = stripes[:, :, : self._sample_bytes]
        return np.ascontiguousarray(first_positions.swapaxes(0, 1)).reshape(1, -1)

    def _checks_of(self, mode: Mode, payloads: Payloads) -> tuple[Array, RegionMatrix]:
        checks = self._checks(mode, have_of(payloads))
        assert checks, "callers ask can_check first"
        return checks

    def _find_checks(self, mode: Mode, have: Have) -> tuple[Array, RegionMatrix] | None:
        """The checks that every codeword on these ports passes: a row for each stripe of each port."""
        present = np.repeat(have, self._code.stripes)
        own_checks = linear.null_space(self._code.field, self._decoders.observed(mode, have)[:, present])
        checks = np.zeros((len(present), own_checks.shape[1]), np.int32)
        checks[present] = own_checks
        return (checks, RegionMatrix(self._code.field, checks, self._code.stripes)) if checks.size else None
