"""One finding about a machine. `slnc doctor` prints them all, and `up` stops at those that are required and fail."""

from typing import TypedDict

from ..control.settings import LOCALHOST


class Check(TypedDict):
    name: str
    ok: bool
    required: bool
    detail: str
    machine: str


def required(name: str, failure: str | None, success: str, machine: str = LOCALHOST) -> Check:
    """The `failure` says how to mend it."""
    return Check(name=name, ok=not failure, required=True, detail=failure or success, machine=machine)


def optional(
    name: str, failure: str | None, remedy: str, success: str = "available", machine: str = LOCALHOST
) -> Check:
    detail = f"{failure}; mend it with {remedy}" if failure else success
    return Check(name=name, ok=not failure, required=False, detail=detail, machine=machine)
