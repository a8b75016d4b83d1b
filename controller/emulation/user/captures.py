"""Reading other people's captures: pcap or pcapng, gzipped or not."""

import logging
import os
import struct
import time
from collections.abc import Iterator
from typing import Any

from scapy.error import Scapy_Exception
from scapy.utils import RawPcapNgReader, RawPcapReader

from ...errors import InputError
from .packets import Typed, check_size

_MOST_READ_BYTES = 2**20
_GROUP = 256


def read_capture(path: str | os.PathLike[str]) -> Iterator[tuple[float, Typed]]:
    """(seconds, packet)"""
    try:
        with open(path, "rb") as file:
            reader: Any = _quietly(RawPcapReader, file)
            while record := _quietly(_next_record, reader):
                yield record
    except (OSError, EOFError, Scapy_Exception, struct.error, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the capture {path}: {reason}; give a whole pcap or pcapng file") from None


def checked_capture(path: str | os.PathLike[str]) -> int:
    """The number of packets, once all of them are known to be fit to send."""
    count = 0
    for count, (_, (_, data)) in enumerate(read_capture(path), 1):
        check_size(count, data)
    return count


def paced_capture(path: str | os.PathLike[str], realtime: bool) -> Iterator[list[Typed]]:
    """The capture in groups, each yielded when it is due."""
    group: list[Typed] = []
    offset = None
    for seconds, packet in read_capture(path):
        offset = time.monotonic() - seconds if offset is None else offset
        early = realtime and seconds + offset > time.monotonic()
        if group and (early or len(group) == _GROUP):
            yield group
            group = []
        if early:
            time.sleep(max(seconds + offset - time.monotonic(), 0))
        group.append(packet)
    yield group


def _quietly(function: Any, argument: Any) -> Any:
    """Scapy logs a warning beside the error that is reported anyway."""
    log = logging.getLogger("scapy.runtime")
    was_disabled, log.disabled = log.disabled, True
    try:
        return function(argument)
    finally:
        log.disabled = was_disabled


def _next_record(reader: Any) -> tuple[float, Typed] | None:
    # Iterating over a reader would cut packets at 65,535 bytes, and pass over a file that ends early.
    start = reader.f.tell()
    try:
        data, meta = reader._read_packet(size=_MOST_READ_BYTES)
    except EOFError:
        if reader.f.tell() > start and not isinstance(reader, RawPcapNgReader):
            raise EOFError("it is cut short") from None
        return None
    if isinstance(reader, RawPcapNgReader):
        ticks = ((meta.tshigh or 0) << 32) + (meta.tslow or 0)
        return ticks / meta.tsresol, (meta.linktype, data)
    if len(data) < min(meta.caplen, _MOST_READ_BYTES):
        raise EOFError("it is cut short")
    seconds = meta.sec + meta.usec / (1e9 if reader.nano else 1e6)
    return seconds, (reader.linktype & 0xFFFF, data)
