"""Checks of the plain arguments that a user gives to the algorithms."""

from numbers import Integral

from slnc.controller.errors import InputError
from slnc.topologies import Network


def whole_number(value: object, what: str) -> int:
    """From Python's or NumPy's integers."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{what} must be a whole number, not {repr(value)[:40]}")
    return int(value)


def require_network(network: object) -> None:
    if not isinstance(network, Network):
        raise InputError(f"the network must be a Network, not {repr(network)[:40]}; make one with slnc.topologies.load")
