"""What a tap found, and the verdict that follows from it."""

from collections.abc import Iterable
from typing import Literal, TypedDict

from msgspec import Struct

Verdict = Literal["secure", "unchecked", "leaks", "broken"]
_BEST_FIRST: tuple[Verdict, ...] = ("secure", "unchecked", "leaks", "broken")


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """Of none at all, it is "unchecked"."""
    return max(verdicts, key=_BEST_FIRST.index, default="unchecked")


class ModeFindings(TypedDict):
    rate: int
    level: int
    generations: int
    leaked: int
    predicted: int
    verdict: Verdict


class BackFindings(ModeFindings):
    sink: str


class TapSummary(TypedDict):
    edges: list[str]
    nodes: list[str]
    verdict: Verdict
    reasons: list[str]
    frames: int
    repair_frames: int
    rebuilt_frames: int
    ignored_frames: int
    missed_frames: int
    generations: int
    unchecked_generations: int
    leaked: int | None
    predicted: int | None
    modes: list[ModeFindings]
    way_back: list[BackFindings]
    recovered_packets: int
    recovered_bytes: int


class Findings(Struct, frozen=True):
    summary: TapSummary
    file_excerpt: bytes


class Glimpse(Struct, frozen=True):
    """Of a tap that goes on listening: its findings so far, and the fronts of the `packets` that it read lately.

    `raw` is from the first frame that it heard lately: the bytes where an uncoded packet would stand.
    """

    summary: TapSummary
    packets: list[bytes]
    raw: bytes | None
