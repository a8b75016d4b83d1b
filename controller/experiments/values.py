"""Checks of a scenario's values. Each error names its key."""

import contextlib
from collections.abc import Iterator
from typing import Any

from slnc.controller.core.names import NotInUseError
from slnc.controller.errors import InputError
from slnc.topologies import TopologyError
from slnc.topologies.errors import refuse_unknown_keys


@contextlib.contextmanager
def under_key(key: str) -> Iterator[None]:
    try:
        yield
    except (InputError, TopologyError) as error:
        kind = NotInUseError if isinstance(error, NotInUseError) else InputError
        raise kind(f"{key}: {error}") from None


def typed(value: Any, kind: Any, example: str) -> Any:
    if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
        raise InputError(f"must be something like {example}, not {value!r}")
    return value


def checked_table(value: Any, keys: tuple[str, ...], example: str) -> dict[str, Any]:
    refuse_unknown_keys(typed(value, dict, example), keys, "the table")
    return dict(value)


def checked_number(table: dict[str, Any], key: str, least: float, most: float, default: float | None = None) -> float:
    value = table.get(key, default)
    if not isinstance(value, int | float) or isinstance(value, bool) or not least <= value <= most:
        found = "it is missing" if value is None else f"not {value!r}"
        raise InputError(f"{key} must be a number from {least:g} to {most:g}; {found}")
    return value
