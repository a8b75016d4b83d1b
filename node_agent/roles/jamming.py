"""How a sink finds, corrects and reports jammed edges, for the universal construction.

At each position of the payload, the ports hold a word of a Gabidulin code over GF(q^m), of dimension k = rate + keys.
A jammed edge adds its noise along one direction among the ports, which is over GF(q) and the same at every position.

`Parity` finds those directions. The parity checks that the received words pass all the same give them away, provided
that the words' noise spans them (Metzner and Kapturowski's method). That takes a position for each jammed edge, and a
small frame has fewer. But a word's q-th power has other noise along the same directions, in the code of dimension
k + 1. So powers stand in for the positions that are lacking, and a single position places (C - k) / 2 jammed edges.

`Corrector` decodes from the combinations of ports that the noise does not reach. Whatever comes out counts only if
its checksum holds.

`NoiseWatch` says how many generations were corrected, and where the latest noise lay. A sink decodes from the first
frames that suffice, and which those are is a matter of timing. So a generation is examined only when its slowest port
has passed it, and on all the frames that came.
"""

import functools
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.algebra.regions import RegionMatrix
from slnc.node_agent.protocol.messages import Noise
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
from slnc.node_agent.roles.inbox import Inbox

_POSITIONS = 24  # of each stripe; more than there can be jammed edges, so that each of them shows in a small field too

_REMEMBERED = 4
_MOST_FAILURES = 3  # in a batch; past the bound, searching every generation would only hold the other sinks up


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

    def can_locate(self, mode: Mode, have: Have) -> bool:
        """One spare port shows that there is noise, and it takes a second to show where."""
        return sum(have) >= self._decoders.dimension(mode) + 2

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


class _Decoded(NamedTuple):
    """Neighbouring generations from `start` on, and for each whether it was delivered."""

    mode: Mode
    start: int
    sound: Array


class _Sighting(NamedTuple):
    mode: Mode
    generation: int
    payloads: Payloads
    can_locate: bool


class NoiseWatch:
    """For one run of the source."""

    def __init__(self, inbox: Inbox, parity: Parity, work: WorkLimit) -> None:
        self._inbox, self._parity, self._work, self._run = inbox, parity, work, inbox.run
        self._all_ports = (True,) * sum(inbox.lanes)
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
            if self._parity.can_check(mode, self._inbox.by_lane(have_of(held))):
                noisy = self._look(mode, range(start, stop), self._inbox.payloads(held, start, stop))
                corrected += int(np.count_nonzero(noisy & examined))
        return corrected

    def noise(self) -> Noise:
        if self._latest is None:
            return Noise(self._run, self._clean_at)
        mode, generation, payloads, _ = self._latest
        if self._directions is None:
            self._directions = self._parity.directions(mode, payloads).tolist()
        return Noise(self._run, self._clean_at, generation, list(have_of(payloads)), self._directions)

    def _look(self, mode: Mode, generations: range, payloads: Payloads) -> Array:
        """Says which generations are noisy, and remembers the latest with and without noise."""
        noisy = self._parity.noisy(mode, payloads)
        if noisy.any():
            row = int(np.flatnonzero(noisy)[-1])
            can_locate = self._parity.can_locate(mode, have_of(payloads))
            sighting = _Sighting(mode, generations[row], rows_of(payloads, [row]), can_locate)
            if sighting.can_locate or self._latest is None or not self._latest.can_locate:
                self._latest, self._directions = sighting, None
        if all(have_of(payloads)) and not noisy[-1]:
            self._clean_at = generations[-1]
        return noisy
