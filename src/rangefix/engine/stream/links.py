"""Each target's links: who is at the far end, the latest reading, and the target's rhythm."""

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.model.motion import FIRST_INTERVAL_S
from rangefix.engine.model.rows import Rows, row_type
from rangefix.engine.stream.habits import Habits
from rangefix.engine.stream.per_target import PerTarget
from rangefix.engine.stream.readings import NOBODY, renumbered

_ROUNDS_IN_WINDOW = 3.0
_SHORTEST_WINDOW_S = 1.0  # networks deliver in bursts, however fast the radios are
_INTERVAL_MEMORY = 40
_MOST_NEIGHBOURS = 6


class Links(PerTarget):
    """(n, K) tables, with as many columns as any target has needed at once."""

    latest: Rows
    heard: Floats
    """When each link was last heard."""
    ends: Ints
    interval: Floats
    """(n,) the length of a round: the usual time between two readings of one link."""
    intervals_seen: Floats
    first_heard: Floats

    def __init__(
        self, dimensions: int, anchor_count: int, fixed_window: float | None, are_ranges: bool
    ):
        super().__init__(
            latest=np.zeros(0, row_type(dimensions)),
            heard=np.zeros(0),
            ends=np.zeros(0, dtype=int),
            interval=FIRST_INTERVAL_S,
            intervals_seen=0.0,
            first_heard=np.inf,
        )
        self.anchor_count, self.fixed_window = anchor_count, fixed_window
        self.habits, self._are_ranges = Habits(), are_ranges
        self._nothing = np.zeros(1, row_type(dimensions))
        self._nothing['time'] = -np.inf

    @property
    def width(self) -> int:
        return self.ends.shape[1]

    @property
    def window(self) -> Floats:
        """How long each target's readings stay in use."""
        return self.window_for(self.interval)

    def window_for(self, intervals: Floats) -> Floats:
        if self.fixed_window is not None:
            return np.full(len(intervals), self.fixed_window)
        return np.maximum(_ROUNDS_IN_WINDOW * intervals, _SHORTEST_WINDOW_S)

    @property
    def patience(self) -> Floats:
        """How long a target must be sound before it is cleared."""
        return np.minimum(self.window / 2, _ROUNDS_IN_WINDOW * self.interval)

    def grow_to(self, count: int) -> None:
        super().grow_to(count)
        self.habits.grow_to(count)

    def live(self, time: float, windows: float = 1.0) -> Bools:
        """Say which links were heard within so many windows of `time`."""
        return self.heard > (time - windows * self.window)[:, None]

    def assign(self, rows: Rows) -> list[tuple[int, int]]:
        """Give each row its link, or NOBODY. Return the targets and links that changed hands."""
        matches = self.ends[rows['target']] == rows['end'][:, None]
        if self.width:
            rows['link'] = matches.argmax(axis=1)
        strangers = np.flatnonzero(~matches.any(axis=1)).tolist()
        if not strangers:
            return []
        busy, changed = self.live(rows['time'].min(), windows=4.0), []
        known = matches.any(axis=1)
        busy[rows['target'][known], rows['link'][known]] = True
        for row in strangers:
            target, end = int(rows['target'][row]), int(rows['end'][row])
            ends = self.ends[target].tolist()
            if end not in ends:
                if end >= self.anchor_count and self._is_crowded(target, busy[target]):
                    rows['link'][row] = NOBODY
                    continue
                if busy[target].all():
                    self._add_column()
                    busy = np.pad(busy, ((0, 0), (0, 1)))
                link = int(np.where(busy[target], np.inf, self.heard[target]).argmin())
                if self.heard[target, link] > -np.inf:
                    changed.append((target, link))
                self.ends[target, link], self.heard[target, link] = end, -np.inf
                self.latest[target, link] = self._nothing[0]
                busy[target, link], ends = True, self.ends[target].tolist()
            rows['link'][row] = ends.index(end)
        return changed

    def note(self, rows: Rows, time: float) -> None:
        """Learn each target's rhythm and its links' habits from new rows."""
        rows = rows[np.lexsort((rows['time'], rows['link'], rows['target']))]
        link, times = (rows['target'], rows['link']), rows['time']
        follows = (link[0][1:] == link[0][:-1]) & (link[1][1:] == link[1][:-1])
        before = self.heard[link]
        if follows.any():
            before[1:][follows] = np.maximum(times[:-1], before[1:])[follows]
        np.maximum.at(self.heard, link, times)

        counted = (times > before) & (before > -np.inf)
        if self._are_ranges:
            self.habits.note(link, rows['value'], follows, counted)
        target, gaps = link[0][counted], (times - before)[counted]
        # An outage says nothing about how often the target sends.
        usual = np.where(self.intervals_seen[target] > 0, self.interval[target], np.inf)
        counts = np.bincount(target, minlength=len(self))
        surplus = np.bincount(target, np.minimum(gaps, 5 * usual), len(self))
        self.intervals_seen = np.minimum(self.intervals_seen, _INTERVAL_MEMORY) + counts
        self.interval += (surplus - counts * self.interval) / np.maximum(self.intervals_seen, 1)
        # The first round is not over while new links are still being met.
        seen = self.intervals_seen[link[0]]
        if len(new := link[0][(seen == 0) | ((before == -np.inf) & (seen <= self.width))]):
            np.minimum.at(self.first_heard, link[0], times)
            self.interval[new] = np.maximum(self.interval[new], time - self.first_heard[new])

    def take_over(self, old: 'Links', ends: Ints) -> None:
        """Continue from `old`, whose anchors are now `ends`; NOBODY for those that are gone."""
        self.grow_to(len(old))
        for _ in range(old.width):
            self._add_column()
        self.interval, self.intervals_seen = old.interval, old.intervals_seen
        neighbours = old.ends + self.anchor_count - old.anchor_count
        anchors = np.append(ends, NOBODY)[np.minimum(old.ends, old.anchor_count)]
        self.ends = np.where(old.ends < old.anchor_count, anchors, neighbours)
        self.heard = np.where(self.ends == NOBODY, -np.inf, old.heard)

    def keep(self, kept: Bools) -> None:
        super().keep(kept)
        self.habits.keep(kept)
        anchors, neighbours = self.anchor_count, self.ends >= self.anchor_count
        numbers = renumbered(self.ends[neighbours] - anchors, kept)
        self.ends[neighbours] = np.where(numbers == NOBODY, NOBODY, numbers + anchors)
        self.latest['target'], self.latest['end'] = np.arange(len(self))[:, None], self.ends
        self.heard[self.ends == NOBODY] = self.latest['time'][self.ends == NOBODY] = -np.inf

    def _add_column(self) -> None:
        self.widen(latest=self._nothing, heard=-np.inf, ends=NOBODY)
        self.habits.add_column()

    def _is_crowded(self, target: int, busy: Bools) -> bool:
        return int((busy & (self.ends[target] >= self.anchor_count)).sum()) >= _MOST_NEIGHBOURS
