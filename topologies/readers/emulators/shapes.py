"""Checks on the parts of a JSON or YAML document."""

from typing import Any

from slnc.topologies.errors import TopologyError


def table(value: object, what: str) -> dict[Any, Any]:
    if value is not None and not isinstance(value, dict):
        raise TopologyError(f"{what} must be a table of keys and values; mend it")
    return value or {}


def items(value: object, what: str) -> list[Any]:
    if value is not None and not isinstance(value, list):
        raise TopologyError(f"{what} must be a list; mend it")
    return value or []


def name(value: object, what: str) -> str:
    if type(value) not in (str, int) or value == "":
        raise TopologyError(f"{what} must be a node's name; mend it")
    return str(value)
