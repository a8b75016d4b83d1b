"""Whether a sink's frames have noise in them, and where it lies, for the universal construction.

At each position of the payload, the ports hold a word of a Gabidulin code over GF(q^C), of dimension k = rate + level.
A jammed edge adds its noise along one direction among the ports, which is over GF(q) and the same at every position.

The parity checks that the received words pass all the same give those directions away, provided that the words' noise
spans them (Metzner and Kapturowski's method). That takes a position for each jammed edge, and a small frame has fewer.
But a word's q-th power has other noise along the same directions, in the code of dimension k + 1. So powers stand in
for the positions that are lacking, and a single position places (C - k) / 2 jammed edges.
"""

import functools
from typing import NamedTuple

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.algebra.regions import RegionMatrix
from slnc.node_agent.protocol.wire import CodeFormat
from slnc.node_agent.roles.decoding import Have, Payloads, UniversalDecoders, have_of

_POSITIONS = 24  # of each stripe; more than there can be jammed edges, so that each of them shows in a small field too


class _Checks(NamedTuple):
    """A row for each port and a column for each check; and the same for multiplying payloads."""

    matrix: Array
    syndromes: RegionMatrix


class Parity:
    def __init__(self, code: CodeFormat, decoders: UniversalDecoders) -> None:
        self._code, self._decoders, self._extension = code, decoders, decoders.extension
        self._sample_bytes = min(_POSITIONS * code.symbols.width, code.wire.payload_bytes // code.stripes)
        self._checks = functools.lru_cache(maxsize=256)(self._find_checks)

    def can_check(self, mode: Mode, have: Have) -> bool:
        return self._checks(mode, have) is not None

    def noisy(self, mode: Mode, payloads: Payloads) -> Array:
        """For each generation, whether its frames fail a check."""
        generations = next(len(each) for each in payloads if each is not None)
        syndromes = self._checks_of(mode, payloads).syndromes.product(self._samples(payloads))
        if not syndromes.any():
            return np.zeros(generations, bool)
        return np.asarray(syndromes.reshape(-1, generations, self._sample_bytes).any(axis=(0, 2)))

    def directions(self, mode: Mode, payloads: Payloads) -> Array:
        """A basis, as rows over the ports, of where one generation's noise lies. Too much of it gives all ports."""
        extension, checks = self._extension, self._checks_of(mode, payloads)
        samples = self._samples(payloads)
        syndromes = self._elements(checks.syndromes.product(samples)[0])
        passed = extension.matmul(checks.matrix, extension.null_space(syndromes))

        blank = np.zeros_like(next(each for each in samples if each is not None))
        received = self._elements(np.vstack([blank if each is None else each for each in samples]))
        highest_power = self._decoders.observed_elements(mode, have_of(payloads))[mode.rate - 1]
        words = np.vstack([highest_power[None], received])
        while passed.size:
            words = extension.frobenius(words)
            passed_too = extension.null_space(extension.matmul(words, passed))
            if passed_too.shape[1] >= passed.shape[1] - 1:  # the larger code costs one check, and no noise was new
                break
            passed = extension.matmul(passed, passed_too)

        directions = linear.null_space(self._code.field, passed.reshape(len(payloads), -1).T).T
        if len(directions) == have_of(payloads).count(False):  # an absent port is a direction, but explains no noise
            directions = np.eye(len(payloads), dtype=np.int32)
        return np.ascontiguousarray(directions, np.int32)

    def _elements(self, payloads: Array) -> Array:
        """A matrix over GF(q^C), with a row for each position and a column for each payload."""
        symbols = self._code.symbols.elements(payloads) % self._code.field.order
        return symbols.reshape(len(payloads), self._code.stripes, -1).transpose(2, 0, 1)

    def _samples(self, payloads: Payloads) -> Payloads:
        return [None if each is None else self._sample(each) for each in payloads]

    def _sample(self, payloads: Array) -> Array:
        """All generations' first positions as one payload, because long regions multiply far faster than short."""
        stripes = payloads.reshape(len(payloads), self._code.stripes, -1)
        first_positions = stripes[:, :, : self._sample_bytes]
        return np.ascontiguousarray(first_positions.swapaxes(0, 1)).reshape(1, -1)

    def _checks_of(self, mode: Mode, payloads: Payloads) -> _Checks:
        checks = self._checks(mode, have_of(payloads))
        assert checks, "callers ask can_check first"
        return checks

    def _find_checks(self, mode: Mode, have: Have) -> _Checks | None:
        """The checks that every codeword on these ports passes."""
        present = np.array(have)
        own_checks = self._extension.null_space(self._decoders.observed_elements(mode, have)[:, present])
        if not own_checks.size:
            return None
        checks = np.zeros((len(have), *own_checks.shape[1:]), np.int32)
        checks[present] = own_checks
        return _Checks(checks, RegionMatrix(self._code.field, self._extension.expand(checks), self._code.stripes))
