"""The kernel's traffic control, through netlink.

slnc speaks netlink itself, because starting `tc` once for each interface takes seconds on a large network. The numbers
are those of the kernel's netlink.h and rtnetlink.h.
"""

import contextlib
import os
import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple, Self

NEW_QDISC, DELETE_QDISC, GET_QDISC, NEW_CLASS, GET_CLASS = 36, 37, 38, 40, 42
NEW_FILTER, DELETE_FILTER, GET_FILTER = 44, 45, 46
ACKNOWLEDGE, REPLACE, CREATE = 0x4, 0x100, 0x400
KIND, OPTIONS, STATISTICS = 1, 2, 3

_HEADER, _TC_MESSAGE, _ATTRIBUTE = struct.Struct("=IHHII"), struct.Struct("=B3xiIII"), struct.Struct("=HH")
_ERROR, _DONE = 2, 3
_REQUEST, _DUMP = 0x1, 0x300
_TYPE_MASK = 0x3FFF


class Listed(NamedTuple):
    """A queueing discipline, a class or a filter."""

    handle: int
    parent: int
    attributes: dict[int, bytes]


class TrafficControl(contextlib.AbstractContextManager["TrafficControl"]):
    """Of one interface on the calling thread's host. What the kernel refuses raises OSError."""

    def __init__(self, interface: str) -> None:
        self._index = socket.if_nametoindex(interface)
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def change(self, request: int, flags: int, handle: int, parent: int, body: bytes = b"", info: int = 0) -> None:
        """For a filter, `info` holds its priority and its protocol."""
        self._ask(request, ACKNOWLEDGE | flags, handle, parent, body, info)

    def listing(self, request: int, parent: int = 0) -> Iterator[Listed]:
        for reply in self._ask(request, _DUMP, handle=0, parent=parent, body=b"", info=0):
            _, index, handle, its_parent, _ = _TC_MESSAGE.unpack_from(reply)
            if index == self._index:
                yield Listed(handle, its_parent, attributes_of(reply[_TC_MESSAGE.size :]))

    def _ask(self, request: int, flags: int, handle: int, parent: int, body: bytes, info: int) -> list[bytes]:
        message = _TC_MESSAGE.pack(socket.AF_UNSPEC, self._index, handle, parent, info) + body
        self._socket.send(_HEADER.pack(_HEADER.size + len(message), request, _REQUEST | flags, 0, 0) + message)
        replies: list[bytes] = []
        while True:
            unread = self._socket.recv(2**16)
            while unread:
                size, kind, *_ = _HEADER.unpack_from(unread)
                reply, unread = unread[_HEADER.size : size], unread[_padded(size) :]
                if kind not in (_ERROR, _DONE):
                    replies.append(reply)
                elif error := -struct.unpack_from("=i", reply)[0]:
                    raise OSError(error, os.strerror(error))
                else:
                    return replies


def attribute(kind: int, value: bytes) -> bytes:
    size = _ATTRIBUTE.size + len(value)
    return (_ATTRIBUTE.pack(size, kind) + value).ljust(_padded(size), b"\0")


def kind_and_options(kind: str, options: bytes) -> bytes:
    """How a discipline, a filter and an action are all described."""
    return attribute(KIND, kind.encode() + b"\0") + attribute(OPTIONS, options)


def attributes_of(data: bytes) -> dict[int, bytes]:
    found = {}
    while data:
        size, kind = _ATTRIBUTE.unpack_from(data)
        found[kind & _TYPE_MASK] = data[_ATTRIBUTE.size : size]
        data = data[_padded(size) :]
    return found


def _padded(size: int) -> int:
    return size + -size % 4
