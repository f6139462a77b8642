"""Clocks that come round to 0: a time of day at midnight, or a counter that overflows."""

from collections.abc import Iterable

import numpy as np

from rangefix.arrays import Floats


class Unwrapper:
    """Adds whole periods to the readings of a clock, so that they carry on.

    A jump counts as a wrap if that brings it within `reach` of the row before, or of `start`: that
    is where a file for another anchor begins. Any other jump is a gap, or rows out of order.
    """

    def __init__(self, period: float, reach: float, start: float, previous: float):
        self._period, self._reach, self.start = period, reach, start
        self.last = previous

    def unwrap(self, readings: Floats) -> Floats:
        """Convert the next readings, which must be finite."""
        period = self._period
        turns = self.last // period
        before = np.concatenate([[self.last - turns * period], readings[:-1]])
        jumps = np.flatnonzero(np.abs(readings - before) > self._reach)
        changes = np.zeros(len(readings))
        changes[0] = turns
        for row in jumps.tolist():
            for mark in (before[row] + turns * period, self.start):
                nearest = round((mark - readings[row]) / period)
                if abs(readings[row] + nearest * period - mark) <= self._reach:
                    changes[row] += nearest - turns
                    turns = nearest
                    break
        unwrapped = readings + np.cumsum(changes) * period
        self.last = unwrapped[-1]
        return unwrapped


class Clocks:
    """Lets the files of one run agree on which day is the first, or which turn of a counter."""

    def __init__(self) -> None:
        self._latest: dict[float, Unwrapper] = {}

    def join(self, period: float, reach: float, first: Floats) -> Unwrapper:
        """Go on from the file before. `first` is the new file's first block."""
        if before := self._latest.get(period):
            start, previous = before.start, before.last
            gaps = [
                abs((mark - first[0] + period / 2) % period - period / 2)
                for mark in (start, previous)
            ]
            previous = start if gaps[0] <= gaps[1] else previous
        else:
            # Rows may run backwards, and the earliest should not get a time below 0.
            trial = Unwrapper(period, reach, first[0], first[0]).unwrap(first)
            start = previous = first[0] - (trial - first).min()
        self._latest[period] = Unwrapper(period, reach, start, previous)
        return self._latest[period]


def is_mostly_in_order(readings: Floats, period: float, reach: float) -> bool:
    """In rows that were shuffled over much of the period, a wrap cannot be told from a jump."""
    steps = np.abs((np.diff(readings) + period / 2) % period - period / 2)
    return (steps > reach).sum() <= len(steps) / 4


def overflow(counts: Floats, periods: Iterable[float]) -> float | None:
    """Give the period that turns a fall, or a rise in reversed rows, into a short step."""
    steps = np.abs(np.diff(counts))
    if len(steps):
        for period in periods:
            fits = np.abs(counts).max() <= period
            if fits and ((steps <= period) & (steps > period * 31 / 32)).any():
                return period if np.median(steps) < period / 8 or len(steps) < 3 else None
    return None
