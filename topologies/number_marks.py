"""Decimal marks and thousands marks. Whether 1.500 is one and a half is settled once, for a whole file."""

import functools
import re
import unicodedata
from collections.abc import Callable, Iterable

from slnc.topologies.errors import TopologyError

_GROUPED = re.compile(r"([1-9]\d{0,2}([.,'’\s])\d{3}(?:\2\d{3})*+)(?:(?!\2)([.,])(\d++))?(?![\d.,]|[eE][+-]?\d)")
_DECIMAL = re.compile(r"\d++([.,])\d++(?![.,])")
_OTHER_MARK = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}


class UnclearNumberError(TopologyError):
    """Nothing in the file says which mark is the decimal one."""


class NumberMarks:
    """`numbers` gives all of the file's numbers, and is called only if one can be read in two ways.

    `delimiter` is that between a table's cells, and empty for any other file.
    """

    def __init__(self, numbers: Callable[[], Iterable[str]], assume: Iterable[str], delimiter: str) -> None:
        self._numbers, self._delimiter = numbers, delimiter
        self._assumed = next((mark for mark, name in _NAMES.items() if f"decimal-{name}" in assume), None)
        self.note: str | None = None

    def plain(self, text: str) -> str:
        """The same number and unit, with a decimal point and no other mark."""
        text = unicodedata.normalize("NFKC", text).strip()
        grouped = _GROUPED.match(text)
        if grouped is None or (_is_unclear(grouped) and grouped[2] == self._mark_for(text, grouped[2])):
            return re.sub(r"^(\d+),(?=\d)", r"\1.", text)
        fraction = f".{grouped[4]}" if grouped[4] else ""
        return grouped[1].replace(grouped[2], "") + fraction + text[grouped.end() :]

    def _mark_for(self, text: str, its_mark: str) -> str:
        """The file's decimal mark."""
        if self._assumed is not None:
            return self._assumed
        evidence = self._evidence
        if len(evidence) == 1:
            ((mark, example),) = evidence.items()
            if self.note is None and "," in (mark, its_mark):
                role = "its decimal mark" if mark == its_mark else "a mark for thousands"
                self.note = f'as it has "{example[:40]}", the {_NAMES[its_mark]} in "{text[:40]}" was taken for {role}'
            return mark
        # Sheets that are saved with semicolons mostly have decimal commas.
        if evidence or its_mark == "," or self._delimiter == ";":
            raise UnclearNumberError(
                f'the {_NAMES[its_mark]} in "{text[:40]}" may mark decimals or thousands; '
                "say which mark is the decimal one, with --assume decimal-point or decimal-comma"
            )
        if self._delimiter not in ("", ",") and self.note is None:
            self.note = f'took the point in "{text[:40]}" for its decimal mark; if not, give --assume decimal-comma'
        return "."

    @functools.cached_property
    def _evidence(self) -> dict[str, str]:
        """Each decimal mark that some number shows, with the first such number."""
        evidence: dict[str, str] = {}
        for text in self._numbers():
            if mark := _decimal_mark_of(text.strip()):
                evidence.setdefault(mark, text)
        return evidence


def without_marks(text: str) -> str:
    """For looking at its unit, whatever its value."""
    return re.sub(r"(?<=\d)[,'’\s](?=\d)", "", text)


def _is_unclear(grouped: re.Match[str]) -> bool:
    return grouped[2] in ".," and grouped[1].count(grouped[2]) == 1 and not grouped[3]


def _decimal_mark_of(text: str) -> str | None:
    if grouped := _GROUPED.match(text):
        return None if _is_unclear(grouped) else grouped[3] or _OTHER_MARK.get(grouped[2])
    decimal = _DECIMAL.match(text)
    return decimal[1] if decimal else None
