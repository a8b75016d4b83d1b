"""A scenario's `vary` and `repeats`: which combinations there are, and the document that each one stands for."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from slnc.controller.errors import InputError
from slnc.controller.experiments.schema import Toml, typed, under_key
from slnc.topologies.errors import suggestion

VARIATION_KEYS = ("vary", "repeats")
MAX_COMBINATIONS, MAX_RUNS = 1000, 10_000
_LONGEST_VALUE = 16  # in a folder's name
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")

Cell = float | str


@dataclass(frozen=True)
class Variation:
    """`values` by name. `settings` has, for each name, the key under which the scenario first uses it."""

    values: dict[str, list[object]]
    settings: dict[str, str]
    repeats: int

    @classmethod
    def of(cls, document: Toml) -> "Variation":
        with under_key("repeats"):
            repeats = typed(document.get("repeats", 1), int, "5")
            if repeats < 1:
                raise InputError(f"must be 1 or more, not {repeats}")
        with under_key("vary"):
            values = typed(document.get("vary", {}), dict, "{ p = [0, 1, 5] }")
            for name, its_values in values.items():
                _check(name, its_values)
            settings = _settings(document, values) if values else {}
        combinations = math.prod(map(len, values.values()))
        if combinations > MAX_COMBINATIONS or combinations * repeats > MAX_RUNS:
            raise InputError(
                f"{combinations:,} combinations, {repeats:,} times each, are too many; a sweep has at most "
                f"{MAX_COMBINATIONS:,} combinations and {MAX_RUNS:,} runs, so split it"
            )
        return cls(values, settings, repeats)

    def combinations(self) -> list[dict[str, object]]:
        return [dict(zip(self.values, chosen, strict=True)) for chosen in itertools.product(*self.values.values())]


class Run(NamedTuple):
    """One run of a sweep. `combination` counts from 0, and `repeat` from 1."""

    combination: int
    values: dict[str, object]
    repeat: int

    @property
    def name(self) -> str:
        shown = (re.sub(r"[^\w.]+", "_", str(as_cell(value)), flags=re.ASCII) for value in self.values.values())
        parts = (f"{name}={value[:_LONGEST_VALUE]}" for name, value in zip(self.values, shown, strict=True))
        return "-".join([f"{self.combination + 1:03}", *parts])[:120] + f"-repeat={self.repeat}"


def substituted(document: Toml, values: Mapping[str, object]) -> dict[str, object]:
    """Each "$name" becomes that name's value, and "$$" at the start of a text becomes "$"."""

    def replaced(value: object) -> object:
        if isinstance(value, dict):
            return {key: replaced(each) for key, each in value.items()}
        if isinstance(value, list):
            return list(map(replaced, value))
        if isinstance(value, str) and value.startswith("$"):
            return value[1:] if value.startswith("$$") else values.get(value[1:], value)
        return value

    return {key: replaced(value) for key, value in _without_variation(document).items()}


def as_cell(value: object) -> Cell:
    """A value as a table shows it: a number, or a text.

    >>> as_cell(["e1", "e9"]), as_cell({"rate": 1, "level": 2}), as_cell([]), as_cell(0.5)
    ('e1 e9', 'rate=1 level=2', 'none', 0.5)
    """
    if isinstance(value, list):
        return " ".join(str(as_cell(each)) for each in value) or "none"
    if isinstance(value, dict):
        return " ".join(f"{key}={as_cell(each)}" for key, each in value.items()) or "none"
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, int | float) else str(value)


def in_words(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {as_cell(value)}" for name, value in values.items())


def _check(name: str, values: object) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(f'"{name}" cannot name a column; use a letter, then letters, digits and _')
    with under_key(name):
        values = typed(values, list, "[0, 1, 5]")
        if not values:
            raise InputError("it has no values; give at least one")
        if len(values) > MAX_COMBINATIONS:
            raise InputError(f"it has {len(values):,} values, and may have {MAX_COMBINATIONS:,}")
        if len(set(map(as_cell, values))) < len(values):
            raise InputError("a value is there twice; use `repeats` to run it again")


def _settings(document: Toml, values: Mapping[str, object]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for key, text in _texts(_without_variation(document), ""):
        if not text.startswith("$") or text.startswith("$$"):
            continue
        if text[1:] not in values:
            hint = suggestion(text[1:], values)
            raise InputError(
                f'it has no name for "{text}", which must be a whole value; {hint} (for a real $, write $$)'
            )
        settings.setdefault(text[1:], key)
    if unused := [name for name in values if name not in settings]:
        raise InputError(f'nothing uses {unused[0]}; write "${unused[0]}" where its values belong, or leave it out')
    return settings


def _texts(value: object, key: str) -> Iterator[tuple[str, str]]:
    """Each with the key that is nearest above it."""
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, dict):
        for inner_key, each in value.items():
            yield from _texts(each, inner_key)
    elif isinstance(value, list):
        for each in value:
            yield from _texts(each, key)


def _without_variation(document: Toml) -> dict[str, object]:
    return {key: value for key, value in document.items() if key not in VARIATION_KEYS}
