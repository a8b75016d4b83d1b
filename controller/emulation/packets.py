"""Between Scapy packets or capture files, and the (link type, bytes) pairs that the code carries."""

import base64
import contextlib
import heapq
import itertools
import logging
import os
import struct
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from scapy.config import conf
from scapy.error import Scapy_Exception
from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.packet import Packet, Raw
from scapy.utils import RawPcapNgReader, RawPcapReader

from ...node_agent.blocks import MAX_PACKET_BYTES
from ...node_agent.recording import PLAIN_BYTES, RAW_IP, read_records
from ...node_agent.wire import DESTINATION_MAC, SOURCE_MAC
from ..errors import InputError

Typed = tuple[int, bytes]
_BATCH_BYTES = 2**17


def to_typed(packets: Any) -> list[Typed]:
    """From a Scapy packet, bytes, or any number of either."""
    typed: list[Typed] = []
    for item in [packets] if isinstance(packets, Packet | bytes | bytearray | memoryview | str) else packets:
        if isinstance(item, bytes | bytearray | memoryview):
            typed.append((PLAIN_BYTES, bytes(item)))
        elif isinstance(item, Packet):
            link_type = RAW_IP if isinstance(item, IP | IPv6) else conf.l2types.layer2num.get(type(item), PLAIN_BYTES)
            addressed = _with_addresses(item)
            typed += [(link_type, bytes(each)) for each in ([addressed] if addressed.explicit else addressed)]
        else:
            raise InputError(f"a packet is a Scapy packet or bytes, not {type(item).__name__}")
    for number, (_, data) in enumerate(typed, 1):
        _check_size(number, data)
    return typed


def to_scapy(link_type: int, data: bytes) -> Packet:
    layer = conf.l2types.num2layer.get(link_type, Raw)
    with contextlib.suppress(Exception):  # Scapy's dissectors raise all sorts on bytes that they dislike
        if bytes(packet := layer(data)) == data:
            return packet
    return Raw(data)


def batches(packets: Iterable[Typed]) -> Iterator[tuple[int, list[str]]]:
    """Runs of one link type, sized and encoded for the control socket."""
    batch: list[str] = []
    current = size = 0
    for link_type, data in packets:
        if batch and (link_type != current or size > _BATCH_BYTES):
            yield current, batch
            batch, size = [], 0
        batch.append(base64.b64encode(data).decode())
        current, size = link_type, size + len(data) + 8
    if batch:
        yield current, batch


def read_capture(path: str | os.PathLike[str]) -> Iterator[tuple[float, Typed]]:
    """(seconds, packet) from pcap or pcapng, gzipped or not."""
    quiet = logging.getLogger("scapy.runtime")
    quiet.disabled, was_disabled = True, quiet.disabled
    try:
        with open(path, "rb") as file:
            reader: Any = RawPcapReader(file)  # type: ignore[arg-type]
            while record := _next_record(reader):
                yield record
    except (OSError, EOFError, Scapy_Exception, struct.error, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the capture {path}: {reason}; give a whole pcap or pcapng file") from None
    finally:
        quiet.disabled = was_disabled


def checked_capture(path: str | os.PathLike[str]) -> int:
    """The number of packets, once all of them are known to be fit to send."""
    count = 0
    for count, (_, (_, data)) in enumerate(read_capture(path), 1):
        _check_size(count, data)
    return count


def paced_capture(path: str | os.PathLike[str], realtime: bool) -> Iterator[list[Typed]]:
    """The capture in groups, each yielded when it is due."""
    group: list[Typed] = []
    offset = None
    for seconds, packet in read_capture(path):
        offset = time.monotonic() - seconds if offset is None else offset
        early = realtime and seconds + offset > time.monotonic()
        if group and (early or len(group) == 256):
            yield group
            group = []
        if early:
            time.sleep(max(seconds + offset - time.monotonic(), 0))
        group.append(packet)
    yield group


def take_arrivals(extents: list[tuple[int, str, int]], read_up_to: dict[str, int], most: int | None) -> list[Packet]:
    """Read on in a sink's packet files, in the order of arrival, and move `read_up_to` along."""

    def unread(link_type: int, path: str, size: int) -> Iterator[tuple[int, int, bytes, int, str]]:
        for record in read_records(Path(path), read_up_to.get(path, 0), size):
            yield *record, link_type, path

    packets: list[Packet] = []
    arrivals = heapq.merge(*(unread(*extent) for extent in extents))
    for microseconds, end, data, link_type, path in itertools.islice(arrivals, most):
        packets.append(to_scapy(link_type, data))
        packets[-1].time = microseconds / 1e6
        read_up_to[path] = end
    return packets


def _next_record(reader: Any) -> tuple[float, Typed] | None:
    # Iterating over a reader would cut packets at 65,535 bytes, and pass over a file that ends early.
    start = reader.f.tell()
    try:
        data, meta = reader._read_packet(size=2**20)
    except EOFError:
        if reader.f.tell() > start and not isinstance(reader, RawPcapNgReader):
            raise EOFError("it is cut short") from None
        return None
    if isinstance(reader, RawPcapNgReader):
        return (((meta.tshigh or 0) << 32) + (meta.tslow or 0)) / meta.tsresol, (meta.linktype, data)
    if len(data) < min(meta.caplen, 2**20):
        raise EOFError("it is cut short")
    return meta.sec + meta.usec / (1e9 if reader.nano else 1e6), (reader.linktype & 0xFFFF, data)


def _check_size(number: int, data: bytes) -> None:
    if not 1 <= len(data) <= MAX_PACKET_BYTES:
        raise InputError(
            f"packet {number} has {len(data)} bytes, and must have from 1 to {MAX_PACKET_BYTES}; nothing was sent"
        )


def _with_addresses(packet: Packet) -> Packet:
    """Scapy would look a missing MAC address up by sending ARP on the machine's own network."""
    if not any(
        isinstance(layer, Ether) and not {"src", "dst"} <= layer.fields.keys() for layer in packet.iterpayloads()
    ):
        return packet
    packet = packet.copy()
    for layer in packet.iterpayloads():
        if isinstance(layer, Ether):
            layer.src, layer.dst = layer.fields.get("src") or SOURCE_MAC, layer.fields.get("dst") or DESTINATION_MAC
    return packet
