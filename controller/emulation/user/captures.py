"""Reading other people's captures: pcap or pcapng, gzipped or not."""

import gzip
import os
import struct
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from ....node_agent.protocol.records import SNAPPED, snapped
from ...errors import InputError
from .capture_formats import Captured, read_packets
from .packets import Typed, check_size

_GROUP = 256
_LONGEST_NAP = 0.2
_GZIP = b"\x1f\x8b"

PathLike = str | os.PathLike[str]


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


def paced_capture(path: PathLike, realtime: bool) -> Iterator[list[Typed]]:
    """The capture in groups, each yielded when it is due."""
    group: list[Typed] = []
    offset = None
    for packet in read_capture(path, on_cut=lambda _: None):
        if offset is None and packet.seconds:
            offset = time.monotonic() - packet.seconds
        early_by = packet.seconds + offset - time.monotonic() if realtime and offset is not None else 0
        if group and (early_by > 0 or len(group) == _GROUP):
            yield group
            group = []
        while early_by > 0:  # in short naps, after each of which the caller may give up
            time.sleep(min(early_by, _LONGEST_NAP))
            early_by = packet.seconds + (offset or 0) - time.monotonic()
            if early_by > 0:
                yield []
        group.append(_typed(packet))
    yield group


def _typed(packet: Captured) -> Typed:
    if packet.data and packet.length == len(packet.data):
        return packet.link_type, packet.data
    return SNAPPED, snapped(packet.link_type, packet.data, packet.length)
