"""The readings that are recent enough to use, and how long that is for each target."""

from dataclasses import dataclass

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.stream.per_target import PerTarget
from rangefix.engine.stream.readings import NOBODY, Readings, renumbered

ROW = np.dtype(
    [('time', float), ('target', int), ('column', int), ('value', float), ('sigma', float)]
)
"""One reading, with its link as a column of the target's row."""

Rows = np.ndarray

_INTERVALS_IN_WINDOW = 3.0
_SHORTEST_WINDOW_S = 1.0
_FIRST_INTERVAL_S = 4.0
_INTERVAL_MEMORY = 40


@dataclass(frozen=True)
class Summary:
    """(n, columns) arrays with one reading for each link; NaN where it has none."""

    values: Floats
    sigmas: Floats
    times: Floats


def as_rows(readings: Readings, columns: Ints) -> Rows:
    rows = np.empty(len(readings), ROW)
    rows['time'], rows['target'], rows['column'] = readings.time, readings.target, columns
    rows['value'], rows['sigma'] = readings.value, readings.sigma
    return rows


class Window(PerTarget):
    """Keeps a reading for `fixed_length` seconds or, without it, for a few of its link's turns."""

    heard: Floats
    """(n, columns) when each link was last heard."""
    interval: Floats
    """(n,) the usual time between two readings of one link."""
    intervals_seen: Floats

    def __init__(self, columns: int, fixed_length: float | None):
        super().__init__(
            heard=np.full(columns, -np.inf), interval=_FIRST_INTERVAL_S, intervals_seen=0.0
        )
        self.fixed_length = fixed_length
        self.rows: Rows = np.empty(0, ROW)

    @property
    def length(self) -> Floats:
        if self.fixed_length is not None:
            return np.full(len(self), self.fixed_length)
        return np.maximum(_INTERVALS_IN_WINDOW * self.interval, _SHORTEST_WINDOW_S)

    def live(self, time: float, windows: float = 1.0) -> Bools:
        """Which links were heard within so many window lengths of `time`."""
        return self.heard > time - windows * self.length[:, None]

    def add(self, rows: Rows, time: float) -> Bools:
        """Take in rows, drop what is too old at `time`, and say which of the rows are not."""
        if len(rows):
            self._learn_intervals(rows)
        rows_so_far = np.concatenate([self.rows, rows])
        recent = rows_so_far['time'] > time - self.length[rows_so_far['target']]
        self.rows = rows_so_far[recent]
        return recent[len(recent) - len(rows) :]

    def rows_of(self, targets: Ints) -> Rows:
        wanted = np.zeros(len(self), dtype=bool)
        wanted[targets] = True
        return self.rows[wanted[self.rows['target']]]

    def medians(self, targets: Ints) -> Summary:
        """Return each link's median reading. `targets` must be sorted."""
        rows, links, first, counts = self._by_link(targets, 'value')
        low, high = rows[first + (counts - 1) // 2], rows[first + counts // 2]
        return self._tabulate(len(targets), links, low, high)

    def latest(self, targets: Ints) -> Summary:
        """Return each link's newest reading. `targets` must be sorted."""
        rows, links, first, counts = self._by_link(targets, 'time')
        newest = rows[first + counts - 1]
        return self._tabulate(len(targets), links, newest, newest)

    def keep(self, kept: Bools) -> None:
        super().keep(kept)
        self.rows = self.rows[kept[self.rows['target']]]
        self.rows['target'] = renumbered(self.rows['target'], kept)

    def take_over(self, old: 'Window', columns: Ints) -> None:
        """Continue from `old`, whose columns are now `columns`; NOBODY for those that are gone."""
        self.grow_to(len(old))
        self.interval, self.intervals_seen = old.interval, old.intervals_seen
        kept = columns != NOBODY
        self.heard[:, columns[kept]] = old.heard[:, kept]
        self.rows = old.rows[kept[old.rows['column']]]
        self.rows['column'] = columns[self.rows['column']]

    def _by_link(self, targets: Ints, within: str) -> tuple[Rows, Ints, Ints, Ints]:
        """Return sorted rows, the links as flat indices, and each link's first row and count."""
        rows = self.rows_of(targets)
        link = np.searchsorted(targets, rows['target']) * self.heard.shape[1] + rows['column']
        order = np.lexsort((rows[within], link))
        return rows[order], *np.unique(link[order], return_index=True, return_counts=True)

    def _tabulate(self, count: int, links: Ints, low: Rows, high: Rows) -> Summary:
        tables = np.full((3, count * self.heard.shape[1]), np.nan)
        tables[:, links] = [(low[name] + high[name]) / 2 for name in ('value', 'sigma', 'time')]
        return Summary(*tables.reshape(3, count, self.heard.shape[1]))

    def _learn_intervals(self, rows: Rows) -> None:
        rows = rows[np.lexsort((rows['time'], rows['column'], rows['target']))]
        link, times = (rows['target'], rows['column']), rows['time']
        follows = (np.diff(link[0]) == 0) & (np.diff(link[1]) == 0)
        before = self.heard[link]
        before[1:][follows] = np.maximum(times[:-1], before[1:])[follows]
        np.maximum.at(self.heard, link, times)

        counted = np.isfinite(before) & (times > before)
        target = rows['target'][counted]
        # An outage says nothing about how often the target sends.
        gaps = np.minimum((times - before)[counted], 5 * self.interval[target])
        counts = np.bincount(target, minlength=len(self))
        surplus = np.bincount(target, gaps, len(self)) - counts * self.interval
        self.intervals_seen = np.minimum(self.intervals_seen, _INTERVAL_MEMORY) + counts
        self.interval = self.interval + surplus / (self.intervals_seen + 0.25)
