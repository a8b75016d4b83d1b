"""Which of a link's attributes are its settings, under slnc's names and those of other tools.

An attribute that only looks like a setting is reported, never guessed at.
"""

import functools
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from slnc.topologies.errors import TopologyError, listing
from slnc.topologies.impairments import IMPAIRMENTS, has_unit, impairment, is_unit_of
from slnc.topologies.number_marks import NumberMarks, UnclearNumberError, without_marks
from slnc.topologies.read_options import ReadOptions
from slnc.topologies.unread import is_empty

_NAMES_WITH_A_KNOWN_UNIT = {setting: setting for setting in IMPAIRMENTS} | {"maxqueuesize": "queue"}  # Mininet's
_OTHER_NAMES = {"bandwidth": "bw", "capacity": "bw", "speed": "bw", "rate": "bw", "latency": "delay"}
_OTHER_NAMES |= {"linkspeed": "bw", "datarate": "bw", "packetloss": "loss", "lossrate": "loss"}
_OTHER_NAMES |= dict.fromkeys(("queuesize", "queuelength", "queuelimit", "qlen", "buffer", "buffersize"), "queue")
_LOOKS_LIKE_ONE = re.compile(
    r"band|bw(?!d)|capac|speed|(?<![a-z])rate|rate$|throughput|delay|laten|rtt|loss|drop|jitter|bps|queue|qlen|buffer"
)
_A_RATE_OR_A_TIME = re.compile(r"\d\s?([kmgt]i?b(ps|it|/s)|[mµun]s\b)", re.IGNORECASE)
_NO_VALUE = ("", "-", "–", "n/a", "na", "#n/a", "none", "null", "nan", "inf", "infinity", "unlimited", "?")
_NAME_AND_UNIT = re.compile(r"(.{0,40}?)(?:[\s_]*[(\[]([^()\[\]]*)[)\]]|[\s_]+(?:in )?([^\s_]+))?")
_LENGTH = re.compile(r"(link|fib(er|re))?(dist(ance)?|length)((in)?km)?|km")
_UNMISTAKABLE_UNITS = {
    "bw": re.compile(r"[\d.,]++(e[+-]?\d+)?\s*+([kmgt]i?b(ps|its?(/s)?|/s)|bps|bit/s)", re.IGNORECASE),
    "delay": re.compile(r"[\d.,]++(e[+-]?\d+)?\s*+[mµμun]?s(ecs?)?", re.IGNORECASE),
    "loss": re.compile(r"[\d.,]++\s*+%"),
}
LEFT_OUT_TC = "left out the link settings that it makes by running tc"
NO_LENGTHS = 'no link has a length for --delay-per-km; give each a "dist", "length" or "km", or leave the option out'


def runs_tc(text: str) -> bool:
    return bool(re.search(r"\btc (qdisc|class)\b|\bnetem\b", text))


def has_no_value(value: object) -> bool:
    return str(value).strip().lower() in _NO_VALUE


def setting_by_unit(text: str) -> str | None:
    """The setting that a value without a name must be, such as bw for 10Mbps."""
    return next((setting for setting, written in _UNMISTAKABLE_UNITS.items() if written.fullmatch(text)), None)


class _Meaning(NamedTuple):
    """Under slnc's own names and Mininet's, a bare number is in slnc's unit. Under another it could be in any."""

    setting: str | None
    unit: str = ""
    has_known_unit: bool = False


_A_LENGTH = _Meaning("length", "km")


@functools.lru_cache(maxsize=1024)
def _meaning(name: str) -> _Meaning | None:
    """None if it does not even look like a setting."""
    name = unicodedata.normalize("NFKC", name)
    parts = _NAME_AND_UNIT.fullmatch(name.strip()) if len(name) < 80 else None
    for stem, unit in [(name, ""), *([(parts[1], parts[2] or parts[3] or "")] if parts else [])]:
        word = re.sub(r"[\s_-]", "", stem.lower())
        setting = _NAMES_WITH_A_KNOWN_UNIT.get(word) or _OTHER_NAMES.get(word)
        if setting and (not unit or is_unit_of(setting, unit.strip())):
            return _Meaning(setting, unit.strip(), word in _NAMES_WITH_A_KNOWN_UNIT)
    if _LENGTH.fullmatch(re.sub(r"[\s_()\[\]-]", "", name.lower())):
        return _A_LENGTH
    return _Meaning(None) if _LOOKS_LIKE_ONE.search(name.lower()) else None


