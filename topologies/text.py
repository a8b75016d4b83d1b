"""The one place where a user's file becomes text, however it was saved."""

import codecs
import functools
import json
import re
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from slnc.topologies.errors import TopologyError
from slnc.topologies.limits import MAX_FILE_BYTES, MAX_NESTING, check_nesting

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_KINDS = {
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"BZh91AY": "compressed with bzip2; unpack it",
    b"\xfd7zXZ": "compressed with xz; unpack it",
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an old Office document; save the sheet as CSV",
    b"\x93NUMPY": "a NumPy array; write it with numpy.savetxt",
    b"MATLAB 5.0 MAT": "MATLAB's data; write the matrix with writematrix",
    b"%PDF-": "a PDF document; give the data that it shows",
    b"\x89PNG": "a picture; give the data that it shows",
    **{bytes([0x80, protocol]): "a Python pickle; load it yourself, and write it as text" for protocol in range(2, 6)},
}
_AS_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """The file's text, with "\\n" for every kind of line end."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise TopologyError(f"cannot be read: {error.strerror}; check the path") from None
    if len(raw) > limit:
        raise TopologyError(f"larger than the limit of {limit >> 20} MiB; use a part of the network")
    for start, kind in _BINARY_KINDS.items():
        if raw.startswith(start):
            raise TopologyError(f"not a text file, but {kind}")
    text = _decode(raw, path)
    if text.startswith("Topology:"):  # BRITE ends its model's line with one
        text = text.replace("\0", "")
    if "\0" in text:
        raise TopologyError("not a text file; unpack it, or export it as text")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes, path: Path) -> str:
    encodings = [encoding for mark, encoding in _MARKS if raw.startswith(mark)]
    if b"\0" in raw[:2]:
        encodings.append("utf-16-be" if raw[0] == 0 else "utf-16-le")
    encodings.append("utf-8")
    if declared := re.match(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w-]+)", raw):
        encodings.append(declared[1].decode())
    for encoding in encodings:
        try:
            return raw.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    # Byte by byte, so that one stray byte does not garble the accents around it.
    text = raw.decode(errors="surrogateescape").translate(_AS_WINDOWS_1252)
    if "\0" not in text:
        warnings.warn(
            f"{path} is not UTF-8 and is read as Latin-1; if names look wrong, save it as UTF-8", stacklevel=1
        )
    return text


def parse_json(text: str, make_table: Callable[[list[tuple[str, Any]]], dict[str, Any]] | None = None) -> Any:
    return _parse(functools.partial(json.loads, object_pairs_hook=make_table), text, "JSON")


def parse_toml(text: str) -> dict[str, Any]:
    # tomllib takes quadratic time over a long dotted key.
    for key in re.finditer(r"(?m)^[ \t\[]*(?:[\w\"'-]+\.){8,}", text):
        check_nesting(key[0].count("."))
    return _parse(tomllib.loads, text, "TOML")


def _parse(loads: Callable[[str], Any], text: str, language: str) -> Any:
    try:
        document = loads(text)
    except RecursionError:
        check_nesting(MAX_NESTING + 1)
    except ValueError as error:
        raise TopologyError(f"not valid {language}: {error}; mend it there, or write it again") from None
    level, depth = [document], 0
    while level := [item for item in level if isinstance(item, dict | list)]:
        depth += 1
        check_nesting(depth)
        level = [child for item in level for child in (item.values() if isinstance(item, dict) else item)]
    return document
