"""Reading other people's captures: pcap or pcapng, as the two IETF drafts define them, gzipped or not.

Scapy's reader keeps one list of interfaces for all sections, and passes over a file that ends early.
"""

import gzip
import itertools
import operator
import os
import struct
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, BinaryIO, NamedTuple

from slnc.controller.errors import InputError
from slnc.node_agent.protocol.blocks import MAX_PACKET_BYTES, RECORD, SNAPPED, Records, snapped

_MOST_BLOCK_BYTES = 2**24
# By magic number: ticks in a second, and the size of a record's header.
_PCAP_KINDS = {0xA1B2C3D4: (10**6, 16), 0xA1B23C4D: (10**9, 16), 0xA1B2CD34: (10**6, 24)}
_SECTION = bytes.fromhex("0a0d0d0a")
_BYTE_ORDERS = {bytes.fromhex("4d3c2b1a"): "<", bytes.fromhex("1a2b3c4d"): ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 2, 3, 6
_RESOLUTION, _OFFSET = 9, 14  # an interface's options
_PACKET_HEADERS = {_ENHANCED_PACKET: "IIIII", _OLD_PACKET: "H2xIIII"}

_GROUP = 256
_TOGETHER_SECONDS = 0.001  # no timer is finer
_BATCH_BYTES = 2**20
_GZIP = b"\x1f\x8b"
Typed = tuple[int, bytes]  # a packet, with its link type
PathLike = str | os.PathLike[str]


class Captured(NamedTuple):
    """`length` is the packet's on the wire, which is more than `data` if a snap length cut it."""

    seconds: float
    link_type: int
    data: bytes
    length: int


class _Interface(NamedTuple):
    link_type: int
    snap_length: int
    ticks_a_second: int
    offset: int


class CutShortError(EOFError):
    pass


def read_packets(file: BinaryIO) -> Iterator[Captured]:
    """Raises `CutShortError` after the last whole packet, and ValueError or struct.error for damage."""
    magic = file.read(4)
    if magic == _SECTION:
        return _read_pcapng(file)
    for order in "<>" if len(magic) == 4 else ():
        if kind := _PCAP_KINDS.get(struct.unpack(f"{order}I", magic)[0]):
            return _read_pcap(file, order, *kind)
    raise ValueError("it is neither pcap nor pcapng")


def _exactly(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= _MOST_BLOCK_BYTES:
        raise ValueError(f"it is damaged before byte {file.tell():,}")
    if len(data := file.read(size)) < size:
        raise CutShortError
    return data


def _read_pcap(file: BinaryIO, order: str, ticks_a_second: int, header_bytes: int) -> Iterator[Captured]:
    (link_field,) = struct.unpack(f"{order}16xI", _exactly(file, 20))
    record = struct.Struct(f"{order}4I")
    while first := file.read(1):
        seconds, ticks, captured, length = record.unpack_from(first + _exactly(file, header_bytes - 1))
        yield Captured(seconds + ticks / ticks_a_second, link_field & 0xFFFF, _exactly(file, captured), length)


def _read_pcapng(file: BinaryIO) -> Iterator[Captured]:
    interfaces: list[_Interface] = []
    seconds = 0.0  # a simple packet block has no time of its own
    for order, kind, body in _blocks(file):
        if kind is None:
            interfaces = []
        elif kind == _INTERFACE:
            interfaces.append(_interface(order, body))
        elif kind == _SIMPLE_PACKET:
            (length,), interface = struct.unpack_from(f"{order}I", body), _known(interfaces, 0)
            yield Captured(
                seconds, interface.link_type, body[4:][: min(length, interface.snap_length or length)], length
            )
        elif kind in _PACKET_HEADERS:
            header = struct.Struct(order + _PACKET_HEADERS[kind])
            number, high, low, captured, length = header.unpack_from(body)
            if captured > len(body) - header.size:
                raise ValueError("it is damaged: a packet is longer than its block")
            interface = _known(interfaces, number)
            seconds = (high << 32 | low) / interface.ticks_a_second + interface.offset
            yield Captured(seconds, interface.link_type, body[header.size :][:captured], length)


def _blocks(file: BinaryIO) -> Iterator[tuple[str, int | None, bytes]]:
    """(byte order, type, body), with None for a section's start. The first type has been read already."""
    written_type, order = _SECTION, "<"
    while written_type:
        written_type += _exactly(file, 4 - len(written_type))
        written_size, is_section = _exactly(file, 4), written_type == _SECTION
        mark = _exactly(file, 4) if is_section else b""
        if is_section and (order := _BYTE_ORDERS.get(mark, "")) == "":
            raise ValueError("it is damaged: a section has no byte order")
        kind, size = struct.unpack(f"{order}II", written_type + written_size)
        padded = size + -size % 4
        body = _exactly(file, padded - 12 - len(mark))
        if struct.unpack(f"{order}I", _exactly(file, 4))[0] not in (size, padded):
            raise ValueError(f"it is damaged before byte {file.tell():,}")
        yield order, None if is_section else kind, body
        written_type = file.read(4)


def _interface(order: str, body: bytes) -> _Interface:
    link_type, snap_length = struct.unpack_from(f"{order}H2xI", body)
    ticks_a_second, offset, at = 10**6, 0, 8
    while at + 4 <= len(body):
        code, size = struct.unpack_from(f"{order}HH", body, at)
        value = body[at + 4 : at + 4 + size]
        if code == _RESOLUTION and value:
            ticks_a_second = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
        elif code == _OFFSET and len(value) == 8:
            (offset,) = struct.unpack(f"{order}q", value)
        at += 4 + size + -size % 4
    return _Interface(link_type, snap_length, ticks_a_second, offset)


def _known(interfaces: list[_Interface], number: int) -> _Interface:
    if number >= len(interfaces):
        raise ValueError(f"it is damaged: a packet is on interface {number}, which its section does not describe")
    return interfaces[number]


def read_capture(path: PathLike, on_cut: Callable[[str], object]) -> Iterator[Captured]:
    """A file that is cut short gives its whole packets, and `on_cut` is told where it ends."""
    count = 0
    try:
        with open(path, "rb") as raw:
            file: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == _GZIP else raw
            try:
                for packet in read_packets(file):
                    count += 1
                    yield packet
            except EOFError:
                whole = f"{count:,} whole packet{'s' * (count != 1)}"
                on_cut(f"{path} is cut short at byte {os.fstat(raw.fileno()).st_size:,}, after {whole}")
    except (OSError, struct.error, ValueError, zlib.error) as error:
        reason = "it is damaged" if isinstance(error, struct.error) else getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the capture {path}: {reason}; give a pcap or pcapng file") from None


def checked_capture(path: PathLike) -> int:
    """The number of packets, once all of them are known to be fit to send."""
    count = 0
    for count, packet in enumerate(read_capture(path, warnings.warn), 1):
        check_size(count, len(packet.data) or 1)
        if packet.link_type >= SNAPPED:
            raise InputError(
                f"packet {count} has the link type {packet.link_type}, which no capture has; mend the file"
            )
    return count


def timed_records(path: PathLike, realtime: bool) -> Iterator[tuple[float, Records]]:
    """The capture in groups, each with the seconds from its first packet at which it is due."""
    group: list[Typed] = []
    first, due = None, 0.0
    for packet in read_capture(path, on_cut=lambda _: None):
        first = first or packet.seconds
        seconds = packet.seconds - first if realtime and first else 0.0
        if seconds > due + _TOGETHER_SECONDS or len(group) == _GROUP:
            yield from ((due, records) for records in batches(group))
            group, due = [], max(seconds, due)
        group.append(_typed(packet))
    yield from ((due, records) for records in batches(group))


def _typed(packet: Captured) -> Typed:
    if packet.data and packet.length == len(packet.data):
        return packet.link_type, packet.data
    return SNAPPED, snapped(packet.link_type, packet.data, packet.length)


def batches(packets: Iterable[Typed]) -> Iterator[Records]:
    """As records, in pieces that suit the control socket."""
    for link_type, alike in itertools.groupby(packets, key=operator.itemgetter(0)):
        batch, size = [], 0
        for _, data in alike:
            batch.append(data)
            size += RECORD.size + len(data)
            if size >= _BATCH_BYTES:
                yield Records.of(link_type, batch)
                batch, size = [], 0
        if batch:
            yield Records.of(link_type, batch)


def check_size(number: int, size: int) -> None:
    if not 1 <= size <= MAX_PACKET_BYTES:
        raise InputError(
            f"packet {number} has {size} bytes, and must have from 1 to {MAX_PACKET_BYTES}; nothing was sent"
        )
