"""One figure for each link of a whole log, in memory that does not grow with the log."""

from dataclasses import dataclass

import numpy as np

from rangefix.arrays import Floats, Ints
from rangefix.engine.stream.readings import NOBODY, Readings

_KEPT_A_LINK = 128
"""The median of this many is within about a tenth of the readings' scatter."""
_KEPT_IN_ALL = 8192
"""Where links are few, each keeps more: an anchor that moves has more to say than its median."""
_FEWEST_TO_THIN = 50_000
_WILD_SIGMAS = 3.0
_POOLED_WEIGHT = 3.0
"""How many readings the scatter of all links counts for, beside a link's own."""


@dataclass(frozen=True)
class LinkAverages:
    """A row for each link. Far ends are numbered anchors first, then targets."""

    target: Ints
    end: Ints
    value: Floats
    """The median reading."""
    mean: Floats
    """The mean reading, with the wild ones pulled in."""
    count: Ints
    scatter: Floats
    """The standard deviation of one reading about the median; 0 if no link was read twice."""
    stated_sigma: Floats
    """The median of the sigmas that the source gives, or NaN."""
    shape: tuple[int, int]
    """How many targets and anchors there are."""

    @classmethod
    def of(cls, rows: Readings, shape: tuple[int, int]) -> 'LinkAverages':
        ends = np.where(rows.anchor == NOBODY, shape[1] + rows.neighbour, rows.anchor)
        order = np.lexsort((ends, rows.target))
        targets, ends, values = rows.target[order], ends[order], rows.value[order]
        links, firsts = _numbered_links(np.array([targets, ends]))
        medians, counts = _medians(values, links, firsts), np.bincount(links)
        # For Gaussian readings this estimates their variance; a wild one does not move it.
        variances = (1.4826 * _medians(np.abs(values - medians[links]), links, firsts)) ** 2
        pooled = np.median(variances[counts > 1]) if (counts > 1).any() else 0.0
        variances = (variances * (counts - 1) + pooled * _POOLED_WEIGHT) / (
            counts - 1 + _POOLED_WEIGHT
        )
        reach = _WILD_SIGMAS * np.sqrt(variances)[links]
        tamed = np.clip(values, medians[links] - reach, medians[links] + reach)
        means, sigmas = (
            np.bincount(links, tamed) / counts,
            _medians(rows.sigma[order], links, firsts),
        )
        return cls(
            targets[firsts], ends[firsts], medians, means, counts, variances**0.5, sigmas, shape
        )

    def table(self, column: Floats) -> Floats:
        """Lay out a column's links to anchors as (targets, anchors), with NaN for the unheard."""
        table = np.full(self.shape, np.nan)
        rows = self.end < self.shape[1]
        table[self.target[rows], self.end[rows]] = column[rows]
        return table


class LinkSample:
    """Keeps a uniform sample of each link's readings. How they come in batches does not matter."""

    def __init__(self) -> None:
        self._lots = np.random.default_rng(0)
        self._parts: list[Floats] = [np.empty((8, 0))]
        self._rows = 0
        self._thin_at = _FEWEST_TO_THIN

    def add(self, rows: Readings) -> None:
        link = rows.target, rows.anchor, rows.neighbour, rows.is_rssi
        lots = self._lots.random(len(rows))
        self._parts.append(np.array([*link, lots, rows.time, rows.value, rows.sigma]))
        self._rows += len(rows)
        if self._rows > self._thin_at or len(self._parts) > 1000:
            self._thin()

    def rows(self) -> Readings:
        rows = self._thin()
        (target, anchor, neighbour, is_rssi), (time, value, sigma) = rows[:4].astype(int), rows[5:]
        return Readings(time, target, anchor, neighbour, value, sigma, is_rssi > 0)

    def _thin(self) -> Floats:
        """Keep the rows that drew the lowest lots on each link."""
        rows = np.concatenate(self._parts, axis=1)
        rows = rows[:, np.lexsort(rows[4::-1])]
        links, firsts = _numbered_links(rows[:4])
        most = max(_KEPT_A_LINK, _KEPT_IN_ALL // max(len(firsts), 1))
        rows = rows[:, np.arange(len(links)) - firsts[links] < most]
        self._parts, self._rows = [rows], rows.shape[1]
        self._thin_at = max(2 * self._rows, _FEWEST_TO_THIN)
        return rows


def _numbered_links(keys: Floats) -> tuple[Ints, Ints]:
    """Return the link number of each column of the sorted `keys`, and each link's first column."""
    is_first = np.diff(keys, prepend=-2).any(axis=0)
    return np.cumsum(is_first) - 1, np.flatnonzero(is_first)


def _medians(values: Floats, links: Ints, firsts: Ints) -> Floats:
    """Return each link's median of the values that are not NaN."""
    in_order = values[np.lexsort((values, links))]
    last = np.maximum(np.bincount(links, ~np.isnan(values)).astype(int) - 1, 0)
    return (in_order[firsts + last // 2] + in_order[firsts + (last + 1) // 2]) / 2
