"""The pair that a switch changes."""

from typing import NamedTuple


class Mode(NamedTuple):
    """`rate` (ω) message symbols and `level` (r) key symbols in each generation."""

    rate: int
    level: int

    def __str__(self) -> str:
        return f"({self.rate}, {self.level})"


def carrying_modes(capacity: int) -> list[Mode]:
    """The modes that send data, which are those of rate 1 and up."""
    return [Mode(rate, level) for rate in range(1, capacity + 1) for level in range(capacity - rate + 1)]
