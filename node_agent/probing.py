"""When the source sends an empty generation, to show the sinks where the stream ends or that an edge is back.

A probe takes a link's time and a place in every ring. So it waits longer than a slow link needs for a
frame, and probes thin out while no sink answers them, since they would push waiting frames out.
"""

FIRST_WAIT = 0.04
_LONGEST_WHILE_ANSWERED, _LONGEST = 0.25, 2.0
_UNANSWERED_BEFORE_THINNING = 12


class Prober:
    def __init__(self) -> None:
        self._since_progress = self._frame_time = 0.0
        self.hurry()

    def hurry(self) -> None:
        """Something has changed, so the next probe may well be answered."""
        self._wait, self._waited = FIRST_WAIT, 0.0

    def progress(self, more_in_flight: bool) -> None:
        """The slowest sink has moved on. With data still queued, the time since it last did is a link's pace."""
        self._frame_time = self._since_progress if more_in_flight else 0.0
        self._since_progress = self._waited = 0.0

    def advance(self, seconds: float) -> None:
        self._waited += seconds
        self._since_progress += seconds

    def take(self, unanswered: int) -> bool:
        """Whether to probe now, given how many probes no sink has answered."""
        if self._waited < max(self._wait, min(2.5 * self._frame_time, _LONGEST)):
            return False
        longest = _LONGEST if unanswered >= _UNANSWERED_BEFORE_THINNING else _LONGEST_WHILE_ANSWERED
        self._wait, self._waited = min(2 * self._wait, longest), 0.0
        return True
