"""How far another machine's monotonic clock is from this one's, by Cristian's method.

The other clock was read at some moment between a request and its reply. So the middle of the two is wrong by
at most half the round trip, whatever the delays each way. The bound then grows as the clocks may drift apart.
"""

from typing import NamedTuple

MOST_DRIFT = 100e-6  # seconds a second, between two ordinary quartz clocks


class Offset(NamedTuple):
    """Add `seconds` to this clock for the other. At the moment `taken_at`, that was wrong by at most `error`."""

    seconds: float = 0.0
    error: float = 0.0
    taken_at: float = 0.0

    @classmethod
    def measured(cls, asked_at: float, reading: float, answered_at: float) -> "Offset":
        middle = (asked_at + answered_at) / 2
        return cls(reading - middle, (answered_at - asked_at) / 2, middle)

    def error_at(self, moment: float) -> float:
        return self.error + MOST_DRIFT * abs(moment - self.taken_at)

    def no_later_than(self, moment: float) -> float:
        """A time on the other clock that comes no later than this moment here."""
        return moment + self.seconds - self.error_at(moment)

    def or_better(self, newer: "Offset") -> "Offset":
        """A clock that has jumped, as after a suspend, contradicts the older bound, which then counts no more."""
        older_error = self.error_at(newer.taken_at)
        agree = abs(self.seconds - newer.seconds) <= older_error + newer.error
        return self if agree and older_error < newer.error else newer
