"""When the source sends an empty generation, to show the sinks where the stream ends or that an edge is back.

A probe takes a link's time and a place in every ring. So it waits longer than a slow link needs for a
frame, and probes thin out while no sink answers them, since they would push waiting frames out.
"""

FIRST_WAIT = 0.04
_LONGEST_WHILE_ANSWERED, _LONGEST = 0.25, 2.0
_UNANSWERED_BEFORE_THINNING = 12
_GAPS_TO_WAIT = 2.5


class Prober:
    def __init__(self) -> None:
        self._since_progress = self._waited = 0.0
        self._wait = FIRST_WAIT
        self._gaps = (0.0, 0.0)

    def hurry(self) -> None:
        """Something has changed, so the next probe may well be answered."""
        self._wait = FIRST_WAIT

    def sent_data(self) -> None:
        self._wait, self._waited = FIRST_WAIT, 0.0

    def progress(self, more_in_flight: bool) -> None:
        """The slowest sink has moved on. With data still queued, the gaps between such moves are a link's pace."""
        self._gaps = self._gaps[1], self._since_progress if more_in_flight else 0.0
        self._since_progress = self._waited = 0.0

    def advance(self, seconds: float) -> None:
        self._waited += seconds
        self._since_progress += seconds

    def take(self, unanswered: int) -> bool:
        """Whether to probe now, given how many probes no sink has answered."""
        thinning = unanswered >= _UNANSWERED_BEFORE_THINNING
        slow_link_wait = min(_GAPS_TO_WAIT * min(self._gaps), _LONGEST)
        least_wait = _LONGEST_WHILE_ANSWERED if thinning else 0.0
        if self._waited < max(self._wait, slow_link_wait, least_wait):
            return False
        longest_wait = _LONGEST if thinning else _LONGEST_WHILE_ANSWERED
        self._wait = min(2 * self._wait, longest_wait)
        self._waited = 0.0
        if min(self._gaps):  # it was a loss after all, not a slow link
            self._gaps = (0.0, 0.0)
        return True
