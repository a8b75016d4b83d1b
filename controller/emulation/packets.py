"""Between Scapy packets or bytes, and the (link type, bytes) pairs that the code carries."""

import contextlib
import heapq
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from scapy.config import conf
from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.packet import Packet, Raw
from scapy.utils import mac2str

from slnc.controller.emulation.capture_files import Typed, check_size
from slnc.controller.errors import InputError
from slnc.node_agent.protocol.messages import Extent
from slnc.node_agent.protocol.wire import DESTINATION_MAC, LOST_ADDRESS, SOURCE_MAC
from slnc.node_agent.storage.pcap import PLAIN_BYTES, RAW_IP, Record, read_records


def to_typed(packets: Any) -> list[Typed]:
    """From a Scapy packet, bytes, or any number of either."""
    typed: list[Typed] = []
    is_one = isinstance(packets, Packet | bytes | bytearray | memoryview | str) or not _is_iterable(packets)
    for item in [packets] if is_one else packets:
        if isinstance(item, (bytes, bytearray, memoryview)):
            typed.append((PLAIN_BYTES, bytes(item)))
        elif isinstance(item, Packet):
            link_type = RAW_IP if isinstance(item, IP | IPv6) else conf.l2types.layer2num.get(type(item), PLAIN_BYTES)
            addressed = _with_addresses(item)
            typed += [(link_type, bytes(each)) for each in ([addressed] if addressed.explicit else addressed)]
        else:
            raise InputError(f"a packet is a Scapy packet or bytes, not {type(item).__name__}")
    for number, (_, data) in enumerate(typed, 1):
        check_size(number, len(data))
    return typed


def frame_bytes(frame: object) -> bytes:
    """Of a frame to inject. A Scapy packet without an Ethernet header gets slnc's."""
    if isinstance(frame, Packet):
        frame = bytes(_with_addresses(frame if isinstance(frame, Ether) else Ether() / frame))
    if not isinstance(frame, bytes | bytearray | memoryview):
        raise InputError(f"a frame is a Scapy packet or bytes, not {type(frame).__name__}")
    data = bytes(frame)
    # A tap also hears frames that their link then loses. A copy of one is a new frame, and must arrive.
    return mac2str(DESTINATION_MAC) + data[len(LOST_ADDRESS) :] if data.startswith(LOST_ADDRESS) else data


def _is_iterable(value: object) -> bool:
    return isinstance(value, Iterable) or hasattr(value, "__getitem__")  # as Scapy's lists are


def to_scapy(link_type: int, data: bytes) -> Packet:
    layer = conf.l2types.num2layer.get(link_type, Raw)
    with contextlib.suppress(Exception):  # Scapy's dissectors raise all sorts on bytes that they dislike
        if bytes(packet := layer(data)) == data:
            return packet
    return Raw(data)


def take_arrivals(extents: list[Extent], read_up_to: dict[str, int], most: int | None) -> list[Packet]:
    """Read on in a sink's packet files, in the order of arrival, and move `read_up_to` along."""

    def unread(extent: Extent) -> Iterator[tuple[Record, Extent]]:
        for record in read_records(Path(extent.path), read_up_to.get(extent.path, 0), extent.size):
            yield record, extent

    packets: list[Packet] = []
    arrivals = heapq.merge(*map(unread, extents), key=lambda arrival: arrival[0].microseconds)
    for record, extent in itertools.islice(arrivals, most):
        packets.append(to_scapy(extent.link_type, record.packet))
        packets[-1].time = record.microseconds / 1e6
        packets[-1].wirelen = record.length
        read_up_to[extent.path] = record.end
    return packets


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
