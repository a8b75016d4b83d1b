"""The shape of a scenario file, which msgspec validates, and the errors for a value that does not fit.

The keys that are options come from `slnc.controller.options`. Every error names its key, and shows an example of what
belongs there. A field of type `object` is left to `scenario.py`, whose error can give the range or the choices.
"""

import contextlib
import typing
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct

from slnc.controller.core.names import NotInUseError
from slnc.controller.errors import InputError
from slnc.controller.modes import NoSuchModeError
from slnc.controller.options import CodeOptions, Declared, EmulationOptions, LinkOptions, TopologyOptions, declared
from slnc.topologies import TopologyError
from slnc.topologies.errors import refuse_unknown_keys
from slnc.topologies.text import parse_toml

Toml = Mapping[str, Any]  # a table as it was read
Value = TypeVar("Value")

PLANNING_KEYS = declared(TopologyOptions, "scenario") | declared(CodeOptions, "scenario")
EMULATION_KEYS = declared(EmulationOptions, "scenario")
LINK_KEYS = declared(LinkOptions, "scenario")
# In Python any object can name a node, and any iterable is a list. In a file, that would hide a mistake.
_TOML_TYPES = {"source": (str,), "sinks": (list,), "machines": (list, str)}


class NoPlanError(InputError):
    """Each option of planning makes sense, and together they give no plan."""


# Errors in which settings rule each other out, as a tree and level 1 do. A sweep can go on without that combination.
CLASHES = (NoPlanError, NoSuchModeError, NotInUseError)


def _like(example: str) -> Meta:
    return Meta(examples=[example])


class _Table(Struct, frozen=True, forbid_unknown_fields=True):
    pass


NodeName = Annotated[str | int, _like('"v3"')]
EdgeName = Annotated[str | int, _like('"e5"')]
FileName = Annotated[str | None, _like('"data.bin"')]


class Switch(_Table, frozen=True):
    rate: object = None
    level: object = None


class Tap(_Table, frozen=True):
    edges: Annotated[list[EdgeName], _like('["e1", "e9"]')] = []
    nodes: Annotated[list[NodeName], _like('["v3"]')] = []


class Traffic(_Table, frozen=True):
    mbit: object = None
    size: object = None
    file: FileName = None
    pcap: FileName = None


class Exec(_Table, frozen=True):
    node: NodeName
    command: Annotated[
        str | list[Annotated[str | int | float, _like('"-c"')]], _like('"ping -c 3 t1" or ["ping", "-c", "3", "t1"]')
    ]
    name: Annotated[str | None, _like('"tcp"')] = None


_AN_EXEC = _like('{ node = "s", command = "ping -c 3 t1", name = "ping" }')
Execs = Annotated[Exec | list[Annotated[Exec, _AN_EXEC]] | None, _AN_EXEC]


class EventEntry(_Table, frozen=True):
    """A time and its actions, which take effect in this order. A `link` has `edge`, `state` and the `LINK_KEYS`."""

    at: object = None
    switch: Annotated[Switch | None, _like("{ rate = 1, level = 2 }")] = None
    link: Annotated[dict[str, object] | None, _like('{ edge = "e5", loss = 5 }')] = None
    kill: Annotated[str | int | None, _like('"v3"')] = None
    tap: Annotated[list[EdgeName] | Tap | None, _like('["e1", "e9"] or { edges = ["e1"], nodes = ["v3"] }')] = None
    traffic: Annotated[Traffic | None, _like("{ mbit = 20 }")] = None
    exec: Execs = None


class ModeSweep(_Table, frozen=True):
    seconds: object = None


class Document(Struct, frozen=True):
    """One run's scenario, but for the keys that are options."""

    topology: Annotated[str, _like('"paper", or a file beside the scenario')]
    seconds: object = None
    traffic: Annotated[Traffic | None, _like("{ mbit = 20 }")] = None
    events: Annotated[
        list[Annotated[EventEntry, _like("{ at = 1, switch = { level = 2 } }")]],
        _like("[{ at = 1, switch = { level = 2 } }]"),
    ] = []
    sweep: Annotated[bool | ModeSweep, _like("true or { seconds = 2 }")] = False
    exec: Execs = None
    policy: Annotated[str | None, _like('"mine.py:step"')] = None
    files: Annotated[list[Annotated[str, _like('"data.txt"')]], _like('["data.txt"]')] = []
    expect: Annotated[dict[str, object], _like("{ delivered = 0.99, leaked = 0 }")] = {}


ACTIONS = tuple(name for name in EventEntry.__struct_fields__ if name != "at")


def document_of(table: Toml) -> Document:
    try:
        return msgspec.convert(table, Document)
    except msgspec.ValidationError as error:
        _check_fields(table, Document)
        raise InputError(str(error)) from None


def options_of(table: Toml, keys: Mapping[str, Declared]) -> dict[str, Any]:
    """The checked values of those options that the table has, as keywords."""
    return {name: _checked_option(option, table[name]) for name, option in keys.items() if name in table}


def typed(value: object, kind: type[Value], example: str) -> Value:
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError:
        raise unlike(example, value) from None


def checked_number(key: str, value: object, least: float, most: float) -> float:
    if not isinstance(value, int | float) or isinstance(value, bool) or not least <= value <= most:
        found = "it is missing" if value is None else f"not {value!r}"
        raise InputError(f"{key} must be a number from {least:g} to {most:g}; {found}")
    return value


def unlike(example: str, value: object) -> InputError:
    return InputError(f"must be something like {example}, not {value!r}")


@contextlib.contextmanager
def under_key(key: str) -> Iterator[None]:
    """Puts the key in front of the message of an error."""
    try:
        yield
    except (InputError, TopologyError) as error:
        kind = type(error) if isinstance(error, CLASHES) else InputError
        raise kind(f"{key}: {error}") from None


def _checked_option(option: Declared, value: object) -> object:
    """For a value of the wrong type, an example in TOML says more than the option's own error."""
    example = option.option.example
    types = (bool,) if option.type is bool else _TOML_TYPES.get(option.name, (object,))
    try:
        if isinstance(value, types):
            return option.checked(value)
    except InputError:
        is_a_quantity = option.type is float or (option.type is int and option.option.read)
        if is_a_quantity or not example or type(value) is type(parse_toml(f"value = {example}")["value"]):
            raise
    with under_key(option.name):
        raise unlike(example, value)


# msgspec words its errors for programmers. These two find the value that it refused, and word the error for a user.


def _check_fields(table: Toml, shape: type[Struct]) -> None:
    for field in msgspec.structs.fields(shape):
        if field.name in table or field.required:
            _check_value(field.name, table.get(field.name), field.type)


def _check_value(key: str, value: object, hint: object) -> None:
    with contextlib.suppress(msgspec.ValidationError):
        msgspec.convert(value, hint)
        return
    kind, like = typing.get_args(hint)
    forms = [kind] if typing.get_origin(kind) in (None, list) else typing.get_args(kind)
    for form in forms:
        if isinstance(value, list) and typing.get_origin(form) is list:
            for number, item in enumerate(value, 1):
                _check_value(f"{key}, number {number}" if key == "events" else key, item, *typing.get_args(form))
        elif isinstance(value, dict) and isinstance(form, type) and issubclass(form, Struct):
            with under_key(key):
                refuse_unknown_keys(value, form.__struct_fields__, "the table")
                _check_fields(value, form)
    with under_key(key):
        raise unlike(like.examples[0], value)
