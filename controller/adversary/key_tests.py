"""The referee's three tests of the keys. docs/verdicts.md adds up their chances of a false alarm.

One tap's keys all go through the same tests, those from the source and those from every sink.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import Array, Field
from slnc.algebra.integers import round_down, round_up
from slnc.algebra.mode import Mode
from slnc.algebra.symbols import Symbols
from slnc.node_agent.protocol.wire import CodeFormat

ALARM_BITS = 64
MAX_POSITIONS = 2**17  # over all rows; a longer payload's positions share their counts
_PRIORS = (1 / 256, 0.5, 256)  # from quick to see a stuck symbol, to slow and able to see a slight bias
_CHUNK_BYTES = 2**17

PIECE_BITS = 128
MOST_REMEMBERED = 2**17
_WORD_BYTES = 8
_MIXER = np.uint64(0x9E3779B97F4A7C15)

SPARE_BITS = 96  # q^m is at least 2 to this power
_EXPLANATIONS = 3  # a sample has this many symbols of each row
_MOST_DIGIT_COLUMNS = 128
_MOST_WORK = 2**22  # field operations, for one round over the positions
_GAP_GROWTH = 8


class KeyTests:
    def __init__(self, code: CodeFormat) -> None:
        self._code = code
        self._uniformity = Uniformity(code.symbols, code.wire.payload_bytes, code.wire.capacity)
        self._repeats = Repeats(code.symbols)
        self._dependences: dict[Hashable, Dependence] = {}

    def add(self, sender: Hashable, mode: Mode, inputs: Array) -> None:
        """Wire bytes, indexed by generation and then by row, the message first. The mode's level is its keys."""
        keys = inputs[:, mode.rate :]
        self._uniformity.add(keys)
        self._repeats.add(keys)
        dependence = self._dependences.setdefault(sender, Dependence(self._code.field))
        dependence.add(mode, inputs.view(self._code.symbols.dtype))

    def faults(self) -> list[str]:
        of_dependence = {dependence.fault() for dependence in self._dependences.values()}
        return [fault for fault in (self._uniformity.fault(), self._repeats.fault(), *of_dependence) if fault]


