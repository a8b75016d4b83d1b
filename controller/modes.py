"""The region of modes: every (rate, level) with rate + level <= C."""

from ..algebra.mode import Mode
from .errors import InputError


def default_mode(capacity: int) -> Mode:
    return Mode(capacity - 1, 1) if capacity > 1 else Mode(1, 0)


def resolve_mode(capacity: int, rate: int | None, level: int | None) -> Mode:
    """Check a mode. Where one of the two is missing, it is the largest that fits."""
    given = [value for value in (rate, level) if value is not None]
    if not given:
        raise InputError("a mode needs a rate, a level or both, such as --rate 1 --level 1")
    if any(isinstance(value, bool) or not hasattr(value, "__index__") for value in given):
        raise InputError(f"rate and level are whole numbers, not {given}")
    if min(given) < 0 or sum(given) > capacity:
        asked = " and ".join(f"{n} {v}" for n, v in (("rate", rate), ("level", level)) if v is not None)
        raise InputError(
            f"{asked} is outside the region; pick a mode with rate + level <= {capacity}:\n{triangle(capacity)}"
        )
    rest = capacity - sum(given)
    return Mode(int(rest if rate is None else rate), int(rest if level is None else level))


def triangle(capacity: int, current: Mode | None = None) -> str:
    """The region as text, with the current mode marked.

    >>> print(triangle(1, Mode(1, 0)))
    level
      1 |  o
      0 |  o [*]
        +------
           0  1  rate
    """
    lines = ["level"]
    for level in range(capacity, -1, -1):
        marks = ("[*]" if (rate, level) == current else " o " for rate in range(capacity - level + 1))
        lines.append(f"{level:3} | {''.join(marks)}".rstrip())
    rates = "".join(f"{rate:3}" for rate in range(capacity + 1))
    return "\n".join([*lines, "    +" + "---" * (capacity + 1), f"     {rates}  rate"])


def held_mode(capacity: int, mode: Mode) -> Mode:
    """The least in which data accepted in this mode may leave. Level C carries nothing, so C - 1 stands in."""
    return mode if mode.rate else Mode(1, min(mode.level, capacity - 1))
