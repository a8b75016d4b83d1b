"""The region of modes: every (rate, level) with rate + level <= C, or those that a plan has."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from slnc.algebra.mode import Mode, carrying_modes
from slnc.controller.errors import InputError

_MOST_LISTED = 6
_LARGEST_TRIANGLE = 12  # as text


class NoSuchModeError(InputError):
    """The numbers make sense, and this plan cannot give them."""


class Region(NamedTuple):
    """`modes` are those that carry data. Rate 0, at which the source holds its data, is open to every plan.

    A region that goes `by_sets` is no triangle, since a level may take fewer keys than its number, or more.
    One that has a reason `why` it lacks modes tells it.
    """

    capacity: int
    modes: Sequence[Mode]
    by_sets: bool = False
    why: str = ""

    @property
    def top_level(self) -> int:
        return max(mode.level for mode in self.modes)

    @property
    def fastest_by_level(self) -> list[Mode]:
        """For each level from 0 to the highest. One that has no mode gets rate 0."""
        rates = {mode.level: mode.rate for mode in sorted(self.modes)}
        return [Mode(rates.get(level, 0), level) for level in range(self.top_level + 1)]

    @property
    def default(self) -> Mode:
        """The fastest that keeps a secret, if any does."""
        return max(self.modes, key=lambda mode: (mode.level > 0, mode))

    def resolve(self, rate: int | None, level: int | None) -> Mode:
        """Check a mode. Where one of the two is missing, it is the largest that there is."""
        if self.by_sets or self.why:
            return self._among_the_modes(rate, level)
        try:
            largest = resolve_mode(self.capacity, rate, level)
        except NoSuchModeError as error:
            if len(self.modes) == len(carrying_modes(self.capacity)):
                raise
            raise NoSuchModeError(
                f"{str(error).partition(';')[0]}; this code has {modes_in_words(self.modes)}"
            ) from None
        return largest if largest.rate == 0 else self._among_the_modes(rate, level)

    def held(self, mode: Mode) -> Mode:
        """The least in which data accepted in this mode may leave. If none has its level, the highest is used."""
        if mode.rate:
            return mode
        level = min(mode.level, self.top_level)
        return min((each for each in self.modes if each.level >= level), key=lambda each: (each.level, each.rate))

    def picture(self, current: Mode | None = None) -> str:
        """The region as text, with the current mode marked."""
        if not self.by_sets and self.capacity <= _LARGEST_TRIANGLE:
            return triangle(self.capacity, current, self.modes)
        if not self.by_sets and len(self.modes) == len(carrying_modes(self.capacity)):
            return f"every mode with rate + level <= {self.capacity}" + (f"  [*] {current}" if current else "")
        lines = []
        for level in range(max(self.top_level, current.level if current else 0), -1, -1):
            rates = sorted(mode.rate for mode in self.modes if mode.level == level)
            is_current = current is not None and current.level == level
            if rates or is_current:
                mark = f"  [*] rate {current.rate}" if current and is_current else ""
                lines.append(f"level {level}: {_rates_in_words(rates)}{mark}")
        return "\n".join(lines)

    def _among_the_modes(self, rate: int | None, level: int | None) -> Mode:
        _check_numbers(rate, level)
        holding = [Mode(0, each) for each in range(self.top_level + 1)] if rate == 0 else []
        modes = [*self.modes, *holding]
        fitting = [mode for mode in modes if rate in (None, mode.rate) and level in (None, mode.level)]
        if not fitting:
            why = f", since {self.why}" if self.why else ""
            raise NoSuchModeError(
                f"this code has no mode with {_asked(rate, level)}{why}; it has {modes_in_words(self.modes)}"
            )
        return max(fitting)


def _rates_in_words(rates: Sequence[int]) -> str:
    if not rates:
        return "no data"
    return f"rates up to {rates[-1]}" if rates[-1] == len(rates) else f"only rate {', '.join(map(str, rates))}"


def modes_in_words(modes: Collection[Mode]) -> str:
    """
    >>> modes_in_words([Mode(rate, level) for level, top in enumerate([7, 3]) for rate in range(1, top + 1)])
    'rates up to 7 at level 0, 3 at level 1'
    """
    top_rates = {mode.level: mode.rate for mode in sorted(modes)}
    if _MOST_LISTED < len(modes) == sum(top_rates.values()):
        return "rates up to " + ", ".join(f"{rate} at level {level}" for level, rate in sorted(top_rates.items()))
    return ", ".join(map(str, modes))


def resolve_mode(capacity: int, rate: int | None, level: int | None) -> Mode:
    """The same in the whole region."""
    given = _check_numbers(rate, level)
    if min(given) < 0 or sum(given) > capacity:
        shown = f":\n{triangle(capacity)}" if capacity <= _LARGEST_TRIANGLE else ""
        raise NoSuchModeError(
            f"{_asked(rate, level)} is outside the region; pick a mode with rate + level <= {capacity}{shown}"
        )
    rest = capacity - sum(given)
    return Mode(int(rest if rate is None else rate), int(rest if level is None else level))


def _check_numbers(rate: int | None, level: int | None) -> list[int]:
    """Returns those that are given."""
    given = [value for value in (rate, level) if value is not None]
    if not given:
        raise InputError("a mode needs a rate, a level or both, such as --rate 1 --level 1")
    if any(isinstance(value, bool) or not hasattr(value, "__index__") for value in given):
        raise InputError(f"rate and level are whole numbers, not {given}")
    return given


def triangle(capacity: int, current: Mode | None = None, modes: Collection[Mode] | None = None) -> str:
    """The region as text, with the current mode marked. A dot is one that is not among `modes`.

    >>> print(triangle(1, Mode(1, 0)))
    level
      1 |  o
      0 |  o [*]
        +------
           0  1  rate
    """

    def mark(mode: Mode) -> str:
        is_lacking = mode.rate and modes is not None and mode not in modes
        return "[*]" if mode == current else " . " if is_lacking else " o "

    lines = ["level"]
    for level in range(capacity, -1, -1):
        marks = (mark(Mode(rate, level)) for rate in range(capacity - level + 1))
        lines.append(f"{level:3} | {''.join(marks)}".rstrip())
    rates = "".join(f"{rate:3}" for rate in range(capacity + 1))
    return "\n".join([*lines, "    +" + "---" * (capacity + 1), f"     {rates}  rate"])


def _asked(rate: int | None, level: int | None) -> str:
    return " and ".join(f"{name} {value}" for name, value in (("rate", rate), ("level", level)) if value is not None)
