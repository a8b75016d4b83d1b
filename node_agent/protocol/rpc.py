"""How typed messages travel between slnc's processes.

A parcel is a prefix, a list of one value, and an attachment of raw bytes for bulk data. The receiver names the
type that it expects, and gets that or an error. The list is MessagePack, which is quick. Where that fails it is
JSON: Python spells a file name that is not UTF-8 with lone surrogates, and a seed may have any size.
"""

import functools
import json
import struct
from collections.abc import Iterator
from typing import Any, Generic, NamedTuple, TypeVar, get_args

import msgspec

MAX_PARCEL_BYTES = 2**28
NO_REPLY = 0  # as a parcel's number

_PREFIX = struct.Struct(">III")  # the number, and the sizes of the text and the attachment

Reply = TypeVar("Reply")


class Question(msgspec.Struct, Generic[Reply], frozen=True, tag=True, tag_field="kind", forbid_unknown_fields=True):
    """An order or a request. Its parameter is the type of the reply, for mypy and for the check on arrival."""


class ProtocolError(ValueError):
    """The peer sent something else than was agreed."""


class Parcel(NamedTuple):
    """A reply has the `number` of its question."""

    number: int
    text: bytes
    attachment: bytes

    def value(self, kind: Any) -> Any:
        try:
            if self.text.startswith(b"["):
                (value,) = msgspec.convert(json.loads(self.text), _decoder(kind).type)
            else:
                (value,) = _decoder(kind).decode(self.text)
        except (ValueError, RecursionError, msgspec.MsgspecError) as error:
            raise ProtocolError(str(error)) from None
        return value

    def reply_to(self, question: Question[Reply]) -> Reply:
        return self.value(_reply_type(type(question)))


def encode(number: int, value: object, attachment: bytes = b"") -> bytes:
    try:
        text = _ENCODER.encode([value])
    except (UnicodeEncodeError, OverflowError):
        text = json.dumps(msgspec.to_builtins([value], enc_hook=_plain)).encode()
    return _PREFIX.pack(number, len(text), len(attachment)) + text + attachment


class ParcelReader:
    """Finds the parcels in a stream of bytes, however it was cut."""

    def __init__(self, most_bytes: int = MAX_PARCEL_BYTES) -> None:
        self._most_bytes = most_bytes
        self._unread = bytearray()

    def feed(self, data: bytes | memoryview) -> Iterator[Parcel]:
        self._unread += data
        while len(self._unread) >= _PREFIX.size:
            number, text_bytes, attached_bytes = _PREFIX.unpack_from(self._unread)
            text_end = _PREFIX.size + text_bytes
            end = text_end + attached_bytes
            if end > self._most_bytes:
                raise ProtocolError(f"a message is limited to {self._most_bytes:,} bytes")
            if len(self._unread) < end:
                return
            with memoryview(self._unread) as view:
                parcel = Parcel(number, bytes(view[_PREFIX.size : text_end]), bytes(view[text_end:end]))
            del self._unread[:end]
            yield parcel


def _plain(value: Any) -> object:
    """Users hand over NumPy's numbers too. Anything else becomes text, and is refused where a number is due."""
    return value.item() if getattr(value, "ndim", None) == 0 else str(value)


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_plain)


def prepare(*kinds: Any) -> None:
    """Analyse these types now, and not when the first parcel of each is waiting."""
    for kind in kinds:
        _decoder(kind)


@functools.cache
def _decoder(kind: Any) -> Any:
    return msgspec.msgpack.Decoder(tuple[kind])


@functools.cache
def _reply_type(question: Any) -> Any:
    (base,) = question.__orig_bases__
    return get_args(base)[0]
