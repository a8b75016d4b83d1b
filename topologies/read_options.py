"""What the user may say about reading a topology, where the file itself leaves something open."""

import shlex
from collections.abc import Iterable
from typing import NamedTuple

from slnc.topologies.errors import TopologyError, suggestion
from slnc.topologies.impairments import impairment

# The two answers to each question that a reader would otherwise settle from the file.
_ANSWERS = (("ids", "positions"), ("decimal-point", "decimal-comma"), ("ports", "no-ports"))
ASSUMPTIONS = tuple(answer for pair in _ANSWERS for answer in pair)
_MOST_MS_A_KM = 0.5  # a hundred times that of fibre, so more is a slip of the unit


class ReadOptions(NamedTuple):
    """`delay_per_km` is in ms. `read_options` makes one from what a user gives."""

    format: str | None = None
    assume: tuple[str, ...] = ()
    delay_per_km: float | None = None
    script_args: tuple[str, ...] = ()
    directed: bool = False
    undirected: bool = False


def read_options(
    format: str | None = None,
    assume: str | Iterable[str] = (),
    delay_per_km: float | str | None = None,
    script_args: str | None = None,
    directed: bool = False,
    undirected: bool = False,
) -> ReadOptions:
    if directed and undirected:
        raise TopologyError("links are either directed or undirected; give one of the two")
    return ReadOptions(format, _assumed(assume), _ms_a_km(delay_per_km), _words(script_args), directed, undirected)


def _assumed(given: str | Iterable[str]) -> tuple[str, ...]:
    words = (given,) if isinstance(given, str) else tuple(map(str, given))
    for word in words:
        if word not in ASSUMPTIONS:
            raise TopologyError(f'cannot assume "{word}"; {suggestion(word, ASSUMPTIONS)}')
    for one, other in _ANSWERS:
        if one in words and other in words:
            raise TopologyError(f"assume either {one} or {other}, and not both")
    return words


def _ms_a_km(given: float | str | None) -> float | None:
    if given is None:
        return None
    try:
        milliseconds = impairment("delay", given)
    except TopologyError:
        milliseconds = 0
    if not 0 < milliseconds <= _MOST_MS_A_KM:
        raise TopologyError(f"the delay for each km is a time up to 500us, such as 5us for fibre; not {given!r}")
    return float(milliseconds)


def _words(script_args: str | None) -> tuple[str, ...]:
    try:
        return tuple(shlex.split("" if script_args is None else str(script_args)))
    except ValueError as error:
        raise TopologyError(f"the script's arguments cannot be split: {error}; check their quotes") from None
