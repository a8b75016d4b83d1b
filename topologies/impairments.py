"""A link's settings: their values as tc and people write them. A bare number is in Mbit/s, percent, ms or frames."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple, cast

from slnc.topologies.errors import TopologyError


class _Quantity(NamedTuple):
    """`least` and `most` are what can be emulated. 0 is always allowed, and means none."""

    least: float
    most: float
    unit: str
    scales: dict[str, float]  # by unit, in lower case
    example: str


_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1, "g": 1e3, "t": 1e6, "ki": 2**10 / 1e6, "mi": 2**20 / 1e6, "gi": 2**30 / 1e6}
_BITS = ("", "bit", "bits", "bit/s", "bits/s", "b", "b/s", "bps")
_RATES = {prefix + word: scale for prefix, scale in _PREFIXES.items() for word in _BITS} | {"": 1}
_SECONDS = ("s", "sec", "secs", "second", "seconds")
_FRACTIONS = {"": 1e3, "m": 1, "u": 1e-3, "µ": 1e-3, "μ": 1e-3, "n": 1e-6, "milli": 1, "micro": 1e-3, "nano": 1e-6}
_TIMES = {prefix + word: scale for prefix, scale in _FRACTIONS.items() for word in _SECONDS}
_TIME = _Quantity(0, 500, "ms", _TIMES | {"": 1}, "10ms or 0.5s")
_PERCENT = _Quantity(0, 100, "percent", {"": 1, "%": 1, "percent": 1, "pct": 1}, "5%")
_FRAMES = ("", "p", "pkt", "pkts", "packet", "packets", "frame", "frames")
_QUANTITIES = {
    "bw": _Quantity(0.1, 100_000, "Mbit/s", _RATES, "11Mbps or 1gbit"),
    "delay": _TIME,
    "jitter": _TIME,
    "queue": _Quantity(1, 1_000_000, "frames", dict.fromkeys(_FRAMES, 1), "100"),
}
_NUMBER_AND_UNIT = re.compile(r"([+\d.]++(?:[eE][+-]?\d++)?)\s*+(\S*)")
_GEMODEL_DEFAULTS = (100.0, 0.0)  # netem's: all is lost in the bad state, and nothing in the good one

IMPAIRMENTS = ("bw", "loss", "delay", "jitter", "gemodel", "queue")


def impairment(setting: str, value: object, emulated: bool = True) -> Any:
    """Check one of `IMPAIRMENTS`, or any other setting in percent. A file may have more than can be `emulated`.

    >>> impairment("bw", "1gbit"), impairment("delay", "0.5s"), impairment("gemodel", "1% 25%")
    (1000.0, 500.0, (1.0, 25.0, 100.0, 0.0))
    """
    if setting == "gemodel":
        return _gilbert_elliott(value)
    number = _number(setting, value, emulated)
    if setting != "queue":
        return number
    may_be_thousands = re.match(r"[1-9]\d{0,2}\.000(?!\d)", str(value).strip())  # 1.000 is 1 or 1000
    if may_be_thousands or not number.is_integer():
        raise TopologyError(f"queue must be a whole number of frames, such as 100 or 1000, not {value!r}")
    return int(number)


def emulated_range(setting: str) -> tuple[float, float, str]:
    """The least and the most that a setting can be, apart from 0, and the unit of both."""
    quantity = _QUANTITIES.get(setting, _PERCENT)
    return quantity.least, quantity.most, quantity.unit


def is_unit_of(setting: str, text: str) -> bool:
    return bool(text) and text.lower() in _QUANTITIES.get(setting, _PERCENT).scales


def has_unit(setting: str, value: object) -> bool:
    written = _NUMBER_AND_UNIT.fullmatch(str(value).strip())
    return bool(written and is_unit_of(setting, written[2]))


def mean_loss(gemodel: tuple[float, ...]) -> float:
    """In percent, over a long time."""
    to_bad, to_good, in_bad, in_good = gemodel
    share_of_bad = to_bad / (to_bad + to_good) if to_bad else 0
    return share_of_bad * in_bad + (1 - share_of_bad) * in_good


def _number(setting: str, value: object, emulated: bool = True) -> float:
    least, most, unit, scales, example = _QUANTITIES.get(setting, _PERCENT)
    text = re.sub(r"^(\d+),(\d\d?)(?!\d)", r"\1.\2", str(value).strip())  # a decimal comma; 1,000 could mean either
    number = math.nan
    if written := _NUMBER_AND_UNIT.fullmatch(text):
        in_bytes = setting == "bw" and re.search(r"B(ps|/s)?$", written[2]) and not written[2].startswith("Bit")
        scale = scales.get(written[2].lower(), math.nan) * (8 if in_bytes else 1)
        try:
            number = float(written[1]) * scale
        except ValueError:
            number = math.nan
    is_readable = not emulated and setting in _QUANTITIES and 0 <= number < math.inf
    if not (least <= number <= most or number == 0 or is_readable):
        raise TopologyError(
            f"{setting} must be a number from {least} to {most} {unit}, such as {example}, not {value!r}"
        )
    return number


def _gilbert_elliott(value: object) -> tuple[float, ...]:
    """netem's p [r [1-h [1-k]]], as a list or as text."""
    is_a_list = isinstance(value, Iterable) and not isinstance(value, str | bytes | dict)
    words = list(cast(Iterable[object], value)) if is_a_list else re.split(r"[\s,]+", str(value).strip())
    if len(words) > 4:
        raise TopologyError(f"gemodel has at most four percentages, as in netem: p r 1-h 1-k; not {value!r}")
    given = [_number("each part of gemodel", word) for word in words]
    if len(given) == 1:
        given.append(100 - given[0])
    model = (*given, *_GEMODEL_DEFAULTS[len(given) - 2 :])
    return model if given and mean_loss(model) else ()
