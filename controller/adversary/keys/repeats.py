"""Does any stretch of a key come again: in the same row, another row, another generation or another run?

Keys are cut into pieces of at least 128 bits of entropy. When too many are remembered, half of them are
dropped, chosen by their content. A piece that is still remembered is so recognised whenever it returns,
however long after: a generator that goes round in a circle cannot outrun the memory.
"""

import math

import numpy as np

from ....algebra.field import Array
from ....algebra.integers import round_down, round_up
from ....algebra.symbols import Symbols

PIECE_BITS = 128
MOST_REMEMBERED = 2**17
_WORD_BYTES = 8
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Repeats:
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