class LinkAttributes:
    """Reads one file's links. Each attribute is used, named in one of `notes`, or among `unread_names`.

    `links` has the attributes of all of them, and `delimiter` is that between the cells if the file is a table.
    """

    def __init__(self, links: Sequence[Mapping[str, object]], options: ReadOptions, delimiter: str) -> None:
        self._unread: dict[str, None] = {}
        self._links, self._ms_a_km, self._is_a_table = links, options.delay_per_km, bool(delimiter)
        self._marks = NumberMarks(self._numbers, options.assume, delimiter)
        self._known: dict[tuple[_Meaning, str], Any] = {}  # most files have few distinct values
        self._left_out: dict[str, None] = {}
        self._bad_values: dict[str, str] = {}  # by attribute, the first
        self._lengths: dict[str, None] = {}
        self._without_length = self._with_own_delay = 0

    def settings(self, where: str, given: Mapping[str, object]) -> dict[str, Any]:
        """`where` names the link in an error."""
        settings: dict[str, Any] = {}
        names: dict[str | None, str] = {}
        for key, value in given.items():
            name = str(key)
            if (meaning := _meaning(name)) is None:
                self._not_a_setting(name, value)
            elif has_no_value(value):
                continue
            elif meaning is _A_LENGTH and self._ms_a_km is None:
                self._lengths[name] = None
            elif meaning.setting in settings and name not in IMPAIRMENTS:
                self._left_out[name] = None
            elif (number := self._checked(where, name, meaning, value)) is not None:
                if meaning.setting in names:  # slnc's own name wins
                    self._left_out[names[meaning.setting]] = None
                settings[str(meaning.setting)], names[meaning.setting] = number, name
        if self._ms_a_km is not None:
            self._delay_from_length(settings, names.get("length"), self._ms_a_km)
        return settings

    def unread_names(self) -> list[str]:
        return [name for name in self._unread if name not in self._left_out]

    def notes(self) -> Iterator[str]:
        if self._marks.note:
            yield self._marks.note
        if self._left_out:
            names = listing((name[:40] for name in self._left_out), 16)
            yield f"left out the links' {names}; to emulate one, call it bw, delay, loss or queue, and give it a unit"
        for name, reason in self._bad_values.items():
            yield f'left out each "{name[:40]}" that is not a link setting, as at {reason}'
        yield from self._notes_on_lengths()

    def _not_a_setting(self, name: str, value: object) -> None:
        if "label" in name.lower() and _A_RATE_OR_A_TIME.search(str(value)[:200]):
            self._left_out[name] = None
        elif name not in self._unread and not is_empty(value):
            self._unread[name] = None

    def _checked(self, where: str, name: str, meaning: _Meaning, value: object) -> Any:
        """None if it is left out."""
        try:
            if not isinstance(value, str):
                return self._value(meaning, value)
            if (meaning, value) not in self._known:
                self._known[meaning, value] = self._value(meaning, value)
            return self._known[meaning, value]
        except TopologyError as error:
            is_essential = name in ("bw", "loss", "delay", "gemodel") or meaning is _A_LENGTH
            if is_essential or (isinstance(error, UnclearNumberError) and meaning.setting != "queue"):
                raise TopologyError(f"{where}: {error}") from None
            if meaning.has_known_unit:  # other tools use "queue" and "jitter" for other things
                self._bad_values.setdefault(name, f"{where}: {error}")
            else:
                self._left_out[name] = None
            return None

    def _value(self, meaning: _Meaning, value: object) -> Any:
        setting, unit, has_known_unit = meaning
        has_own_unit = setting is not None and has_unit(setting, without_marks(str(value)))
        if setting is None or not (has_known_unit or unit or has_own_unit):
            raise TopologyError("its unit is not known")
        if isinstance(value, str) and setting != "gemodel":
            value = self._marks.plain(value)
        if meaning is _A_LENGTH:
            return _kilometres(value)
        return impairment(setting, f"{value} {unit}" if unit and not has_own_unit else value, emulated=False)

    def _numbers(self) -> Iterator[str]:
        """A table's other columns show its decimal mark too."""
        for given in self._links:
            for name, value in given.items():
                meaning = _meaning(str(name))
                if not isinstance(value, str) or (meaning and meaning.setting == "gemodel"):
                    continue
                if meaning or (self._is_a_table and re.fullmatch(r"\d+[.,]\d+", value)):
                    yield value

    def _delay_from_length(self, settings: dict[str, Any], name: str | None, ms_a_km: float) -> None:
        kilometres = settings.pop("length", None)
        if name is not None:
            self._lengths[name] = None
        if "delay" in settings:
            self._with_own_delay += kilometres is not None
        elif kilometres is None:
            self._without_length += 1
        else:
            settings["delay"] = round(kilometres * ms_a_km, 6)

    def _notes_on_lengths(self) -> Iterator[str]:
        names = listing(self._lengths)
        if self._ms_a_km is None:
            if names:
                yield f"left out the links' {names}; if that is in km, --delay-per-km 5us makes delays of it"
            return
        if not names:
            raise TopologyError(NO_LENGTHS)
        if self._with_own_delay:
            yield f"{self._with_own_delay:,} of the links have a delay of their own, and keep it whatever their {names}"
        if self._without_length:
            yield f"{self._without_length:,} of the links have no {names}, and so get no delay"


def _kilometres(value: object) -> float:
    try:
        kilometres = float(str(value).lower().removesuffix("km"))
    except ValueError:
        kilometres = math.nan
    if not 0 <= kilometres < math.inf:
        raise TopologyError(f"a length must be a number of km, such as 120, not {value!r}")
    return kilometres
