"""One figure for each link of a whole log, in memory that does not grow with the log."""

from dataclasses import dataclass

import numpy as np

from rangefix.arrays import Floats, Ints
from rangefix.engine.stream.readings import NOBODY, Readings

_KEPT_A_LINK = 128
"""The median of this many is within about a tenth of the readings' scatter."""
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

    def table(self, column: Floats, targets: int, anchors: int) -> Floats:
        """Lay out a column's links to anchors as (targets, anchors), with NaN for the unheard."""
        table = np.full((targets, anchors), np.nan)
        rows = self.end < anchors
        table[self.target[rows], self.end[rows]] = column[rows]
        return table


class LinkSample:
    """Keeps a uniform sample of each link's readings. How they come in batches does not matter."""

    def __init__(self, anchor_count: int):
        self._anchor_count = anchor_count
        self._lots = np.random.default_rng(0)
        self._parts: list[Floats] = []
        self._rows = 0
        self._thin_at = _FEWEST_TO_THIN

    def __len__(self) -> int:
        return self._rows

    def add(self, readings: Readings) -> None:
        readings = readings.both_ways()
        is_anchor = readings.anchor != NOBODY
        ends = np.where(is_anchor, readings.anchor, self._anchor_count + readings.neighbour)
        lots = self._lots.random(len(readings))
        self._parts.append(np.array([readings.target, ends, readings.value, readings.sigma, lots]))
        self._rows += len(readings)
        if self._rows > self._thin_at or len(self._parts) > 1000:
            self._thin()

    def averages(self) -> LinkAverages:
        targets, ends, values, sigmas, _ = self._thin()
        links, firsts = _numbered_links(targets, ends)
        medians, counts = _medians(values, links, firsts), np.bincount(links)
        # For Gaussian readings this estimates their variance; a wild one does not move it.
        variances = (1.4826 * _medians(np.abs(values - medians[links]), links, firsts)) ** 2
        pooled = np.median(variances[counts > 1]) if (counts > 1).any() else 0.0
        variances = (variances * (counts - 1) + pooled * _POOLED_WEIGHT) / (
            counts - 1 + _POOLED_WEIGHT
        )
        reach = _WILD_SIGMAS * np.sqrt(variances)[links]
        tamed = np.clip(values, medians[links] - reach, medians[links] + reach)
        return LinkAverages(
            targets[firsts].astype(int),
            ends[firsts].astype(int),
            medians,
            np.bincount(links, tamed) / counts,
            counts,
            np.sqrt(variances),
            _medians(sigmas, links, firsts),
        )

    def _thin(self) -> Floats:
        """Keep the rows that drew the lowest lots on each link, and return them by link."""
        rows = np.concatenate(self._parts, axis=1)
        rows = rows[:, np.lexsort(rows[[4, 1, 0]])]
        links, firsts = _numbered_links(rows[0], rows[1])
        rows = rows[:, np.arange(len(links)) - firsts[links] < _KEPT_A_LINK]
        self._parts, self._rows = [rows], rows.shape[1]
        self._thin_at = max(2 * self._rows, _FEWEST_TO_THIN)
        return rows


def _numbered_links(targets: Floats, ends: Floats) -> tuple[Ints, Ints]:
    """Return each sorted row's link number, and each link's first row."""
    is_first = (np.diff(targets, prepend=-1) != 0) | (np.diff(ends, prepend=-1) != 0)
    return np.cumsum(is_first) - 1, np.flatnonzero(is_first)


def _medians(values: Floats, links: Ints, firsts: Ints) -> Floats:
    """Return each link's median of the values that are not NaN."""
    in_order = values[np.lexsort((values, links))]
    last = np.maximum(np.bincount(links, ~np.isnan(values)).astype(int) - 1, 0)
    return (in_order[firsts + last // 2] + in_order[firsts + (last + 1) // 2]) / 2
