"""The pair that a switch changes."""

from typing import NamedTuple


class Mode(NamedTuple):
    """`rate` (ω) message symbols and `level` (r) key symbols in each generation."""

    rate: int
    level: int

    def __str__(self) -> str:
        return f"({self.rate}, {self.level})"
