"""Are the keys uniform over the field, in every row and at every position?

The test bets against it. A predictor learns the symbols' frequencies as they come (a Dirichlet mixture), and
its probability of all that it saw is divided by the true one. For uniform keys that ratio has mean 1, so by
Ville's inequality it ever reaches 2^b with probability at most 2^-b: exactly, in any field, for any sample.
"""

import math

import numpy as np

from ....algebra.field import Array
from ....algebra.integers import round_down
from ....algebra.symbols import Symbols

ALARM_BITS = 64
MAX_POSITIONS = 2**17  # over all rows; a longer payload's positions share their counts
_PRIORS = (1 / 256, 0.5, 256)  # from quick to see a stuck symbol, to slow and able to see a slight bias
_CHUNK_BYTES = 2**17


class Uniformity:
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
