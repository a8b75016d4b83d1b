"""The pair that a switch changes."""

from typing import NamedTuple


class Mode(NamedTuple):
    """What a switch changes: the pair (ω, r). The rate and the keys that the level takes fit in the capacity.

    Args:
        rate: ω, the message symbols in each generation.
        level: r. A tap on any r wiretap sets learns nothing about the message. By default each edge is a set, and
            level r takes r keys.

    >>> print(Mode(rate=2, level=1))
    (2, 1)
    """

    rate: int
    level: int

    def __str__(self) -> str:
        return f"({self.rate}, {self.level})"


def carrying_modes(capacity: int) -> list[Mode]:
    """The modes that send data, which are those of rate 1 and up."""
    return [Mode(rate, level) for rate in range(1, capacity + 1) for level in range(capacity - rate + 1)]