class Uniformity:
    """Are the keys uniform over the field, in every row and at every position?

    The test bets against it. A predictor learns the symbols' frequencies as they come (a Dirichlet mixture), and
    its probability of all that it saw is divided by the true one. For uniform keys that ratio has mean 1, so by
    Ville's inequality it ever reaches 2^b with probability at most 2^-b: exactly, in any field, for any sample.
    """

    def __init__(self, symbols: Symbols, payload_bytes: int, most_rows: int) -> None:
        self._symbols = symbols
        self._places = min(payload_bytes, round_down(MAX_POSITIONS // most_rows, symbols.width))
        self._first_cell = np.arange(payload_bytes) % self._places * 256
        self._by_position: list[Array] = []  # for each row: how often each byte stood at each place
        self._by_symbol: list[Array] = []  # for each row: how often each symbol of two bytes came

    def add(self, keys: Array) -> None:
        """Wire bytes, indexed by generation and then by row."""
        generations, rows, length = keys.shape
        while len(self._by_position) < rows:
            self._by_position.append(np.zeros(self._places * 256, np.uint32))
            self._by_symbol.append(np.zeros(self._symbols.order, np.int64))
        step = 1 + _CHUNK_BYTES // length
        for row in range(rows):
            for at in range(0, generations, step):
                cells = keys[at : at + step, row] + self._first_cell
                np.add.at(self._by_position[row], cells.ravel(), np.uint32(1))
            if self._symbols.width > 1:
                self._by_symbol[row] += np.bincount(
                    self._symbols.elements(keys[:, row]).ravel(), minlength=self._symbols.order
                )

    def fault(self) -> str | None:
        order, width = self._symbols.order, self._symbols.width
        bytes_of_each_symbol = self._symbols.to_wire(np.arange(order)).reshape(order, width)
        for row, cells in enumerate(self._by_position):
            by_place = cells.reshape(-1, 256).astype(np.int64)
            by_symbol = self._by_symbol[row] if width > 1 else by_place.sum(axis=0)[:order]
            if _bits_won(by_symbol[None], np.full(order, 1 / order)).max() >= ALARM_BITS:
                return f"key row {row + 1} is not uniform over the field"
            for byte in range(width):
                chances = np.bincount(bytes_of_each_symbol[:, byte]) / order
                won = _bits_won(by_place[byte::width, : len(chances)], chances)
                if won.max() >= ALARM_BITS:
                    return f"key row {row + 1} is not uniform at position {won.argmax()}"
        return None


def _bits_won(counts: Array, chances: Array) -> Array:
    """For each histogram, log2 of the best predictor's probability over the true one."""
    totals, outcomes = counts.sum(axis=1), len(chances)
    log_true = (counts * np.log(chances)).sum(axis=1)
    log_predicted = [
        _log_rising(prior, counts).sum(axis=1) - _log_rising(prior * outcomes, totals) for prior in _PRIORS
    ]
    return (np.max(log_predicted, axis=0) - log_true) / math.log(2)


def _log_rising(start: float, counts: Array) -> Array:
    """ln(start·(start + 1)···(start + count - 1)), for each count."""
    least = int(counts.min())
    is_narrow = counts.max() - least < counts.size
    values = np.arange(least, counts.max() + 1) if is_narrow else np.unique(counts)
    logarithms = np.array([math.lgamma(start + value) for value in values.tolist()]) - math.lgamma(start)
    return logarithms[counts - least if is_narrow else np.searchsorted(values, counts)]


class Repeats:
    """Does any stretch of a key come again: in the same row, another row, another generation or another run?

    Keys are cut into pieces of at least 128 bits of entropy. When too many are remembered, half of them are
    dropped, chosen by their content. A piece that is still remembered is so recognised whenever it returns,
    however long after: a generator that goes round in a circle cannot outrun the memory.
    """

    def __init__(self, symbols: Symbols) -> None:
        least_symbols = math.ceil(PIECE_BITS / math.log2(symbols.order))
        self._piece_bytes = round_up(least_symbols * symbols.width, _WORD_BYTES)
        self._marks: dict[bytes, int] = {}  # of the remembered pieces
        self._highest_mark = 2**64 - 1  # only pieces up to this are remembered
        self._found = False

    def add(self, keys: Array) -> None:
        """Wire bytes, indexed by generation and then by row."""
        if self._found:
            return
        whole_pieces = round_down(keys.shape[2], self._piece_bytes)
        pieces = np.ascontiguousarray(keys[:, :, :whole_pieces]).reshape(-1, self._piece_bytes)
        marks = _marks(pieces)
        chosen = marks <= self._highest_mark
        texts = pieces[chosen].view(f"V{self._piece_bytes}").ravel().tolist()
        expected = len(self._marks) + len(texts)
        self._marks.update(zip(texts, marks[chosen].tolist(), strict=True))
        self._found = len(self._marks) < expected
        while len(self._marks) > MOST_REMEMBERED:
            self._highest_mark //= 2
            self._marks = {text: mark for text, mark in self._marks.items() if mark <= self._highest_mark}

    def fault(self) -> str | None:
        return "a stretch of a key is used twice" if self._found else None


def _marks(pieces: Array) -> Array:
    """A hash of each piece that is spread evenly, even where a small field leaves most bits zero."""
    marks = np.zeros(len(pieces), np.uint64)
    for word in pieces.view(np.uint64).T:
        marks = (marks ^ word) * _MIXER
    return marks


class Dependence:
    """Is some combination of the keys an affine function of the message, or of what was sent just before?

    A sample is one position of one generation: its keys, and as explanations its message, and the message and
    keys one position and one generation earlier. Sound keys add their full rank to that of the explanations.
    With n columns and n + m samples, chance alone falls short with probability below q^-m.

    Samples are grouped in two ways. Those from all over a generation find a function that holds everywhere, even
    in a single generation. Those from one position of many generations find one that holds only there.
    """

    def __init__(self, own: Field) -> None:
        self._field = own
        self._tests: dict[Mode, list[_Test]] = {}
        self._found = False

    def add(self, mode: Mode, inputs: Array) -> None:
        """Symbols, indexed by generation, then by row with the message first, then by position."""
        if mode not in self._tests:
            self._tests[mode] = [kind(self._field, mode, inputs.shape[2]) for kind in (_Everywhere, _AtEachPosition)]
        self._found = self._found or any(test.finds_one(inputs) for test in self._tests[mode])

    def fault(self) -> str | None:
        return "the keys are a linear function of the message or of other keys" if self._found else None


class _Test(ABC):
    """Of one mode. It runs as soon as it has samples enough, and then less and less often."""

    longest_gap: int  # in generations, between two runs

    def __init__(self, field: Field, mode: Mode, length: int) -> None:
        self._field, self._mode, self._length = field, mode, length
        self._symbols = _EXPLANATIONS * sum(mode)
        self._random = np.random.default_rng(0)
        self._samples: list[Array] = []
        self._previous: Array = np.zeros((sum(mode), length), np.int32)
        self._skip, self._gap = 0, 1

    def finds_one(self, inputs: Array) -> bool:
        at = self._skip
        while at < len(inputs):
            found = self._take(inputs[at], inputs[at - 1] if at else self._previous)
            if found:
                return True
            if found is None:
                at += 1
            else:
                self._samples.clear()
                at += self._gap
                self._gap = min(_GAP_GROWTH * self._gap, self.longest_gap)
        self._skip, self._previous = at - len(inputs), inputs[-1].copy()
        return False

    @abstractmethod
    def _take(self, generation: Array, earlier: Array) -> bool | None:
        """Whether the keys are dependent; None while more samples are needed."""

    def _some_positions(self, count: int) -> Array:
        return 1 + self._random.choice(self._length - 1, min(count, self._length - 1), replace=False)


class _Everywhere(_Test):
    """Over the prime field where the matrix stays small, which also finds functions that are linear in the digits."""

    longest_gap = 2**12

    def _take(self, generation: Array, earlier: Array) -> bool | None:
        by_digit = self._symbols * self._field.degree <= _MOST_DIGIT_COLUMNS
        order, digits = (self._field.characteristic, self._field.degree) if by_digit else (self._field.order, 1)
        needed = _samples_needed(order, self._symbols * digits)
        self._samples.append(_sample(generation, earlier, self._some_positions(needed)))
        samples = np.vstack(self._samples)
        if len(samples) < needed:
            return None
        if digits == 1:
            return _any_falls_short(self._field, samples[None], self._mode.level)
        columns = self._field.digits(samples).reshape(len(samples), -1)
        return _any_falls_short(Field(order), columns[None], self._mode.level * digits)


class _AtEachPosition(_Test):
    """At all of them, or in a large mode at as many as the work allows."""

    longest_gap = 2**16

    def _take(self, generation: Array, earlier: Array) -> bool | None:
        needed = _samples_needed(self._field.order, self._symbols)
        if not self._samples:
            self._positions = self._some_positions(1 + _MOST_WORK // (needed * self._symbols**2))
        self._samples.append(_sample(generation, earlier, self._positions))
        if len(self._samples) < needed:
            return None
        return _any_falls_short(self._field, np.stack(self._samples, axis=1), self._mode.level)


def _samples_needed(order: int, columns: int) -> int:
    with_a_constant = columns + 1
    return with_a_constant + math.ceil(SPARE_BITS / math.log2(order))


def _sample(generation: Array, earlier: Array, positions: Array) -> Array:
    """A row for each position, with its keys last."""
    parts = earlier[:, positions], generation[:, positions - 1], generation[:, positions]
    return np.vstack(parts).T.astype(np.int32)


def _any_falls_short(field: Field, matrices: Array, key_columns: int) -> bool:
    with_a_constant = np.pad(matrices, ((0, 0), (0, 0), (1, 0)), constant_values=1)
    _, pivots = linear.eliminate(field, with_a_constant)
    return bool((pivots[:, -key_columns:] < 0).any())
