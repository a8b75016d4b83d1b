"""Has the kernel copy frames from one interface of a host to others, as `tc filter … u32 … action mirred` would.

The filters stay for as long as the host does, and so do their counts. To give the frames back to the agent, a *bypass*
filter is put in front of them, which lets everything through. The numbers are those of the kernel's pkt_cls.h,
tc_mirred.h and gen_stats.h.
"""

import contextlib
import socket
import struct
from collections.abc import Sequence
from typing import NamedTuple

from slnc.controller.backends.mininet import netlink
from slnc.controller.backends.mininet.netlink import TrafficControl, attribute, attributes_of, kind_and_options
from slnc.node_agent.protocol.wire import ETHERNET_BYTES, ETHERTYPE, Pattern

_INGRESS_HANDLE, _INGRESS_PARENT = 0xFFFF0000, 0xFFFFFFF1
_BYPASS, _COPY = (priority << 16 | socket.htons(ETHERTYPE) for priority in (1, 2))
_CLASS, _SELECTOR, _ACTIONS = 1, 5, 7
_SELECTOR_HEAD, _TERMINAL = struct.Struct("=BxB13x"), 1
_MIRRED, _MIRRED_PARAMETERS = struct.Struct("=8xi8xiI"), 2
_MIRROR, _REDIRECT = (3, 2), (4, 1)  # what then becomes of the frame, and what is done to it
_ACTION_STATISTICS, _BASIC, _QUEUE, _LONG_COUNT = 4, 1, 3, 8
_BASIC_COUNT, _OVERLIMITS = struct.Struct("=8xI"), struct.Struct("=16xI")


class Mirror(NamedTuple):
    """Frames that arrive on `interface` and fit the `pattern` leave on all `outputs`."""

    interface: str
    pattern: Pattern
    outputs: list[str]


class Counts(NamedTuple):
    """Of one mirror: the frames that it took, and the copies that an output refused."""

    frames: int
    refused: int


def install(mirrors: Sequence[Mirror]) -> None:
    """All of one host's, on the calling thread's host. If one fails none is left, and it raises OSError."""
    interfaces = list(dict.fromkeys(mirror.interface for mirror in mirrors))
    for interface in interfaces:
        with TrafficControl(interface) as kernel:
            ingress = attribute(netlink.KIND, b"ingress\0")
            kernel.change(netlink.NEW_QDISC, netlink.CREATE, _INGRESS_HANDLE, _INGRESS_PARENT, ingress)
    try:
        for number, mirror in enumerate(mirrors, 1):
            with TrafficControl(mirror.interface) as kernel:
                _add_filter(kernel, _COPY, number, mirror.pattern, attribute(_ACTIONS, _actions(mirror.outputs)))
    except OSError:
        for interface in interfaces:
            with TrafficControl(interface) as kernel:
                kernel.change(netlink.DELETE_QDISC, 0, _INGRESS_HANDLE, _INGRESS_PARENT)
        raise


def set_bypass(interface: str, is_on: bool) -> None:
    with TrafficControl(interface) as kernel:
        if is_on:
            _add_filter(kernel, _BYPASS, 0xFFFF, [])
            return
        with contextlib.suppress(FileNotFoundError):
            kernel.change(netlink.DELETE_FILTER, 0, 0, _INGRESS_HANDLE, info=_BYPASS)


def counts(mirrors: Sequence[Mirror]) -> list[Counts]:
    """Of those that were installed together."""
    found = {}
    for interface in dict.fromkeys(mirror.interface for mirror in mirrors):
        with TrafficControl(interface) as kernel:
            for listed in kernel.listing(netlink.GET_FILTER, _INGRESS_HANDLE):
                options = attributes_of(listed.attributes.get(netlink.OPTIONS, b""))
                if _ACTIONS in options:
                    of_each = list(map(_action_counts, attributes_of(options[_ACTIONS]).values()))
                    (number,) = struct.unpack("=I", options[_CLASS])
                    found[number] = Counts(of_each[0].frames, sum(each.refused for each in of_each))
    return [found.get(number, Counts(0, 0)) for number in range(1, len(mirrors) + 1)]


def _add_filter(kernel: TrafficControl, info: int, number: int, pattern: Pattern, actions: bytes = b"") -> None:
    keys = (struct.pack(">II", mask, value) + struct.pack("=i4x", at - ETHERNET_BYTES) for at, mask, value in pattern)
    selector = _SELECTOR_HEAD.pack(_TERMINAL, len(pattern)) + b"".join(keys)
    options = attribute(_CLASS, struct.pack("=I", number)) + attribute(_SELECTOR, selector) + actions
    kernel.change(netlink.NEW_FILTER, netlink.CREATE, 0, _INGRESS_HANDLE, kind_and_options("u32", options), info)


def _actions(outputs: Sequence[str]) -> bytes:
    """The last output gets the frame itself, and the others a clone."""
    actions = b""
    for place, output in enumerate(outputs, 1):
        parameters = _MIRRED.pack(*(_REDIRECT if place == len(outputs) else _MIRROR), socket.if_nametoindex(output))
        actions += attribute(place, kind_and_options("mirred", attribute(_MIRRED_PARAMETERS, parameters)))
    return actions


def _action_counts(action: bytes) -> Counts:
    statistics = attributes_of(attributes_of(action)[_ACTION_STATISTICS])
    (frames,) = _BASIC_COUNT.unpack_from(statistics[_BASIC])
    if _LONG_COUNT in statistics:
        (frames,) = struct.unpack("=Q", statistics[_LONG_COUNT])
    return Counts(frames, *_OVERLIMITS.unpack_from(statistics[_QUEUE]))
