"""Tells an outage from the pauses of a sender that seldom reports."""

import time
from collections import deque

_LEAST_WAIT_S = 5.0
_PAUSES_KEPT = 8
_PAUSES_TO_WAIT = 2.5


class Rhythm:
    def __init__(self) -> None:
        self._count, self._heard_at = 0, time.monotonic()
        self._pauses = deque([0.0, 0.0], maxlen=_PAUSES_KEPT)

    def is_overdue(self, count: int) -> bool:
        """Call this now and then, with the number of messages so far."""
        now = time.monotonic()
        if count > self._count:
            self._pauses.append(now - self._heard_at)
            self._count, self._heard_at = count, now
        usual = sorted(self._pauses)[-2]  # the longest may have been an outage
        return now - self._heard_at >= max(_LEAST_WAIT_S, _PAUSES_TO_WAIT * usual)
