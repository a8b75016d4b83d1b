"""Which of a link's attributes are its settings. One that only looks like a setting is mentioned, never guessed at."""

import functools
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from slnc.topologies.errors import TopologyError
from slnc.topologies.impairments import IMPAIRMENTS, has_unit, impairment, is_unit_of

_OTHER_NAMES = {"bandwidth": "bw", "capacity": "bw", "speed": "bw", "rate": "bw", "latency": "delay"}
_OTHER_NAMES |= {"linkspeed": "bw", "datarate": "bw", "packetloss": "loss", "lossrate": "loss"}
_OTHER_NAMES |= dict.fromkeys(("queuesize", "queuelength", "queuelimit", "qlen", "buffer", "buffersize"), "queue")
_NAMES_WITH_A_KNOWN_UNIT = {setting: setting for setting in IMPAIRMENTS} | {"maxqueuesize": "queue"}  # Mininet's
_LOOKS_LIKE_ONE = re.compile(
    r"band|bw(?!d)|capac|speed|(?<![a-z])rate|rate$|throughput|delay|laten|rtt|loss|drop|jitter|bps|queue|qlen|buffer"
)
_A_RATE_OR_A_TIME = re.compile(r"\d\s?([kmgt]i?b(ps|it|/s)|[mµu]s\b)", re.IGNORECASE)
_NO_VALUE = ("", "-", "–", "n/a", "na", "#n/a", "none", "null", "nan", "inf", "infinity", "unlimited", "?")
_NAME_AND_UNIT = re.compile(r"(.{0,40}?)(?:[\s_]*[(\[]([^()\[\]]*)[)\]]|[\s_]+(?:in )?([^\s_]+))?")

LEFT_OUT_TC = "left out the link settings that it makes by running tc"


def runs_tc(text: str) -> bool:
    return bool(re.search(r"\btc (qdisc|class)\b|\bnetem\b", text))


class _Meaning(NamedTuple):
    """Under slnc's own names and Mininet's, a bare number is in slnc's unit. Under another it could be in any."""

    setting: str | None
    unit: str = ""
    has_known_unit: bool = False


@functools.lru_cache(maxsize=1024)
def _meaning(name: str) -> _Meaning | None:
    """None if it does not even look like a setting."""
    parts = _NAME_AND_UNIT.fullmatch(name.strip()) if len(name) < 80 else None
    for stem, unit in [(name, ""), *([(parts[1], parts[2] or parts[3] or "")] if parts else [])]:
        word = re.sub(r"[\s_-]", "", stem.lower())
        setting = _NAMES_WITH_A_KNOWN_UNIT.get(word) or _OTHER_NAMES.get(word)
        if setting and (not unit or is_unit_of(setting, unit.strip())):
            return _Meaning(setting, unit.strip(), word in _NAMES_WITH_A_KNOWN_UNIT)
    return _Meaning(None) if _LOOKS_LIKE_ONE.search(name.lower()) else None


class LinkAttributes:
    """Reads one file's links, and remembers what it left out."""

    def __init__(self) -> None:
        self._left_out: Counter[str] = Counter()
        self._bad_values: dict[str, str] = {}  # by attribute, the first

    def settings(self, link_id: str, given: Mapping[Any, Any]) -> dict[str, Any]:
        settings: dict[str, Any] = {}
        for name, value in given.items():
            meaning = _meaning(str(name))
            if meaning is None and "label" in str(name).lower() and _A_RATE_OR_A_TIME.search(str(value)[:200]):
                self._left_out[str(name)] += 1
            if meaning is None or str(value).strip().lower() in _NO_VALUE:
                continue
            try:
                if name in IMPAIRMENTS or meaning.setting not in settings:
                    settings |= _setting(meaning, value)
                    continue
            except TopologyError as error:
                if name in ("bw", "loss", "delay", "gemodel"):
                    raise TopologyError(f'edge "{link_id}": {error}') from None
                if meaning.has_known_unit:  # other tools use "queue" and "jitter" for other things
                    self._bad_values.setdefault(str(name), f'edge "{link_id}": {error}')
                    continue
            self._left_out[str(name)] += 1
        return settings

    def notes(self) -> Iterator[str]:
        if self._left_out:
            names = ", ".join(f'"{name[:40]}"' for name in list(self._left_out)[:8])
            yield f"left out the links' {names}; to emulate one, call it bw, delay, loss or queue, and give it a unit"
        for name, reason in self._bad_values.items():
            yield f'left out each "{name[:40]}" that is not a link setting, as at {reason}'


def _setting(meaning: _Meaning, value: object) -> dict[str, Any]:
    setting, unit, has_known_unit = meaning
    if setting is None or not (has_known_unit or unit or has_unit(setting, value)):
        raise TopologyError("its unit is not known")
    written = f"{value} {unit}" if unit and not has_unit(setting, value) else value
    return {setting: impairment(setting, written, emulated=False)}
