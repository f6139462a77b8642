"""Measurements waiting for their time, and the handling of clocks that cannot be believed."""

import logging
from collections.abc import Callable

import numpy as np

from rangefix.measurements import Measurements

_log = logging.getLogger(__name__)

CLOCK_JUMP_S = 5.0
"""A clock that goes back by more than this has started again."""

_FURTHEST_AHEAD_S = 60.0
_LATEST_S = 10.0
_STAMP_DECIMALS = 6
_NOTHING = Measurements([], [], [])


def on_stamp_grid(time: float) -> float:
    """Round as stamps are rounded, so that a bag's nanoseconds and a CSV's decimals agree."""
    return float(np.round(time, _STAMP_DECIMALS))


class Inbox:
    """Holds rows until a fix is asked for at or after their stamp."""

    def __init__(self, turn_away: Callable[[int, str], None]):
        self._turn_away = turn_away
        self._waiting = _NOTHING
        self._taken_until = -np.inf
        self._unsorted: list[Measurements] = []
        self._warned: set[str] = set()

    def put(self, rows: Measurements, arrival: float | None) -> None:
        rows = rows[np.arange(len(rows))]  # a copy: the caller may reuse its arrays
        if arrival is not None:
            rows = self._checked_against(arrival, rows)
        timely = np.abs(rows.time) < 1e11
        if not timely.all():
            self._turn_away(int(np.count_nonzero(~timely)), 'no time')
            rows = rows[timely]
        self._unsorted.append(rows)

    def take(self, time: float) -> Measurements:
        """Remove and return what is stamped up to `time`, oldest first."""
        self._sort()
        too_late, self._taken_until = self._taken_until - _LATEST_S, time
        if not len(self._waiting) or self._waiting.time[0] > time:
            return _NOTHING
        start, end = np.searchsorted(self._waiting.time, [too_late, time], side='right').tolist()
        if start:
            self._warn_once(f'dropping readings that come over {_LATEST_S:g} s late: check clocks')
            self._turn_away(start, 'too late')
        due, self._waiting = self._waiting[start:end], self._waiting[end:]
        # Sorted by id within a stamp, so that the order of arrival changes nothing.
        return due[np.lexsort((due.anchor.astype(str), due.target.astype(str), due.time))]

    def start_lap(self, old_lap_from: float) -> None:
        """Follow a clock that has jumped back, and drop what its last lap left waiting."""
        self._sort()
        self._waiting = self._waiting[self._waiting.time <= old_lap_from]
        self._taken_until = -np.inf

    def _sort(self) -> None:
        if self._unsorted:
            rows = Measurements.concatenate([self._waiting, *self._unsorted])
            rows.time = np.round(rows.time, _STAMP_DECIMALS)
            self._waiting, self._unsorted = rows[np.argsort(rows.time, kind='stable')], []

    def _checked_against(self, arrival: float, rows: Measurements) -> Measurements:
        unstamped = rows.time == 0
        if arrival > CLOCK_JUMP_S and unstamped.any():
            self._warn_once('some readings have a stamp of 0: using their time of arrival')
            rows.time[unstamped] = arrival
        ahead = rows.time > arrival + _FURTHEST_AHEAD_S
        if not ahead.any():
            return rows
        self._warn_once('dropping readings stamped in the future: check the clocks')
        self._turn_away(int(np.count_nonzero(ahead)), 'stamped in the future')
        return rows[~ahead]

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            _log.warning(message)
