"""All that the page can ask for. None of it names a file or a program."""

import json
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from slnc.controller.errors import InputError

MAX_LINE = 200


class _Command(Struct, frozen=True, tag_field="do", tag=str.lower, forbid_unknown_fields=True):
    pass


class Switch(_Command, frozen=True):
    rate: int
    level: int


class Tap(_Command, frozen=True):
    """Add it to what is tapped, or take it out again."""

    kind: Literal["edge", "node"]
    name: str


class Untap(_Command, frozen=True):
    pass


class Link(_Command, frozen=True):
    edge: str
    up: bool | None = None
    loss: float | None = None
    corrupt: float | None = None


class Mend(_Command, frozen=True):
    """Every edge that is cut, lossy or jammed."""


class Say(_Command, frozen=True):
    text: Annotated[str, Meta(min_length=1, max_length=MAX_LINE)]


class Traffic(_Command, frozen=True):
    mbit: float


Command = Switch | Tap | Untap | Link | Mend | Say | Traffic


def parse(text: str) -> Command:
    try:
        return msgspec.convert(json.loads(text), Command)
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise InputError(f"that is no command of the page ({error}); reload it") from None
